"""A European swaption on a notional of 1, with annual payments."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from esg.models.model import Model
from esg.models.names import qualified
from esg.models.prices import bachelier
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.pricing.assets import price_today
from esg.valuation.pricing.linear_swap import Tangent, correction_shift
from esg.valuation.product import Basis, Hedge, PaidOnce, Rate, Time, Years

RAMP = 0.3  # half its width, in standard deviations of the swap rate


class Swaption(Hedge):
    """The swap's value at expiry counts as the cash flow."""

    _checked_together: ClassVar[tuple[str, ...]] = ("expiry", "tenor")

    kind: Literal["payer", "receiver"]
    expiry: Time
    tenor: Years
    strike: Rate

    @property
    def sign(self) -> float:
        return 1.0 if self.kind == "payer" else -1.0

    def payment_times(self) -> Sequence[float]:
        return [self.expiry]

    def reach(self) -> dict[str, float]:
        return {"nominal": self.expiry + self.tenor}

    def priced_with(self) -> Basis:
        return _OnOneTenor, self.tenor


class _OnOneTenor(PaidOnce):
    """The control is the swap itself, entered by degrees as the linearised rate passes the strike.

    Deep in the money, where a long receiver has its heavy tail, it equals the payoff. What is
    left is a small bump around the strike, which a ramp of some width lets many scenarios see.
    The rate is normal under the forward measure of each of the swap's payments, so the mean
    is a sum of Bachelier spreads.
    """

    mimics = True

    def __init__(self, lines: Sequence[Swaption], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.rates = qualified(self.currency, "nominal")
        self.tenor, self.tangent, rates = lines[0].tenor, None, model.rates()[self.rates]
        self.signs, self.strikes = np.array([(line.sign, line.strike) for line in lines]).T[
            ..., None
        ]
        if not controls or not isinstance(rates, GaussianRates):
            return
        terms, covariance = np.arange(self.tenor + 1.0), rates.covariance(self.times)
        levels, durations = rates.bond_coefficients(self.times, terms)
        centre = -covariance[:, :-1, -1]
        tangent = Tangent.of(levels[:, 1:], durations[1:], centre)
        spread = np.einsum("ti,tij->tj", tangent.by_factor, covariance[:, :-1, :-1])
        variance = (spread * tangent.by_factor).sum(axis=1, keepdims=True)
        if not (variance > 0).all():
            return
        self.tangent, self.deviation = tangent, np.sqrt(variance)
        self.constant = tangent.rate - (tangent.by_factor * centre).sum(axis=1)
        forward = tangent.rate[:, None] - spread @ durations.T  # [expiry, payment]
        entered = _mean_ramp(self._moneyness(forward, slice(None)))
        prices = entered * price_today(model, self.times[:, None] + terms, self.currency)[self.due]
        swap = prices[:, 0] - prices[:, -1] - self.strikes[:, 0] * prices[:, 1:].sum(axis=1)
        self.set_means(self.signs[:, 0] * swap)

    def _moneyness(self, rates: Array, some: slice) -> Array:
        """By line and in standard deviations, from rates by expiry."""
        due = self.due[some]
        return (rates[due] - self.strikes[some]) * (self.signs[some] / self.deviation[due])

    def read(self, paths: Paths) -> tuple[Array, Array, Array | None]:
        rate, annuity = paths.swap(self.tenor, self.times, self.rates)
        if self.tangent is None:
            return rate, annuity, None
        dates = np.array([[paths.run.date(t)] for t in self.times])
        factors = paths.factors(self.rates, self.times)
        linear = np.einsum("tf,fts->ts", self.tangent.by_factor, factors)
        shift = correction_shift(paths, self.tangent.by_bond[:, None], dates, self.rates)
        return rate, annuity, linear + self.constant[:, None] + shift

    def pay(self, shared: tuple[Array, Array, Array | None], some: slice, amounts: Array) -> None:
        (rate, annuity, linear), due = shared, self.due[some]
        swap = (rate[due] - self.strikes[some]) * self.signs[some] * annuity[due]
        np.maximum(swap, 0.0, out=amounts[:, 0])
        if linear is not None:
            amounts[:, 1] = swap * np.clip(0.5 + self._moneyness(linear, some) / (2 * RAMP), 0, 1)


def _mean_ramp(centre: Array) -> Array:
    """The mean of a ramp from 0 at −RAMP to 1 at RAMP, for a normal of variance 1."""
    # From the side that is out of the money, where no two large prices are subtracted.
    near, far = (bachelier("call", -np.abs(centre), end, 1.0, 1.0) for end in (-RAMP, RAMP))
    tail = (near - far) / (2 * RAMP)
    return np.where(centre > 0, 1 - tail, tail)
