"""The former home of the number formats and of a valuation's tables."""  # SHIM

from esg.reports.parts.numbers import decimals, number, with_error  # noqa: F401
from esg.reports.valuation_tables import (  # noqa: F401
    parts_table,
    sensitivity_table,
    shown,
    value_table,
    worth,
)
