"""Moved to `esg.statistics`."""  # SHIM
# ruff: noqa: F401, I001

from esg.statistics.running_moments import MomentsByKey as Tallies
from esg.statistics.running_moments import RunningMoments as Tally
from esg.statistics.running_moments import add_to
