"""The options of a validation: its limits, and what a user may say of another generator's file.

They are flags of `esg validate`, and the latter also of `esg import`. `Limits` and `FileKeys` hold
their values.

In risk-neutral scenarios, the mean of a deflated value should stay at today's price. A leak is a
steady drift away from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from esg.options.declaration import Option
from esg.options.tables import Unit

LEAK_YEARS = 30  # a leak is stated as what it does to a value of this term
# A model's forward may differ from the market's by this share. Past it, a calibration warns and a
# validation fails.
FORWARD_GAP = 0.02


@dataclass(frozen=True, kw_only=True)
class Limit(Option):
    """An option that is a share, from 0 to 1. The help states its default."""

    share_of: str  # what it is a share of, for the message about a value out of range
    needs_quotes: bool = True  # if so, giving it without a quote file is an error


@dataclass(frozen=True)
class LimitOptions:
    """How far scenarios may be from what they should be, beyond their sampling error.

    The defaults are judgements of what is material, not measurements, which is why they are the
    user's to set. Tighter ones fail more models that are merely too simple to fit every quote.
    """

    leak_limit: Annotated[
        float,
        Limit(
            f"The leak, or systematic martingale error, allowed in a {LEAK_YEARS}-year value.",
            "SHARE",
            share_of=f"a {LEAK_YEARS}-year value",
            needs_quotes=False,
        ),
    ] = 0.005
    market_tolerance: Annotated[
        float,
        Limit(
            "The RMS error allowed against market quotes, as a share of the mean quote.",
            "SHARE",
            share_of="the mean quote",
        ),
    ] = 0.15
    mean_tolerance: Annotated[
        float,
        Limit(
            "The mean error allowed against quotes, over their mean quote.",
            "SHARE",
            share_of="the mean quote",
        ),
    ] = 0.05
    forward_tolerance: Annotated[
        float,
        Limit(
            "How far a forward may be from the market's, as a share of it.",
            "SHARE",
            share_of="the market's forward",
        ),
    ] = FORWARD_GAP


def _inferred(statement: str) -> Option:
    """Return the option that affirms or denies what is otherwise inferred from the values."""
    return Option(f"{statement}  [default: as the values show]", form="yes or no")


@dataclass(frozen=True)
class OutsideOptions:
    """What a user may say of another generator's file. The rest is inferred from the file."""

    layout: Annotated[
        str | None,
        Option(
            "The layout of another generator's file: csv, moodys, prophet, fac, xlsx, simbel, "
            "dnb, academy, or a description file.  [default: as the file shows]",
            "NAME|FILE",
        ),
    ] = None
    measure: Annotated[
        Literal["risk-neutral", "real-world"] | None,
        Option(
            "The file's measure. Cash stands in for a missing deflator.  [default: "
            "risk-neutral if it has a deflator]"
        ),
    ] = None
    variables: Annotated[
        Mapping[str, str],
        Option(
            "The file's label for a variable of ours.",
            "OURS=THEIRS",
            flag="--variable",
            form="pairs",
        ),
    ] = field(default_factory=dict)
    # The file's labels to leave out. The quote files' flag `--ignore` sets these if none is given.
    ignore: Sequence[str] = ()
    rate_unit: Annotated[
        Unit | None,
        Option("The unit of the file's rates, spreads and yields, if no label gives it."),
    ] = None
    discount_factors: Annotated[
        Literal["cumulative", "yearly"] | None,
        Option("Whether DNB's discount factors run from time 0, or over one year."),
    ] = None
    economy: Annotated[
        str | None, Option("The file's home economy.  [default: the one with the deflator]", "NAME")
    ] = None
    outputs_per_year: Annotated[
        float | None, Option("The file's steps in a year, or 12 if its times are months.", "N")
    ] = None
    # Our key columns → the file's headers. The quote files' flag `--column` sets these too.
    columns: Mapping[str, str] = field(default_factory=dict)
    currencies: Annotated[
        Mapping[str, str],
        Option(
            "The currency of an asset. Without it, the asset's name tells, or the interest "
            "rate that its returns follow.",
            "ASSET=NAME",
            flag="--currency",
            form="keys",
        ),
    ] = field(default_factory=dict)
    antithetic: Annotated[
        bool | None,
        _inferred("Neighbouring scenarios are antithetic pairs, and an odd last one is left out."),
    ] = None
    central: Annotated[
        bool | None, _inferred("The first scenario is a central one, and is left out.")
    ] = None
    corrected: Annotated[bool | None, _inferred("The file's means were corrected or matched.")] = (
        None
    )
