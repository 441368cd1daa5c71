"""The old place of what has moved."""

from esg.io.tables.corner import DIRECTION_WORDS  # noqa: F401  # SHIM
