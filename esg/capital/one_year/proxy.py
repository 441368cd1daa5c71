"""Moved to `esg.statistics`."""  # SHIM
# ruff: noqa: F401, I001

from esg.statistics.regression import Proxy
from esg.statistics.regression import centre_and_scale as standard
