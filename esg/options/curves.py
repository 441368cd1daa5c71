"""The options for reading an interest rate curve from a file.

They are flags of `esg curve` and keys of a model file's `curve` table, and `CurveKeys` holds their
checked values. The options of any table are declared again, since this command words them anew.
"""

import datetime as dt
from typing import Annotated, Literal

from esg.options.declaration import Option, Switch
from esg.options.tables import (
    DateOrder,
    DecimalMark,
    Headers,
    Ignored,
    TableOptions,
    TermUnit,
    Unit,
)

Kind = Literal["zero", "par", "forward", "discount"]
Basis = Literal["annual", "semi-annual", "quarterly", "monthly", "continuous"]
Frequency = Literal[1, 2, 4, 12, 13]  # the payments a year of par rates


class CurveOptions(TableOptions):
    """Where in a file a curve stands, and what its figures mean."""

    country: Annotated[
        str | None, Option("The country or currency area in an EIOPA file, such as Euro.")
    ] = None
    volatility_adjustment: Annotated[Switch | None, Option("Take EIOPA's curve with VA.")] = None
    sheet: Annotated[str | None, Option("The sheet of a workbook.")] = None
    column: str | int | None = None  # the flag of `columns` sets it when no NAME is given
    columns: Annotated[
        Headers,
        Option(
            "The column of values, by header or by position from 1. With a NAME, that of the term, "
            "the rate, the date, or in a history a term such as 10Y.",
            "[NAME=]HEADER",
            flag="--column",
            form="repeated",
        ),
    ] = {}
    ignore: Annotated[Ignored, Option("A column to ignore.", "HEADER")] = ()
    term_column: Annotated[
        str | int | None, Option("The column of terms, by name or by position from 1.")
    ] = None
    date: Annotated[
        dt.date | None,
        Option(
            "The valuation date. It starts terms that are dates, picks one of several dated "
            "curves, and is checked against EIOPA's.",
            "YYYY-MM-DD",
            form="text",
        ),
    ] = None
    unit: Annotated[
        Unit | None,
        Option(
            "The unit of rates that are written without one. By default, a rate above 0.25 is "
            "refused.",
            "[decimal|percent|bp]",
            form="text",
        ),
    ] = None
    term_unit: Annotated[
        TermUnit | None, Option("The unit of terms that are written without one.")
    ] = None
    first_term: Annotated[
        Literal[0, 1] | None,
        Option("The term of a row numbered 0: 1 if it is the first year, 0 if today."),
    ] = None
    kind: Annotated[
        Kind | None,
        Option(
            "What the values are. A forward rate is for the period that ends at its term.  "
            "[default: as the header says, else zero]"
        ),
    ] = None
    compounding: Annotated[
        Basis | None,
        Option("How the rates are compounded.  [default: as the file says, else annual]"),
    ] = None
    frequency: Annotated[
        Frequency | None, Option("Payments a year of par rates.  [default: 1]")
    ] = None
    interpolation: Annotated[
        Literal["log-linear", "spline"] | None,
        Option(
            "Between terms: constant forward rates, or a cubic spline with continuous ones.  "
            "[default: log-linear]"
        ),
    ] = None
    decimal: Annotated[DecimalMark | None, Option("The decimal mark.")] = None
    date_order: Annotated[
        DateOrder | None, Option("Whether dates have the day or the month first.")
    ] = None
    encoding: Annotated[str | None, Option("The code page of a text file, such as cp1250.")] = None
