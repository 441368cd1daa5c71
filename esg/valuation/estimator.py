"""Moved to `esg.statistics`."""  # SHIM
# ruff: noqa: F401, I001

from esg.statistics.estimates import Estimate
