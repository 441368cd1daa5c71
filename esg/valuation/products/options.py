"""Options on an asset's price, a price index or an exchange rate.

One that pays in another currency than its underlying's is a quanto: the same number is paid.
"""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_DATES, Run, whole
from esg.simulation.simulation import shared as shared_simulation
from esg.valuation.pricing.assets import delivered, discount_factors, price_today
from esg.valuation.product import Basis, Hedge, PaidOnce, Time

Frequency = Annotated[Positive, Field(le=MAX_DATES)]


class _OnIndex(Hedge):
    underlying: str
    maturity: Time

    def payment_times(self) -> Sequence[float]:
        return [self.maturity]

    def curves_read(self, model: Model) -> dict[str, float]:
        place = model.placement(self.underlying)
        own = dict.fromkeys(filter(None, (place.rates, place.pays)), self.maturity)
        return super().curves_read(model) | own

    def looks(self, key: str) -> int:
        """The number of evenly spaced dates after today, at the frequency under `key`."""
        count = whole(self.maturity * getattr(self, key))
        if not count or count > MAX_DATES:
            raise InputError(
                f"maturity × {key} must be a whole number of dates, up to {MAX_DATES:,}"
            )
        return count


class _Struck(_OnIndex):
    kind: Literal["call", "put"]
    strike: NonNegative


class European(_Struck):
    _checked_together: ClassVar[tuple[str, ...]] = ()

    def priced_with(self) -> Basis:
        return _Europeans, self.underlying


class Asian(_Struck):
    """On the arithmetic mean of the fixings after today, the last being at maturity."""

    _checked_together: ClassVar[tuple[str, ...]] = ("maturity", "fixings_per_year")

    fixings_per_year: Frequency = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.looks("fixings_per_year")
        return self

    def priced_with(self) -> Basis:
        return _Asians, (self.underlying, self.fixings_per_year)


class DoubleNoTouch(_OnIndex):
    """Pays at maturity if the price lay strictly between the barriers today and at each look."""

    _checked_together: ClassVar[tuple[str, ...]] = (
        "lower",
        "upper",
        "maturity",
        "observations_per_year",
    )

    lower: NonNegative
    upper: Positive
    observations_per_year: Frequency
    payout: NonNegative = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower >= self.upper:
            raise InputError("lower must be below upper")
        self.looks("observations_per_year")
        return self

    def priced_with(self) -> Basis:
        return _NoTouches, (self.underlying, self.observations_per_year)


def _dates(lines: Sequence[_OnIndex], key: str) -> tuple[Array, Integers]:
    """The dates of the longest line, from today, and how many after today each line has."""
    counts = np.array([line.looks(key) for line in lines])
    last = max(line.maturity for line in lines)
    return np.arange(counts.max() + 1) * last / counts.max(), counts


class _Options(PaidOnce):
    """The first controls are the two legs: the level that the option is on, and cash.

    The level is discounted in its own currency, where its price is known for a quanto too.
    """

    def __init__(self, lines: Sequence[_Struck], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.underlying = lines[0].underlying
        self.own = model.currency_of(self.underlying)
        self.signs = np.array([[1.0 if line.kind == "call" else -1.0] for line in lines])
        self.strikes = np.array([[line.strike] for line in lines])

    def payoff(self, level: Array, some: slice) -> Array:
        return np.maximum((level - self.strikes[some]) * self.signs[some], 0.0)


def _simpler(model: Model, name: str) -> Model | None:
    simpler = prices.independent(model, name)
    helps = not prices.has_closed_form(model, name) and prices.has_closed_form(simpler, name)
    return simpler if helps else None


class _Europeans(_Options):
    """Without a closed form, the option under independent rates is a control too.

    That is Singor's result 6.1, on the same random numbers. Its forward comes with it, since a
    whole-set correction takes that noise out of ours.
    """

    def __init__(self, lines: Sequence[European], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.simpler, name = None, self.underlying
        if not controls:
            return
        means = [delivered(model, self.ends, name), price_today(model, self.ends, self.currency)]
        at_home = not (self.currency or self.own or split(name)[0])
        if at_home and (simpler := _simpler(model, name)):
            kinds = [line.kind for line in lines]
            means += [
                prices.european(simpler, name, kinds, self.strikes[:, 0], self.ends),
                means[0],
            ]
            # Pseudo-random streams go by name, so the rest need not be simulated.
            needed = simpler.around(name) if run.sampler == "pseudo" else simpler
            self.simpler = shared_simulation(run, needed)
        self.set_means(*means)

    def read(self, paths: Paths) -> list[Array]:
        name, simpler = self.underlying, self.simpler
        level = leg = paths.price(name, self.times)
        if self.own != self.currency:
            leg = level * discount_factors(paths, self.times, self.own)
            leg /= discount_factors(paths, self.times, self.currency)
        found = [level, leg]
        if simpler:
            other = paths.beside(simpler.engine.simulate)
            ratio = discount_factors(other, self.times) / discount_factors(paths, self.times)
            found += [other.price(name, self.times), ratio]
        return found

    def pay(self, shared: list[Array], some: slice, amounts: Array) -> None:
        level, leg, *independent = (rows[self.due[some]] for rows in shared)
        amounts[:, 0] = self.payoff(level, some)
        if self.means.size:
            amounts[:, 1], amounts[:, 2] = leg, 1.0
        if independent:
            other, ratio = independent
            amounts[:, 3], amounts[:, 4] = self.payoff(other, some) * ratio, other * ratio


class _Asians(_Options):
    """The control on the fixings discounts each from its own date, where its price is known."""

    def __init__(self, lines: Sequence[Asian], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        dates, counts = _dates(lines, "fixings_per_year")
        self.dates, self.fixings = dates[1:], np.zeros(len(self.times), np.int64)
        self.fixings[self.due] = counts
        if controls:
            self.bonds = price_today(model, self.dates, self.own)
            self.cash = cash = price_today(model, self.times, self.currency)
            forward = self._averages(delivered(model, self.dates, self.underlying) / self.bonds)
            self.set_means((forward * cash)[self.due], cash[self.due])

    def _averages(self, series: Array) -> Array:
        """By maturity, of a series by date."""
        return (np.cumsum(series, axis=0)[self.fixings - 1].T / self.fixings).T

    def read(self, paths: Paths) -> list[Array]:
        levels = paths.price(self.underlying, self.dates)
        found = [self._averages(levels)]
        if self.means.size:
            carry = discount_factors(paths, self.dates, self.own) / self.bonds[:, None]
            paid = discount_factors(paths, self.times, self.currency) / self.cash[:, None]
            found.append(self._averages(levels * carry) / paid)
        return found

    def pay(self, shared: list[Array], some: slice, amounts: Array) -> None:
        amounts[:, 0] = self.payoff(shared[0][self.due[some]], some)
        if self.means.size:
            amounts[:, 1], amounts[:, 2] = shared[1][self.due[some]], 1.0


class _NoTouches(PaidOnce):
    def __init__(
        self, lines: Sequence[DoubleNoTouch], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.underlying = lines[0].underlying
        self.dates, self.looks = _dates(lines, "observations_per_year")
        self.lower, self.upper = np.array([(line.lower, line.upper) for line in lines]).T[..., None]
        self.counts *= [line.payout for line in lines]

    def read(self, paths: Paths) -> tuple[Array, Array]:
        seen = paths.price(self.underlying, self.dates)
        return np.minimum.accumulate(seen), np.maximum.accumulate(seen)

    def pay(self, shared: tuple[Array, Array], some: slice, amounts: Array) -> None:
        lowest, highest = (rows[self.looks[some]] for rows in shared)
        amounts[:, 0] = (lowest > self.lower[some]) & (highest < self.upper[some])
