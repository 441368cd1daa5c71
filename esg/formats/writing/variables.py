"""Former names."""  # SHIM

from esg.formats.writing.values import computed  # noqa: F401
