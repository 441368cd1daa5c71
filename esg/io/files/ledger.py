"""The old place of what has moved."""

from esg.io.files.guard import real, same_file  # noqa: F401  # SHIM
