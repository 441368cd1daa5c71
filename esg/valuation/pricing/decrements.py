"""How policies leave a portfolio: by death and by lapse, and what a lapse is charged."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from esg.errors import InputError, warn, within
from esg.io.spec import Number, Spec
from esg.market.mortality.tables import Life, Mortality
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import inline
from esg.numerics.intrinsics import fma, select
from esg.valuation.books.lines import groups, numbers
from esg.valuation.product import Product, Rate, Share

LapsePieces = tuple[tuple[float, float, float], ...]  # each is a lowest gap, a highest and a slope
_ONE_CHARGE: TypeAdapter[Any] = TypeAdapter(Share)
_CHARGES_BY_YEAR: TypeAdapter[Any] = TypeAdapter(Annotated[tuple[Share, ...], Field(min_length=1)])


def _check_charges(value: Any) -> Any:
    """Check each form apart, so that an error speaks of the one that was given."""
    by_year = isinstance(value, list | tuple | np.ndarray)
    return (_CHARGES_BY_YEAR if by_year else _ONE_CHARGE).validate_python(value)


SurrenderCharge = Annotated[float | tuple[float, ...], BeforeValidator(_check_charges)]


class RatesByYear(NamedTuple):
    """A rate for each model point and year. Points with the same rates share a row."""

    rates: Array  # [row, year − 1]
    rows: Integers  # [model point]


def _lives(lines: Sequence[Product], mortality: Mortality) -> dict[Life, Integers]:
    """Return the positions of the model points of each life that the table tells apart."""
    keys = sorted(mortality.goes_by)
    alike: dict[Any, Integers] = groups(lines, *keys)
    return {
        Life(**dict(zip(keys, values, strict=True))): positions
        for values, positions in alike.items()
    }


def check_lives(lines: Sequence[Product], mortality: Mortality | None, years: Integers) -> None:
    """Refuse a life that the table does not cover for its `years`, and warn of what is assumed.

    The model points need the keys `age`, `sex` and `years_in_force`.
    """
    if (np.isnan(numbers(lines, "age")) == (mortality is not None)).any():
        raise InputError("age and mortality go together; give both, or neither for no deaths")
    if mortality is None:
        return
    death_rates(lines, mortality, years)
    lives = _lives(lines, mortality)
    for text in dict.fromkeys(text for life in lives for text in mortality.assumptions(life)):
        warn(text)


def death_rates(
    lines: Sequence[Product], mortality: Mortality | None, years: Integers
) -> RatesByYear:
    """Return the probability of dying in each of a point's `years`, if alive at its start."""
    rows = np.zeros(len(lines), np.int64)
    if mortality is None:
        return RatesByYear(np.zeros((1, years.max())), rows)
    lives = _lives(lines, mortality)
    rates = np.ones((len(lives), years.max()))
    for row, (life, positions) in enumerate(lives.items()):
        longest = int(positions[years[positions].argmax()])
        rows[positions] = row
        try:
            rates[row, : years[longest]] = mortality.death_rates(life, int(years[longest]))
        except InputError:
            if len(lines) == 1:
                raise
            with within(f"model point '{lines[longest].name}'"):
                raise
    return RatesByYear(rates, rows)


def surrender_charges(lines: Sequence[Product], years: int) -> RatesByYear:
    """Return the share that a lapse forfeits in each year, from the key `surrender_charge`.

    One rate holds in every year. A list has a rate for each year from now, and none follows it.
    """
    alike = groups(lines, "surrender_charge")
    rates, rows = np.zeros((len(alike), years)), np.zeros(len(lines), np.int64)
    for row, ((charge,), positions) in enumerate(alike.items()):
        rows[positions] = row
        if isinstance(charge, tuple):
            rates[row, : len(charge)] = charge[:years]
        else:
            rates[row] = np.array(charge)
    return RatesByYear(rates, rows)


class LapseLaw(Spec):
    """Dynamic lapses: the extra lapse rate at each gap of the credited over the expected rate.

    It is linear between the gaps and level outside them. The default is the middle of the French
    regulator's range, at second hand.
    """

    gaps: tuple[Rate, ...] = Field(default=(-0.05, -0.01, 0.01, 0.03), min_length=1, max_length=20)
    rates: tuple[Annotated[Number, Field(ge=-1, le=1)], ...] = (0.3, 0.0, 0.0, -0.05)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.gaps) != len(self.rates) or (np.diff(self.gaps) <= 0).any():
            raise InputError("give rising gaps, and one of rates for each")
        return self

    def pieces(self) -> LapsePieces:
        """Return the pieces that slope. If none does, one flat piece stands in for a kernel."""
        slopes = (np.diff(self.rates) / np.diff(self.gaps)).tolist()
        pieces = zip(map(float, self.gaps), map(float, self.gaps[1:]), slopes, strict=False)
        return tuple(piece for piece in pieces if piece[2]) or ((0.0, 0.0, 0.0),)


def _from_switch(value: Any) -> Any:
    """Return the keys of the default law for true, and those of no dynamic lapses for false."""
    if isinstance(value, bool):
        return {} if value else {"gaps": [0], "rates": [0]}
    return value


LapseField = Annotated[LapseLaw, BeforeValidator(_from_switch)]


@inline
def larger(a: float, b: float) -> float:
    """Return the larger number without a branch, so that a loop still vectorises."""
    return select(a > b, a, b)


@inline
def _between(value: float, low: float, high: float) -> float:
    return select(value > high, high, larger(value, low))


@inline
def lapse_rate(base: float, pieces: LapsePieces, gap: float) -> float:
    """Return the share of the survivors that lapses, at a gap of credited over expected rate.

    `base` is the structural rate plus the first of the law's `rates`.
    """
    rate = base
    for piece in range(len(pieces)):
        low, high, slope = pieces[piece]
        rate = fma(slope, _between(gap, low, high) - low, rate)
    return _between(rate, 0.0, 1.0)
