"""The tables are tested with the same fixtures as the market's files."""

from market.conftest import quiet, save, workbook

__all__ = ["quiet", "save", "workbook"]
