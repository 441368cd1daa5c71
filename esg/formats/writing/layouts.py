"""Former names."""  # SHIM

from esg.formats.catalogue import plan_export  # noqa: F401
