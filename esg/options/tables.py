"""The options for reading any table of a user's: a CSV file, or a sheet of a workbook."""

from typing import Annotated, Literal

from esg.options.declaration import Option, Whole

Unit = Literal["decimal", "percent", "bp"]
TermUnit = Literal["years", "quarters", "months", "weeks", "days", "hundredths"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]
Headers = dict[str, str | Whole]  # our name for a column → its header, or its position from 1
Ignored = tuple[str | Whole, ...]  # headers, in which * stands for any text, or positions from 1


class TableOptions:
    """What settles the ambiguities of a table. None is needed until a message asks for it."""

    sheet: Annotated[str | None, Option("The sheet of a workbook.", "NAME")] = None
    encoding: Annotated[
        str | None, Option("The code page of a text file that is not UTF-8.", "NAME")
    ] = None
    decimal: Annotated[DecimalMark | None, Option("The decimal mark, if a file is ambiguous.")] = (
        None
    )
    date_order: Annotated[
        DateOrder | None,
        Option("Whether dates have the day or the month first, if a file is ambiguous."),
    ] = None
    columns: Annotated[
        Headers,
        Option(
            'The header, or position from 1, of one of our columns: expiry="Expiration Date".',
            "NAME=HEADER",
            flag="--column",
        ),
    ] = {}
    ignore: Annotated[Ignored, Option("A column to ignore.", "HEADER")] = ()
