"""The markets at times in the first year that are no output dates, given the dates on either side.

An exchange rate follows a Brownian bridge, which is exact under Black-Scholes. If it has a `scale`,
the bridge's time runs as fast as its variance does. The log of a cash account is an integral whose
slopes are known at both ends, and it follows the cubic through those, which is the mean of an
integrated Brownian motion. The credit clock is bridged in a like way. One-year capital and
with-profits funds use this for payments that fall due within the year, and "Fixed payments" in
`docs/method/valuation.md` gives the errors.

The credit clock is the random time on which ratings migrate and default. It is the integral of the
pace π, which follows dπ = κ(θ − π) dt + σ √π dW. `draws` has the number of each path's random
numbers, and a block is a batch of paths that are simulated together.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from esg.models.credit.pace import pace_process
from esg.models.names import qualified
from esg.models.scale import Scale
from esg.numerics.arrays import Array, Integers
from esg.numerics.random.philox import STEPS_PER_COUNTER, fill_normals, stream_number
from esg.scenarios.paths import Paths
from esg.scenarios.variables import CREDIT_CLOCK, CREDIT_PACE
from esg.valuation.pricing.assets import credit_of, spot_rate
from esg.valuation.pricing.bonds import NEAR

# More dates than this are moved onto an even grid. A payment that is shared between two of its
# dates loses at most a quarter of the gap, or four days, of an exchange rate's variance.
MOST_DATES = 24


def nodes_in_year(times: Array) -> Array:
    """Return these times if they are few, and otherwise an even grid from 0 to 1."""
    distinct = np.unique(times)
    return distinct if len(distinct) <= MOST_DATES else np.linspace(0, 1, MOST_DATES + 1)


def onto_nearest(times: Array, values: Array, nodes: Array) -> Array:
    """Return values by node. Each is shared between the nodes beside it, the nearer taking more."""
    places = np.interp(times, nodes, np.arange(len(nodes)))
    before = places.astype(np.int64)
    after = np.minimum(before + 1, len(nodes) - 1)
    share = places - before
    moved = np.zeros(len(nodes))
    moved += np.bincount(before, values * (1 - share), len(nodes))
    moved += np.bincount(after, values * share, len(nodes))
    return moved


class _Place(NamedTuple):
    """A time within its output period."""

    time: float
    period: int
    length: float  # of the period
    share: float  # of the period that has passed

    @classmethod
    def of(cls, time: float, paths: Paths) -> "_Place":
        """Return the place of a time. An output date counts as the end of the period before it."""
        length = float(paths.run.times[1])
        period = max(math.ceil((time - NEAR) / length) - 1, 0)
        return cls(time, period, length, min(time / length - period, 1.0))

    def by_variance(self, scale: Scale) -> "_Place":
        """Return this place with time measured in shares of the first year's scaled variance."""
        if not scale.times or scale.times[0] >= 1:
            return self
        times = self.length * (self.period + np.array([0.0, self.share, 1.0]))
        at_start, at_place, at_end, in_year = scale.integrated_square([*times, 1.0]).tolist()
        added = at_end - at_start
        if not added:
            return self._replace(length=0.0)
        return self._replace(length=added / in_year, share=(at_place - at_start) / added)

    def on_line(self, levels: Array) -> Array:
        """Return, by path, the line between the levels [date, path] at the period's ends."""
        start, end = levels[self.period : self.period + 2]
        return start + self.share * (end - start)

    def on_cubic(self, levels: Array, slopes: Array) -> Array:
        """Return, by path, Hermite's cubic through the levels and slopes [date, path] here."""
        share, remaining = self.share, 1 - self.share
        start, end = levels[self.period : self.period + 2]
        first, last = slopes[self.period : self.period + 2]
        bend = self.length * share * remaining * (remaining * first - share * last)
        return start + share**2 * (3 - 2 * share) * (end - start) + bend


@dataclass(frozen=True)
class Bridge:
    """Prices of payments between output dates, in the home currency and in foreign ones.

    Its random numbers go by the number of the draw, so that a path is the same in any block.
    """

    foreign: tuple[str, ...]
    loadings: Array  # [currency, normal]: a root of the yearly covariance of the log rates

    @classmethod
    def of(cls, currencies: Sequence[str | None], sample: Callable[[], Paths]) -> "Bridge":
        """Return the bridge for these currencies, of which None is the home one.

        The covariance is measured on the first years that `sample` gives, which serves any model of
        an exchange rate.
        """
        foreign = tuple(sorted(filter(None, currencies)))
        if not foreign:
            return cls(foreign, np.zeros((0, 0)))
        paths = sample()
        changes = [_log_carry_trade(paths, currency)[-1] for currency in foreign]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(changes)))
        return cls(foreign, axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T)

    def prices(
        self, paths: Paths, draws: Integers, times: Array, currencies: Sequence[str | None]
    ) -> Iterator[dict[str | None, Array]]:
        """Yield, for each of some rising times, a deflated payment then over its price today.

        Each item has an array by path for each currency, and is 1 on average under the risk-neutral
        measure.
        """
        places = [_Place.of(time, paths) for time in times.tolist()]
        accounts = {currency: _cash_over_forward(paths, currency) for currency in currencies}
        trades = [_log_carry_trade(paths, currency) for currency in self.foreign]
        scales = [paths.model.index(name).volatility_scale() for name in self._exchange_rates]
        own_places = [[place.by_variance(scale) for scale in scales] for place in places]
        noises = self._noise(paths, draws, own_places)
        for place, by_currency, noise in zip(places, own_places, noises, strict=True):
            logs = {
                currency: -place.on_cubic(levels, slopes)
                for currency, (levels, slopes) in accounts.items()
            }
            for i, currency in enumerate(self.foreign):
                logs[currency] += by_currency[i].on_line(trades[i]) + noise[i]
            yield {currency: np.exp(log) for currency, log in logs.items()}

    @property
    def _exchange_rates(self) -> list[str]:
        return [qualified(currency, "fx") for currency in self.foreign]

    def _noise(self, paths: Paths, draws: Integers, places: list[list[_Place]]) -> Iterator[Array]:
        """Yield a Brownian bridge by [currency, path] at each place. It is 0 at every output date.

        `places` are by time and then by currency. Each value is drawn given the one before it in
        the same period, and the 0 at its end.
        """
        normals = _normals(paths, draws, self._exchange_rates, len(places))
        noise = np.zeros((len(self.foreign), len(draws)))
        for step, by_currency in enumerate(places):
            innovations = np.einsum("cn,np->cp", self.loadings, normals[:, step])
            noise = noise.copy()
            for i, place in enumerate(by_currency):
                share_reached = 0.0
                if step and places[step - 1][i].period == place.period:
                    share_reached = places[step - 1][i].share
                else:
                    noise[i] = 0.0
                # From the share r of a period of length h to the share s, the bridge keeps
                # k = (1 − s) / (1 − r) of its value, and gains a variance of h (s − r) k.
                kept = (1 - place.share) / (1 - share_reached) if share_reached < 1 else 0.0
                deviation = math.sqrt(place.length * (place.share - share_reached) * kept)
                noise[i] = kept * noise[i] + deviation * innovations[i]
            yield noise


def _normals(paths: Paths, draws: Integers, names: Sequence[str], count: int) -> Array:
    """Return at least `count` standard normals by [name, step, path], that no scenario uses."""
    steps = STEPS_PER_COUNTER * math.ceil(count / STEPS_PER_COUNTER)
    streams = np.array([stream_number(f"{name}/between dates") for name in names], np.uint64)
    normals = np.empty((len(names), steps, len(draws)))
    fill_normals(normals, np.uint64(paths.run.seed), streams, 0, draws)
    return normals


def _log_carry_trade(paths: Paths, currency: str) -> Array:
    """Return the log of foreign cash, converted and deflated, by [date, path]. It is 0 today."""
    value = paths.deflator(currency=currency) * paths.cash(currency=currency)
    return np.log(value / spot_rate(paths.model, currency))


def _cash_over_forward(paths: Paths, currency: str | None) -> tuple[Array, Array]:
    """Return the log of cash over its growth on today's curve, and its slope, by [date, path]."""
    curve, dates = paths.model.economy(currency).nominal.curve, paths.run.times
    level = np.log(paths.cash(currency=currency)) + curve.log_discount(dates)[:, None]
    slope = paths.short_rate(rates=qualified(currency, "nominal")) - curve.forward(dates)[:, None]
    return level, slope


def cash_until_year_end(paths: Paths, times: Array, currency: str | None) -> Array:
    """Return what cash grows by from each time to year 1, over its growth on today's curve.

    The result is by [time, path].
    """
    levels, slopes = _cash_over_forward(paths, currency)
    starts = [_Place.of(time, paths).on_cubic(levels, slopes) for time in times.tolist()]
    return np.exp(levels[paths.run.date(1.0)] - np.array(starts))


def repaid_at(paths: Paths, draws: Integers, time: float) -> Array:
    """Return the share of a payment due at this time that is paid, by [rating today, path].

    It is recovery + (1 − recovery) · survival, given how far the credit clock has moved by then.
    Under historical migration, the clock is rescaled and the historical transition matrix applies.
    """
    place = _Place.of(time, paths)
    credit, period = credit_of(paths.model), place.period
    moved = _clock_since_date(paths, draws, place)
    moves, historical_periods = paths.once("clocks", paths.clock_moves)
    historical = period < historical_periods  # the whole first year is, or none of it
    if historical:  # the clock then moves by one a year on average
        start, elapsed = period * place.length, place.share * place.length
        pace = pace_process(credit, paths.pace_drift)
        means = pace.integrated_mean(np.array([start, start + elapsed]))
        mean = means[1] - means[0]
        moved = elapsed * moved / mean if mean > 0 else np.full(len(moved), elapsed)
    clock = moves[:period].sum(axis=0) + moved
    survival = credit.migrated(clock, np.ones(len(credit.ratings)), historical)
    return credit.discount(survival)


def _clock_since_date(paths: Paths, draws: Integers, place: _Place) -> Array:
    """Return, by path, how far the credit clock has moved since the start of the period.

    The root y of the pace is close to a Brownian motion of volatility σ / 2. Given its ends and its
    integral, its mean at the share s of the period is y₀ (1 − s) + y₁ s + bump · s (1 − s).
    """
    clock, sigma = paths.values[CREDIT_CLOCK], credit_of(paths.model).sigma
    period, length, share = place.period, place.length, place.share
    whole = clock[period + 1] - clock[period]
    first, last = np.sqrt(paths.values[CREDIT_PACE][period : period + 2])
    scatter = sigma**2 * length / 60  # the mean variance of y around that parabola
    # The bump is such that the mean of y² over the period is the mean pace: a quadratic equation.
    missing = whole / length - scatter - (first**2 + first * last + last**2) / 3
    half = 2.5 * (first + last)
    bump = np.sqrt(np.maximum(half**2 + 30 * missing, 0.0)) - half

    def mean_pace(until: float) -> Array:
        """Return the mean of y² from the period's start to the share `until` of it."""
        points, weights = leggauss(3)  # exact for the square of a parabola
        s = until * (points[:, None] + 1) / 2
        roots = first * (1 - s) + last * s + bump * s * (1 - s)
        return (weights[:, None] * roots**2).sum(axis=0) / 2 + scatter

    pace = mean_pace(share)
    moved = whole * share * pace / np.maximum(mean_pace(1.0), 1e-300)
    # An integrated Brownian motion that is held at both ends has this variance in between.
    variance = sigma**2 * pace * (length * share * (1 - share)) ** 3 / 3
    periods = paths.run.date(1.0)
    normals = paths.once("credit noise", lambda: _normals(paths, draws, ["credit"], periods))
    moved += np.sqrt(variance) * normals[0, period]
    return np.clip(moved, 0.0, whole)  # the clock never runs backwards
