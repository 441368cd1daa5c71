"""The old place of what has moved."""

from esg.market.curves.quoted import Basis, Kind  # noqa: F401  # SHIM
