"""The old place of what has moved."""

from esg.market.curves.definition import CurveField, read_curve, resolve_curve  # noqa: F401  # SHIM
