"""The options for reading a history of rates, or of an index's levels or returns.

They are flags of `esg estimate`, and with `--history-` in front of `esg validate`. `SeriesKeys`
holds their checked values.
"""

import datetime as dt
from typing import Annotated, Literal

from esg.options.curves import Basis, Frequency, Kind
from esg.options.declaration import Option, Range
from esg.options.tables import Ignored, TableOptions, TermUnit, Unit

# The kinds of history file are "rates", "fx" (an exchange rate) and "index" (any other index).
RATES = ("rates",)
INDICES = ("index", "fx")
EXCHANGE_RATES = ("fx",)


class HistoryOptions(TableOptions):
    """Which part of a history to use, and what its figures mean."""

    since: Annotated[dt.date | None, Option("Use no earlier date.", "YYYY-MM-DD", form="text")] = (
        None
    )
    until: Annotated[dt.date | None, Option("Use no later date.", "YYYY-MM-DD", form="text")] = None
    terms: Annotated[
        Range, Option("Use only these terms, in years, such as 1:20.", "LOW:HIGH", files=RATES)
    ] = (None, None)
    values: Annotated[
        Literal["levels", "averages", "returns", "log-returns"] | None,
        Option(
            "What an index's figures are.  [default: as the file says, or levels]", files=INDICES
        ),
    ] = None
    unit: Annotated[Unit | None, Option("The unit of rates or returns.")] = None
    term_unit: Annotated[
        TermUnit | None, Option("The unit of terms that are written without one.", files=RATES)
    ] = None
    kind: Annotated[
        Kind | None,
        Option("What the rates are.  [default: as the file says, or zero]", files=RATES),
    ] = None
    compounding: Annotated[
        Basis | None,
        Option(
            "How zero rates are compounded.  [default: as the file says, or annual]", files=RATES
        ),
    ] = None
    frequency: Annotated[
        Frequency | None,
        Option(
            "The payments a year of par rates.",
            files=RATES,
            form="whole",
            choices=("1", "2", "4", "12"),
        ),
    ] = None
    column: Annotated[
        str | int | None,
        Option("An index's column. Or date=HEADER, or a term: 10Y=DGS10.", "HEADER", files=INDICES),
    ] = None
    ignore: Annotated[Ignored, Option("A column of rates to ignore.", "HEADER", files=RATES)] = ()
    quoted: Annotated[
        Literal["home", "foreign"] | None,
        Option(
            "The currency in which an exchange rate is quoted.  [default: home]",
            files=EXCHANGE_RATES,
        ),
    ] = None
