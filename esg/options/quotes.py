"""The options for reading a file of market quotes, and for choosing among its quotes.

They are flags of `esg calibrate` and `esg validate`, and `QuoteKeys` holds their checked values.
"""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal

from esg.options.declaration import Number, Option, Range, Switch
from esg.options.tables import TableOptions, TermUnit, Unit

VolatilityType = Literal["normal", "lognormal", "shifted"]

# The kinds of quote file are named after what they price: "nominal" (swaptions), "caps" (on
# nominal rates), "inflation" (caps and floors), "asset" and "fx" (options), and "spreads" (credit).
SWAPTIONS = ("nominal",)
CAPS = ("caps",)
RATE_OPTIONS = ("nominal", "caps")
FX_OPTIONS = ("fx",)
OPTIONS_ON_A_SPOT = ("asset", "fx")
ALL_BUT_SPREADS = ("nominal", "caps", "inflation", "asset", "fx")


class QuoteOptions(TableOptions):
    """How to read one quote file, and which of its quotes to use."""

    date: Annotated[
        dt.date | None, Option("The valuation date, where expiries are dates.", "YYYY-MM-DD")
    ] = None
    unit: Annotated[
        Unit | None, Option("The unit of the quotes.  [default: as the file says, or decimal]")
    ] = None
    strike_unit: Annotated[
        Unit | None,
        Option(
            "The unit of strike rates. For an asset, it makes the strikes shares of the spot.",
            files=ALL_BUT_SPREADS,
        ),
    ] = None
    term_unit: Annotated[
        TermUnit | None, Option("The unit of expiries and tenors that have none.")
    ] = None
    volatility_type: Annotated[
        VolatilityType | None,
        Option(
            "The type of swaption and cap volatilities. A shift alone means shifted.  "
            "[default: normal]",
            files=RATE_OPTIONS,
        ),
    ] = None
    shift: Annotated[
        Number | None,
        Option("The shift of shifted log-normal volatilities.", "RATE", files=RATE_OPTIONS),
    ] = None
    volatility_per: Annotated[
        Literal["day", "calendar-day", "week", "month", "year"] | None,
        Option(
            "The period of the volatilities.  [default: as the file says, or year]",
            files=ALL_BUT_SPREADS,
        ),
    ] = None
    rows: Annotated[
        Literal["expiry", "tenor", "strike"] | None,
        Option(
            "What the rows of a matrix are, if its corner cell does not say.", files=ALL_BUT_SPREADS
        ),
    ] = None
    strikes: Annotated[
        Literal["absolute", "offset"] | None,
        Option(
            "Whether the strikes of swaptions and caps are rates, or offsets from the forward.",
            files=RATE_OPTIONS,
        ),
    ] = None
    index_months: Annotated[
        Number | None,
        Option(
            "The term of the rate that caps are written on.  [default: as the file says, or 6]",
            "MONTHS",
            files=CAPS,
        ),
    ] = None
    pair: Annotated[
        str | None,
        Option(
            "The currency pair of FX options. First comes the currency that a call buys.",
            "EURUSD",
            files=FX_OPTIONS,
        ),
    ] = None
    delta: Annotated[
        Literal["spot", "forward"] | None,
        Option(
            "The delta of FX quotes.  [default: spot to a year, then forward]", files=FX_OPTIONS
        ),
    ] = None
    premium: Annotated[
        Literal["included", "excluded"] | None,
        Option(
            "Whether FX deltas include the premium.  [default: excluded if the pair ends in USD]",
            files=FX_OPTIONS,
        ),
    ] = None
    atm: Annotated[
        Literal["straddle", "forward"] | None,
        Option(
            "The strike of FX quotes at the money.  [default: the delta-neutral straddle; the "
            "forward under ATMF or without a pair]",
            files=FX_OPTIONS,
        ),
    ] = None
    weights: Annotated[
        Path | None,
        Option(
            "Weights for a matrix of quotes, as a matrix with the same labels. A blank is 0.",
            "FILE",
            files=ALL_BUT_SPREADS,
        ),
    ] = None
    expiries: Annotated[
        Range | None, Option("Use only these expiries, in years, such as 1: or 1:20.", "LOW:HIGH")
    ] = None
    whole_years: Annotated[
        Switch, Option("Use only expiries within some ten days of a whole year.")
    ] = False
    tenors: Annotated[
        Range | None, Option("Use only these swap tenors.", "LOW:HIGH", files=SWAPTIONS)
    ] = None
    cap_strikes: Annotated[
        Range | None,
        Option("Use only caps with these strikes, such as 0:0.05.", "LOW:HIGH", files=CAPS),
    ] = None
    moneyness: Annotated[
        Range | None,
        Option(
            "Use only these strikes over spot, such as 0.7:1.3.",
            "LOW:HIGH",
            files=OPTIONS_ON_A_SPOT,
        ),
    ] = None
