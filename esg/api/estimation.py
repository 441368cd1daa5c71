"""SHIM: `estimate` is in `esg.api.fitting`."""

from esg.api.fitting import estimate as estimate  # SHIM
