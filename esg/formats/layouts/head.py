"""Former names."""  # SHIM

from esg.formats.tables.layouts import TABLE_LAYOUTS
from esg.formats.text import Style  # noqa: F401

KEYS = {name: layout.keys for name, layout in TABLE_LAYOUTS.items()}
