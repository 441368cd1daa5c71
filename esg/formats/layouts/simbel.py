"""Former names."""  # SHIM

from esg.formats.simbel.folder import LINKS  # noqa: F401
