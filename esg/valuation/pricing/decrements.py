"""How policies leave a portfolio: by death and by lapse, and what a lapse is charged."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from esg.errors import InputError, warn, within
from esg.io.spec import NonNegative, Number, Spec
from esg.market.mortality.tables import Life, Mortality
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import inline
from esg.numerics.intrinsics import fma, select
from esg.valuation.books.lines import groups, numbers
from esg.valuation.product import Product, Rate, Share

# Payments for life may stop when this share of the lives is left. It is a judgement, which admits
# tables that stop at about 110 without a last rate of 1, and refuses those that stop at 100.
FEW_LIVES = 1e-3
NOBODY = 1e-9  # a share of the lives so far below any sampling error that it needs no scenarios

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


def check_ages(lines: Sequence[Product], mortality: Mortality | None) -> None:
    """Refuse an age without a mortality table, and a table without an age."""
    if (np.isnan(numbers(lines, "age")) == (mortality is not None)).any():
        raise InputError("age and mortality go together; give both, or neither for no deaths")


def check_lives(lines: Sequence[Product], mortality: Mortality | None, years: Integers) -> None:
    """Refuse a life that the table does not cover for its `years`, and warn of what is assumed.

    The model points need the keys `age`, `sex` and `years_in_force`.
    """
    check_ages(lines, mortality)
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
        with _naming(lines, longest):
            rates[row, : years[longest]] = mortality.death_rates(life, int(years[longest]))
    return RatesByYear(rates, rows)


def survival(lines: Sequence[Product], mortality: Mortality | None, years: Integers) -> Array:
    """Return each model point's probability of living for its `years`."""
    rates, rows = death_rates(lines, mortality, years)
    return (1 - rates).cumprod(axis=1)[rows, years - 1]


@contextmanager
def _naming(lines: Sequence[Product], position: int) -> Iterator[None]:
    """Add a model point's name to an error, unless it is the only line."""
    try:
        yield
    except InputError:
        if len(lines) == 1:
            raise
        with within(f"model point '{lines[position].name}'"):
            raise


class Lifetimes(NamedTuple):
    """How long model points live after a start. Points with one life and one start share a row."""

    alive: Array  # [row, years from the start]: the probability, if alive at the start
    starts: Integers  # [row], in years from today
    years: Integers  # [row]: from the start until nobody is left, or the table ends
    rows: Integers  # [model point]


def lifetimes(lines: Sequence[Product], mortality: Mortality, starts: Integers) -> Lifetimes:
    """Return the points' survival for life from their `starts`; refuse a table that ends early."""
    rows = np.zeros(len(lines), np.int64)
    curves: list[Array] = []
    row_starts: list[int] = []
    for life, positions in _lives(lines, mortality).items():
        distinct, inverse = np.unique(starts[positions], return_inverse=True)
        rows[positions] = len(curves) + inverse
        row_starts += distinct.tolist()
        with _naming(lines, int(positions[starts[positions].argmax()])):
            curves += _survival_for_life(mortality, life, distinct.tolist())
    lengths = np.array([len(curve) for curve in curves])
    alive = np.zeros((len(curves), lengths.max()))
    alive[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(curves)
    alive[alive < NOBODY] = 0.0
    years = np.minimum(np.count_nonzero(alive, axis=1), lengths - 1)
    return Lifetimes(alive[:, : years.max() + 1], np.array(row_starts), years, rows)


def _survival_for_life(mortality: Mortality, life: Life, starts: list[int]) -> list[Array]:
    """Return for each start the probability of living 0, 1, 2, … more years, to the table's end."""
    last_age = mortality.last_age(life)
    years = max(last_age - life.age, max(starts)) + 1
    surviving = 1 - mortality.death_rates(life, years)
    curves = [np.concatenate([[1.0], surviving[start:].cumprod()]) for start in starts]
    for start, curve in zip(starts, curves, strict=True):
        if curve[-1] > FEW_LIVES:
            raise InputError(
                f"mortality ends too soon for payments for life: its last age is {last_age}, and "
                f"{curve[-1]:.1%} of those aged {life.age + start} outlive it; extend it, or close "
                "it with a rate of 1"
            )
    return curves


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

    gaps: tuple[Rate, ...] = Field(
        default=(-0.05, -0.01, 0.01, 0.03),
        min_length=1,
        max_length=20,
        description="Rising values of the credited rate less the expected rate.",
    )
    rates: tuple[Annotated[Number, Field(ge=-1, le=1)], ...] = Field(
        default=(0.3, 0.0, 0.0, -0.05),
        description="The extra lapse rate at each gap: linear between them, and level outside. "
        "The default is the middle of the French regulator's range, at second hand.",
    )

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


class LapseFactors(NamedTuple):
    """The keys of a `MoneynessLaw`, in a form that a kernel takes."""

    threshold: float
    slope: float
    floor: float
    cap: float


class MoneynessLaw(Spec):
    """Dynamic lapses: a factor on the lapse rate, which falls as a guarantee goes into the money.

    The factor is 1 − slope · (moneyness − threshold), kept between `floor` and `cap`. Moneyness is
    the guarantee over the account.
    """

    threshold: NonNegative = Field(1.1, description="The moneyness at which the factor is 1.")
    slope: NonNegative = Field(1.25, description="The factor's fall for each 1 of moneyness.")
    floor: NonNegative = Field(0.5, description="The least factor.")
    cap: NonNegative = Field(1.0, description="The greatest factor.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.floor > self.cap:
            raise InputError("floor must not be above cap")
        return self

    def factors(self) -> LapseFactors:
        """Return its keys for a kernel."""
        return LapseFactors(*map(float, (self.threshold, self.slope, self.floor, self.cap)))


@inline
def larger(a: float, b: float) -> float:
    """Return the larger number without a branch, so that a loop still vectorises."""
    return select(a > b, a, b)


@inline
def smaller(a: float, b: float) -> float:
    """Return the smaller number without a branch."""
    return select(a < b, a, b)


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


@inline
def moneyness_lapse_rate(base: float, law: LapseFactors, moneyness: float) -> float:
    """Return the share of the survivors that lapses, where `base` is the static rate."""
    factor = fma(law.slope, law.threshold - moneyness, 1.0)
    return smaller(base * smaller(larger(factor, law.floor), law.cap), 1.0)
