"""Interest rate caps and floors as a target of the nominal rates, in flat normal volatility.

A cap is a strip of caplets, each of which a rate model prices as a swaption on a swap of one
period. A caplet and its floorlet have the same time value, which is the price of whichever is out
of the money. So a "price" here is the sum of those, and stands for the cap and the floor alike.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr
from typing_extensions import override

from esg.calibration.targets.base import Layout, Pricer, Smiles, TableColumn, number_labels
from esg.calibration.targets.contracts import Caps, Hedge
from esg.calibration.targets.rate_options import RateSurface, normal_volatilities
from esg.market.curves.curve import Curve
from esg.market.quotes.caps import read_caps
from esg.market.quotes.files import QuoteFile
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split
from esg.models.rates.base import RateModel
from esg.models.rates.swaps import LEAST_PRICE, Swaptions
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.description import Universe

_LEAST_VOLATILITY = 1e-12  # stands for 0, at which a price has no logarithm
_MOST_HALVINGS = 12  # of a strike's distance; they bring 100,000 deviations down to 25


class _Caplets(NamedTuple):
    """The distinct caplets on one index rate. Caps with one strike share most of theirs."""

    distinct: Swaptions
    cells: Flags  # the entries of a [cap, caplet] array that are on this index
    position: Integers  # of each such entry among the distinct ones


@dataclass(frozen=True, kw_only=True)
class CapSurface(RateSurface):
    """Caps by maturity, which is their `expiry`, and strike. The `forward` is their par rate.

    Arrays by caplet are [cap, caplet]. A short cap repeats its last fixing, with an annuity of 0.
    """

    period: Array  # the term of the index rate, in years
    fixing: Array  # by caplet, when its rate is set
    caplet_forward: Array
    caplet_annuity: Array  # the period times the discount factor of the payment

    @cached_property
    def _strips(self) -> tuple[Array, Array, Integers]:
        """The weights, distances and counts that `esg.numerics.bachelier` takes."""
        root = np.sqrt(self.fixing)
        distance = np.abs(self.strike[:, None] - self.caplet_forward) / root
        return self.caplet_annuity * root, distance, (self.caplet_annuity > 0).sum(axis=1)

    def _caplets(self, curve: Curve) -> Iterator[_Caplets]:
        """Yield the caplets of each index rate that the caps are on."""
        strike = np.broadcast_to(self.strike[:, None], self.fixing.shape)
        for period in np.unique(self.period).tolist():
            cells = (self.period == period)[:, None] & (self.caplet_annuity > 0)
            terms = np.column_stack([self.fixing[cells], strike[cells]])
            distinct, position = np.unique(terms, axis=0, return_inverse=True)
            caplets = Swaptions.caplets(curve, distinct[:, 0], period, distinct[:, 1])
            yield _Caplets(caplets, cells, position)

    def flat_volatilities(self, by_caplet: Array) -> Array:
        """Return the flat volatilities [model, cap] of normal ones [model, cap, caplet]."""
        from esg.numerics.bachelier import flat_volatilities  # slow to import

        positive = np.maximum(np.nan_to_num(by_caplet), _LEAST_VOLATILITY)
        flat = flat_volatilities(*self._strips, positive)
        return np.where(np.isnan(by_caplet).any(axis=2), np.nan, flat)

    @override
    def model_volatilities(self, model: Model) -> Array:
        rates = model.rates()[self.name]
        by_caplet = np.zeros((1, *self.fixing.shape))
        for caplets in self._caplets(rates.curve):
            volatilities = _caplet_volatilities(rates, caplets.distinct)
            by_caplet[0, caplets.cells] = volatilities[caplets.position]
        return self.flat_volatilities(by_caplet)[0]

    @override
    def model_prices(self, model: Model) -> Array:
        weight, distance, _ = self._strips
        volatility = self.model_volatilities(model)[:, None]
        return (weight * prices.bachelier("call", 0.0, distance, volatility, 1.0)).sum(axis=1)

    @override
    def implied(self, price: ArrayLike) -> Array:
        from esg.numerics.bachelier import flat_volatility  # slow to import

        values = np.broadcast_to(price, len(self))
        flat = np.where(values == 0, 0.0, np.nan)
        weight, distance, counts = self._strips
        for cap in np.flatnonzero(values > 0):
            strip = weight[cap, : counts[cap]], distance[cap, : counts[cap]]
            flat[cap] = flat_volatility(*strip, np.log(values[cap]), self.volatility[cap])
        return flat

    @override
    def vega(self, volatility: ArrayLike) -> Array:
        weight, distance, _ = self._strips
        flat = np.asarray(volatility)[..., None]
        return (weight * prices.bachelier_vega(0.0, distance, flat, 1.0)).sum(axis=1)

    @override
    def check_priceable(self, model: Model) -> None:
        super().check_priceable(model)
        _check_honours_period(model.rates()[self.name])

    @property
    @override
    def horizon(self) -> float:
        return float(self.fixing.max())

    @override
    def fast_pricer(self, model: Model) -> Pricer | None:
        rates = model.rates()[self.name]
        pricers: list[tuple[_Caplets, Callable[[Sequence[RateModel]], Array]]] = []
        for caplets in self._caplets(rates.curve):
            pricer = rates.fast_caplet_pricer(caplets.distinct)
            if pricer is None:
                return None
            pricers.append((caplets, pricer))

        def approximate(models: Sequence[Model]) -> Array:
            trials = [trial.rates()[self.name] for trial in models]
            by_caplet = np.zeros((len(models), *self.fixing.shape))
            for caplets, pricer in pricers:
                by_caplet[:, caplets.cells] = pricer(trials)[:, caplets.position]
            return self.flat_volatilities(by_caplet)

        return approximate

    @property
    @override
    def filter_keys(self) -> tuple[str, ...]:
        return ("expiries", "cap_strikes")

    @override
    def layout(self) -> Layout:
        name, percent = self.grid_axis()
        return Layout(
            contracts="caps",
            measure="flat normal volatility",
            unit="bp",
            axis_name=name,
            positions=percent,
            labels=number_labels(percent),
            time_name="Maturity",
        )

    @override
    def smiles(self) -> Smiles | None:
        name, percent = self.grid_axis()
        return Smiles.if_any(self.expiry, None, name, percent)

    @override
    def contract_name(self, quote: int) -> str:
        return f"{self.expiry[quote]:.3g}y at {self.strike[quote]:.2%}"

    @override
    def contract_columns(self) -> dict[str, TableColumn]:
        return {
            "Index (months)": TableColumn(12 * self.period, "g"),
            "Par rate": TableColumn(self.forward, ".3%"),
        }

    @property
    @override
    def title(self) -> str:
        return f"{self.currency} caps" if self.currency else "caps"

    @override
    def grid_axis(self) -> tuple[str, Array]:
        if self.is_by_offset:
            return "Strike less par rate (%)", np.round(100 * (self.strike - self.forward), 2) + 0.0
        return "Strike (%)", np.round(100 * self.strike, 4)

    @property
    @override
    def longest_bond(self) -> Array:
        return self.period

    @property
    @override
    def exercise_dates(self) -> Array:
        return self.fixing

    @override
    def at_expiries(self, expiry: Array, universe: Universe) -> Self:
        curve, is_used = universe.curves[self.name], self.caplet_annuity > 0
        forward, annuity = _forwards_and_annuities(curve, expiry, self.period)
        return replace(
            self, fixing=expiry, caplet_forward=forward, caplet_annuity=annuity * is_used
        )

    @override
    def deviations_from_forward(self) -> Array:
        """Return that of each cap's caplet which is nearest to the money."""
        deviations = self._caplet_deviations()
        return deviations[np.arange(len(self)), np.abs(deviations).argmin(axis=1)]

    def _caplet_deviations(self) -> Array:
        distance = self.strike[:, None] - self.caplet_forward
        return distance / (self.volatility[:, None] * np.sqrt(self.fixing))

    @override
    def contracts(self, hedged: bool = False) -> Caps:
        deviations = self._caplet_deviations()
        sign = np.where(deviations < 0, -1.0, 1.0)
        hedge = Hedge(sign * ndtr(-sign * deviations), self.caplet_forward) if hedged else None
        return Caps(
            strike=self.strike,
            period=self.period,
            counts=self._strips[2],
            fixing=self.fixing,
            sign=sign,
            currency=self.currency,
            hedge=hedge,
        )


def _caplet_volatilities(rates: RateModel, caplets: Swaptions) -> Array:
    """Return each caplet's normal volatility under these rates.

    Caps are quoted at strikes where the price of an early caplet can underflow. Such a one takes
    the volatility of a strike that is near enough to have a price.
    """
    _check_honours_period(rates)
    volatilities, waiting = np.zeros(len(caplets)), np.arange(len(caplets))
    for _ in range(_MOST_HALVINGS):
        values = rates.swaption_time_values(caplets)
        volatilities[waiting] = caplets.normal_volatilities(values)
        underflows = np.abs(values) < LEAST_PRICE
        if not underflows.any():
            break
        nearer = (caplets.strike / caplets.period - caplets.offsets() / 2)[underflows]
        caplets = Swaptions.caplets(rates.curve, caplets.expiry[underflows], caplets.period, nearer)
        waiting = waiting[underflows]
    return volatilities


def _check_honours_period(rates: RateModel) -> None:
    """Refuse a plug-in whose formula takes every swap to pay once a year, whatever its terms."""
    one_year = np.ones(1)
    payment = np.array([rates.curve.swap_rate(1.0, 1) * 0.75])  # near the money for both periods
    half, whole = (
        rates.swaption_time_values(Swaptions(rates.curve, one_year, one_year, payment, period))[0]
        for period in (0.5, 1.0)
    )
    if half == whole > 0:
        raise prices.NoClosedForm(
            f"the swaption formula of {rates.model} rates cannot price a caplet",
            "let it take each swap from the terms, bonds and payer_payments() of its argument",
        )


def _forwards_and_annuities(curve: Curve, fixing: Array, period: Array) -> tuple[Array, Array]:
    """Return the simple forward rate of each caplet, and today's value of a rate of 1 on it."""
    paid = curve.discount(fixing + period[:, None])
    annuity = period[:, None] * paid
    return (curve.discount(fixing) - paid) / annuity, annuity


def cap_surface(file: QuoteFile, universe: Universe, name: str) -> CapSurface:
    """Read a file of caps, and set them against the curve of the nominal rates `name`."""
    quotes = read_caps(file.path, file.keys)
    curve = universe.curves[name]
    quotes.warn_if_past(curve.quoted_to, float(quotes.expiry.max()))
    counts = np.round(quotes.expiry / quotes.tenor)[:, None] - 1
    number = np.arange(1, counts.max() + 1)
    fixing = np.minimum(number, counts) * quotes.tenor[:, None]
    forward, annuity = _forwards_and_annuities(curve, fixing, quotes.tenor)
    annuity = annuity * (number <= counts)
    par_rate = np.average(forward, axis=1, weights=annuity)
    strike = np.where(np.isnan(quotes.strike), par_rate + quotes.offset, quotes.strike)
    caps = CapSurface(
        **quotes.shared(),
        name=name,
        basis=f"flat {quotes.type_name} volatilities",
        currency=split(name)[0],
        strike=strike,
        forward=par_rate,
        numeraire=annuity.sum(axis=1),
        volatility=quotes.volatility,
        period=quotes.tenor,
        fixing=fixing,
        caplet_forward=forward,
        caplet_annuity=annuity,
    )
    if quotes.volatility_type != "normal":
        by_caplet = normal_volatilities(
            quotes, forward.T, strike, fixing.T, "lowest forward rate"
        ).T
        caps = replace(caps, volatility=caps.flat_volatilities(by_caplet[None].copy())[0])
    caps = caps.inside(caps.strike, file.keys.cap_strikes, "cap_strikes")
    caps.refuse_worthless()
    caps.warn_of_spikes(caps.expiry, caps.grid_axis()[1], caps.period)
    return caps
