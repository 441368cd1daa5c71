"""Former names."""  # SHIM

from esg.formats.catalogue import export_set, files_of  # noqa: F401
from esg.formats.writing.values import same_export  # noqa: F401
