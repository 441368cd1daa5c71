"""Moved to `esg.statistics`."""  # SHIM
# ruff: noqa: F401

from esg.statistics.estimates import Estimate
