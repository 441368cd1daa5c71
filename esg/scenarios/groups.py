"""Moved to `esg.statistics`."""  # SHIM
# ruff: noqa: F401, I001

from esg.statistics.groups import (
    ALIGNMENT,
    REPLICATES,
    group_count,
    group_of,
    group_sizes,
    group_sums,
    is_corrected,
)
