"""European, Asian and double-no-touch options on an asset, a price index or an exchange rate.

An option that pays in another currency than its underlying's is a quanto: the same number is paid,
in the other currency.

A line is one option, and a batch prices like ones together: `read` takes what they need from a
block of paths, and `pay` sets each one's payoff and then its control variates.
"""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split
from esg.models.prices.options import with_certain_rate_variances
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_DATES, Run, whole
from esg.simulation.simulation import Simulation
from esg.simulation.simulation import shared as shared_simulation
from esg.valuation.pricing.assets import discount_factors, prepaid_forward, price_today
from esg.valuation.product import Basis, Hedge, PaidOnce, Time

Frequency = Annotated[Positive, Field(le=MAX_DATES)]  # dates in a year


class _IndexOption(Hedge):
    """An option on one index, which pays at its maturity."""

    underlying: str = Field(
        description="An asset, or an index such as `cpi`, `USD.cpi` or `USD.fx`."
    )
    maturity: Time = Field(description="The years until the option ends.")

    @override
    def payment_times(self) -> Sequence[float]:
        return [self.maturity]

    @override
    def curves_read(self, model: Model) -> dict[str, float]:
        """Add the curves that set the underlying's forward price."""
        place = model.placement(self.underlying)
        of_forward = {rates: self.maturity for rates in (place.rates, place.pays) if rates}
        return super().curves_read(model) | of_forward

    def date_count(self, key: str) -> int:
        """Return the number of evenly spaced dates after today, at the frequency under `key`."""
        count = whole(self.maturity * getattr(self, key))
        if not count or count > MAX_DATES:
            raise InputError(
                f"maturity × {key} must be a whole number of dates, up to {MAX_DATES:,}"
            )
        return count


class _CallOrPut(_IndexOption):
    kind: Literal["call", "put"] = Field(description="Whether it is a call or a put.")
    strike: NonNegative = Field(description="The strike, in the units of the underlying's price.")


class European(_CallOrPut):
    """A call or a put on the underlying's price at maturity."""

    _checked_together: ClassVar[tuple[str, ...]] = ()

    @override
    def priced_with(self) -> Basis:
        return _EuropeanBatch, self.underlying


class Asian(_CallOrPut):
    """A call or a put on the arithmetic mean of the fixings after today, the last at maturity."""

    _checked_together: ClassVar[tuple[str, ...]] = ("maturity", "fixings_per_year")

    fixings_per_year: Frequency = Field(
        default=1, description="How often the price is fixed for the mean, after today."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.date_count("fixings_per_year")
        return self

    @override
    def priced_with(self) -> Basis:
        return _AsianBatch, (self.underlying, self.fixings_per_year)


class DoubleNoTouch(_IndexOption):
    """Pays `payout` at maturity if the price has stayed strictly between two barriers.

    The price is observed today, and then at evenly spaced dates up to maturity.
    """

    _checked_together: ClassVar[tuple[str, ...]] = (
        "lower",
        "upper",
        "maturity",
        "observations_per_year",
    )

    lower: NonNegative = Field(description="The price must stay strictly above this barrier.")
    upper: Positive = Field(description="The price must stay strictly below this barrier.")
    observations_per_year: Frequency = Field(
        description="How often the price is observed. Today's counts too."
    )
    payout: NonNegative = Field(
        default=1.0, description="The amount paid at maturity if no barrier was touched."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower >= self.upper:
            raise InputError("lower must be below upper")
        self.date_count("observations_per_year")
        return self

    @override
    def priced_with(self) -> Basis:
        return _NoTouchBatch, (self.underlying, self.observations_per_year)


def _dates(lines: Sequence[_IndexOption], key: str) -> tuple[Array, Integers]:
    """Return the dates of the longest line, from today, and how many after today each line has."""
    counts = np.array([line.date_count(key) for line in lines])
    last = max(line.maturity for line in lines)
    return np.arange(counts.max() + 1) * last / counts.max(), counts


class _CallOrPutBatch(PaidOnce):
    """Calls and puts on one underlying.

    The first two controls are the option's legs: the level that it is on, and cash. The level is
    discounted in the underlying's own currency, where its price is known for a quanto too.
    """

    def __init__(self, lines: Sequence[_CallOrPut], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.underlying = lines[0].underlying
        self.underlying_currency = model.currency_of(self.underlying)
        self.signs = np.array([[1.0 if line.kind == "call" else -1.0] for line in lines])
        self.strikes = np.array([[line.strike] for line in lines])

    def payoff(self, level: Array, chunk: slice) -> Array:
        """Return what a chunk of the options pays at levels [line, scenario]."""
        return np.maximum((level - self.strikes[chunk]) * self.signs[chunk], 0.0)


class _AtMaturities(NamedTuple):
    """What European options read from a block of paths, each as [maturity, scenario]."""

    level: Array
    leg: Array  # the level as a control, scaled so that it is discounted in its own currency
    # The level in the model with independent rates, and that model's deflator over ours.
    independent: tuple[Array, Array] | None


class _EuropeanBatch(_CallOrPutBatch):
    """European options on one underlying.

    Where the rates leave the option without a closed form, the same option under independent or
    Gaussian rates is a third control, on the same random numbers: Singor (2009), result 6.1.
    The underlying in that model is a fourth, since a correction of the whole set takes the noise
    of the forward price out of our paths, and not out of those.
    """

    def __init__(self, lines: Sequence[European], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.independent: Simulation | None = None
        if not controls:
            return
        name = self.underlying
        forward = prepaid_forward(model, self.ends, name)
        means = [forward, price_today(model, self.ends, self.currency)]
        named_currency, _ = split(name)
        at_home = not (self.currency or self.underlying_currency or named_currency)
        simpler = _with_closed_form(model, name) if at_home else None
        if simpler:
            kinds = [line.kind for line in lines]
            means += [prices.european(simpler, name, kinds, self.strikes[:, 0], self.ends), forward]
            # Pseudo-random streams go by name, so the other components need not be simulated.
            needed = simpler.around(name) if run.sampler == "pseudo" else simpler
            self.independent = shared_simulation(run, needed)
        self.set_means(*means)

    @override
    def read(self, paths: Paths) -> _AtMaturities:
        level = leg = paths.price(self.underlying, self.times)
        if self.underlying_currency != self.currency:
            leg = level * discount_factors(paths, self.times, self.underlying_currency)
            leg /= discount_factors(paths, self.times, self.currency)
        if self.independent is None:
            return _AtMaturities(level, leg, None)
        other = paths.beside(self.independent.engine.simulate)
        ratio = discount_factors(other, self.times) / discount_factors(paths, self.times)
        return _AtMaturities(level, leg, (other.price(self.underlying, self.times), ratio))

    @override
    def pay(self, shared: _AtMaturities, chunk: slice, amounts: Array) -> None:
        due = self.due[chunk]
        amounts[:, 0] = self.payoff(shared.level[due], chunk)
        if self.means.size:
            amounts[:, 1] = shared.leg[due]
            amounts[:, 2] = 1.0
        if shared.independent:
            level, ratio = (rows[due] for rows in shared.independent)
            amounts[:, 3] = self.payoff(level, chunk) * ratio
            amounts[:, 4] = level * ratio


def _with_closed_form(model: Model, name: str) -> Model | None:
    """Return the nearest model in which options on an index have a closed form, if this has none.

    In it the rates have no stochastic variance, and if need be the index is independent of them.
    """
    if prices.has_closed_form(model, name):
        return None
    simpler = with_certain_rate_variances(model), prices.independent(model, name)
    return next((other for other in simpler if prices.has_closed_form(other, name)), None)


class _AsianBatch(_CallOrPutBatch):
    """Asian options on one underlying, with one frequency of fixings.

    The control on the level discounts each fixing from its own date, where its price is known.
    """

    def __init__(self, lines: Sequence[Asian], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        dates, counts = _dates(lines, "fixings_per_year")
        self.dates = dates[1:]
        self.fixings = np.zeros(len(self.times), np.int64)  # their number, by maturity
        self.fixings[self.due] = counts
        if controls:
            # Today's prices of zero-coupon bonds that are due at each fixing, and at each maturity.
            self.to_fixings = price_today(model, self.dates, self.underlying_currency)
            self.to_maturities = price_today(model, self.times, self.currency)
            forwards = prepaid_forward(model, self.dates, self.underlying) / self.to_fixings
            average_today = self._averages(forwards) * self.to_maturities
            self.set_means(average_today[self.due], self.to_maturities[self.due])

    def _averages(self, series: Array) -> Array:
        """Return the averages [maturity, ...] of a series [fixing, ...] up to each maturity."""
        return (np.cumsum(series, axis=0)[self.fixings - 1].T / self.fixings).T

    @override
    def read(self, paths: Paths) -> tuple[Array, Array | None]:
        """Return the average [maturity, scenario], and its control if there is one."""
        levels = paths.price(self.underlying, self.dates)
        if not self.means.size:
            return self._averages(levels), None
        # These are the deflators over their means. `fill` multiplies by the second one again.
        at_fixings = discount_factors(paths, self.dates, self.underlying_currency)
        at_fixings = at_fixings / self.to_fixings[:, None]
        at_maturities = discount_factors(paths, self.times, self.currency)
        at_maturities = at_maturities / self.to_maturities[:, None]
        return self._averages(levels), self._averages(levels * at_fixings) / at_maturities

    @override
    def pay(self, shared: tuple[Array, Array | None], chunk: slice, amounts: Array) -> None:
        average, control = shared
        due = self.due[chunk]
        amounts[:, 0] = self.payoff(average[due], chunk)
        if control is not None:
            amounts[:, 1] = control[due]
            amounts[:, 2] = 1.0


class _NoTouchBatch(PaidOnce):
    """Double-no-touch options on one underlying, at one frequency. They have no controls."""

    def __init__(
        self, lines: Sequence[DoubleNoTouch], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        self.underlying = lines[0].underlying
        self.dates, self.last_dates = _dates(lines, "observations_per_year")
        self.lower = np.array([[line.lower] for line in lines])
        self.upper = np.array([[line.upper] for line in lines])
        self.counts *= [line.payout for line in lines]

    @override
    def read(self, paths: Paths) -> tuple[Array, Array]:
        """Return the lowest and the highest price so far, each as [date, scenario]."""
        observed = paths.price(self.underlying, self.dates)
        return np.minimum.accumulate(observed), np.maximum.accumulate(observed)

    @override
    def pay(self, shared: tuple[Array, Array], chunk: slice, amounts: Array) -> None:
        lowest, highest = (rows[self.last_dates[chunk]] for rows in shared)
        amounts[:, 0] = (lowest > self.lower[chunk]) & (highest < self.upper[chunk])
