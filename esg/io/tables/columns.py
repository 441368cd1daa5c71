"""The old place of what has moved."""

from esg.io.tables.lookup import ColumnLookup, check_brackets  # noqa: F401  # SHIM

Columns = ColumnLookup  # SHIM
