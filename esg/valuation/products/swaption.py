"""A European or Bermudan swaption on a notional of 1, with annual payments.

The Bermudan is valued by `esg.valuation.exercise`, and the rest of this is about the European.
Under Gaussian rates its control variate is the swap itself, entered by degrees as the linearised
swap rate (see `pricing.linear_swap`) passes the strike. Deep in the money, where a long receiver
has its heavy tail, the control equals the payoff. What is left is a small bump around the strike,
which a ramp of some width lets many scenarios see. The linearised rate is normal under the forward
measure of each of the swap's payments, so the control's mean is a sum of Bachelier call spreads.

The control pays the swap's value times clip(1/2 + m / (2 · RAMP), 0, 1), where m is the number of
standard deviations by which the linearised rate is in the money.

Under rates with a stochastic variance that mean is not known. The controls are then the swap, its
annuity, and the gamma and the vega of `pricing.convexity`.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import qualified
from esg.models.prices import bachelier
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run, whole
from esg.valuation.exercise import markets
from esg.valuation.exercise.product import Exercisable
from esg.valuation.exercise.terms import Exercise
from esg.valuation.pricing.assets import price_today
from esg.valuation.pricing.convexity import ConvexityControls
from esg.valuation.pricing.linear_swap import Tangent, correction_shift
from esg.valuation.product import Basis, Hedge, PaidOnce, Product, Rate, Time, Years

# Half the width of the ramp, in standard deviations of the swap rate. This is a judgement: a
# narrower ramp leaves less variance, but so few scenarios see it that the error is unreliable.
RAMP = 0.3


class Swaption(Hedge, Exercisable):
    """The right to enter a swap of `tenor` years at `expiry`. Its value then is the cash flow.

    With `exercises` it is a Bermudan: the right to enter what is left of that swap at any one of
    those times. Between two payments, the first period is a short one.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ("expiry", "tenor", "exercises")
    _newer_keys: ClassVar[tuple[str, ...]] = ("exercises",)

    kind: Literal["payer", "receiver"] = Field(
        description="Whether the swap pays or receives the fixed rate."
    )
    expiry: Time = Field(description="The years until the swap starts.")
    tenor: Years = Field(
        description="The years that the swap runs, with annual payments on a notional of 1."
    )
    strike: Rate = Field(description="The swap's fixed rate.")
    exercises: tuple[Time, ...] = Field(
        (), description="The years at which a Bermudan may be exercised, from its expiry on."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse times of exercise that do not rise, or that lie outside the swap."""
        if list(self.exercises) != sorted(set(self.exercises)):
            raise InputError("exercises: the times must rise")
        end = self.expiry + self.tenor
        for time in self.exercises:
            if not self.expiry <= time < end:
                raise InputError(
                    f"exercises: year {time:g} is outside the swap, which runs from expiry = "
                    f"{self.expiry:g} to year {end:g}; set expiry to the first exercise, and tenor "
                    "to the years from then to the end"
                )
        return self

    @property
    def sign(self) -> float:
        """1 for a payer, who gains when rates rise, and −1 for a receiver."""
        return 1.0 if self.kind == "payer" else -1.0

    @override
    def payment_times(self) -> Sequence[float]:
        return self.exercises or [self.expiry]

    @override
    def reach(self) -> dict[str, float]:
        return {"nominal": self.expiry + self.tenor}

    @override
    def priced_with(self) -> Basis:
        return super().priced_with() if self.exercises else (_SwaptionBatch, self.tenor)

    @classmethod
    @override
    def companions(cls, name: str, lines: Sequence[Any]) -> list[Product]:
        return []  # the right of exercise is the whole product, and no part of it

    @override
    def cash_flows(self, paths: Paths) -> Array:
        return np.zeros((len(self.exercises), len(paths)))

    @override
    def exercise_times(self) -> Sequence[float]:
        return self.exercises

    @override
    def exercise(self, paths: Paths) -> Exercise:
        rates = qualified(self.paid_in(paths.model), "nominal")
        end = self.expiry + self.tenor
        swaps = [_swap_until(paths, time, end, rates) for time in self.exercises]
        rate, annuity = np.swapaxes(swaps, 0, 1)
        # A swap that is worth less than nothing is not entered, since waiting costs nothing.
        return Exercise(self.sign * (rate - self.strike) * annuity, state=[rate], unit=annuity)

    @override
    def hedges(self, paths: Paths, times: Array) -> list[Array]:
        """Return a short bond and a long one as delta hedges, and any for gamma and vega."""
        currency = self.paid_in(paths.model)
        return [
            *markets.bond_gains(paths, currency, times, (1.0, markets.BOND_TERM)),
            *markets.gaussian_gamma_gains(paths, currency, times, self.tenor / 2),
            *markets.random_variance_gains(paths, currency, times, self.tenor / 2),
        ]


def _swap_until(paths: Paths, start: float, end: float, rates: str) -> tuple[Array, Array]:
    """Return the par rate and the annuity of a swap whose payments go back yearly from its end."""
    if years := whole(end - start):
        return paths.swap(years, start, rates)
    stub = (end - start) % 1
    bonds = [paths.bond(stub + year, start, rates) for year in range(math.ceil(end - start))]
    annuity = stub * bonds[0] + sum(bonds[1:])
    return (1 - bonds[-1]) / annuity, annuity


class _SwapAtExpiries(NamedTuple):
    """What swaptions read from a block of paths, each as [expiry, scenario]."""

    rate: Array
    annuity: Array
    linearised_rate: Array | None = None  # for the control under Gaussian rates
    gamma_and_vega: Array | None = None  # [2, expiry, scenario], under a stochastic variance


class _SwaptionBatch(PaidOnce):
    """Swaptions on swaps of one tenor."""

    mimics = True

    def __init__(self, lines: Sequence[Swaption], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.rates = qualified(self.currency, "nominal")
        self.tenor = lines[0].tenor
        self.signs = np.array([[line.sign] for line in lines])
        self.strikes = np.array([[line.strike] for line in lines])
        self.tangent: Tangent | None = None
        self.convexity: ConvexityControls | None = None
        gaussian = model.rates()[self.rates].gaussian_part()
        if controls and gaussian is not None:
            self._set_control(gaussian, model)

    def _set_control(self, rates: GaussianRates, model: Model) -> None:
        """Linearise the rate at each expiry and price the control, unless rates are certain.

        `rates` are the Gaussian part of the model's.
        """
        terms = np.arange(self.tenor + 1.0)  # from expiry: the swap's start, and then each payment
        covariance = rates.covariance(self.times)  # of the factors, and last of their integral
        levels, durations = rates.bond_coefficients(self.times, terms)
        centre = -covariance[:, :-1, -1]  # the factors' mean under the expiry's forward measure
        tangent = Tangent.of(levels[:, 1:], durations[1:], centre)
        with_factors = np.einsum("ti,tij->tj", tangent.by_factor, covariance[:, :-1, :-1])
        variance = (with_factors * tangent.by_factor).sum(axis=1, keepdims=True)
        if not (variance > 0).all():
            return
        if model.rates()[self.rates].as_gaussian() is None:
            self._set_static_hedge(tangent, model)
            return
        self.tangent = tangent
        self.deviation = np.sqrt(variance)
        self.intercept = tangent.rate - (tangent.by_factor * centre).sum(axis=1)

        # [expiry, term]: the linearised rate's mean under the forward measure of each payment.
        mean_rates = tangent.rate[:, None] - with_factors @ durations.T
        entered = _mean_ramp(self._moneyness(mean_rates, slice(None)))
        bonds = entered * price_today(model, self.times[:, None] + terms, self.currency)[self.due]
        # The floating leg is the first bond less the last, each weighted by the mean share entered.
        payer_swap = bonds[:, 0] - bonds[:, -1] - self.strikes[:, 0] * bonds[:, 1:].sum(axis=1)
        self.set_means(self.signs[:, 0] * payer_swap)

    def _set_static_hedge(self, tangent: Tangent, model: Model) -> None:
        """Set the controls of rates that are not Gaussian, if they state their convexity."""
        fixings, slopes = self.times[:, None], tangent.by_factor[:, None]
        self.convexity = ConvexityControls.of(
            model.rates()[self.rates], self.times, fixings, slopes
        )
        if self.convexity is None:
            return
        bonds = price_today(model, fixings + np.arange(self.tenor + 1), self.currency)[self.due]
        annuity = bonds[:, 1:].sum(axis=1)
        payer_swap = bonds[:, 0] - bonds[:, -1] - self.strikes[:, 0] * annuity
        self.set_means(self.signs[:, 0] * payer_swap, annuity, 0 * annuity, 0 * annuity)
        self.mimics = False

    def _moneyness(self, rates: Array, chunk: slice) -> Array:
        """Return how many deviations each line is in the money, at swap rates [expiry, ...]."""
        due = self.due[chunk]
        return (rates[due] - self.strikes[chunk]) * (self.signs[chunk] / self.deviation[due])

    @override
    def read(self, paths: Paths) -> _SwapAtExpiries:
        rate, annuity = paths.swap(self.tenor, self.times, self.rates)
        if self.convexity is not None:
            amounts = self.convexity.amounts(paths, self.currency)
            return _SwapAtExpiries(rate, annuity, gamma_and_vega=amounts[1:])
        if self.tangent is None:
            return _SwapAtExpiries(rate, annuity)
        dates = np.array([[paths.run.date(expiry)] for expiry in self.times])
        factors = paths.factors(self.rates, self.times)
        from_factors = np.einsum("tf,fts->ts", self.tangent.by_factor, factors)
        shift = correction_shift(paths, self.tangent.by_bond[:, None], dates, self.rates)
        return _SwapAtExpiries(rate, annuity, from_factors + self.intercept[:, None] + shift)

    @override
    def pay(self, shared: _SwapAtExpiries, chunk: slice, amounts: Array) -> None:
        due = self.due[chunk]
        swap = (shared.rate[due] - self.strikes[chunk]) * self.signs[chunk] * shared.annuity[due]
        np.maximum(swap, 0.0, out=amounts[:, 0])
        if shared.linearised_rate is not None:
            moneyness = self._moneyness(shared.linearised_rate, chunk)
            amounts[:, 1] = swap * np.clip(0.5 + moneyness / (2 * RAMP), 0, 1)
        elif shared.gamma_and_vega is not None:
            amounts[:, 1], amounts[:, 2] = swap, shared.annuity[due]
            amounts[:, 3], amounts[:, 4] = shared.gamma_and_vega[:, due]


def _mean_ramp(centre: Array) -> Array:
    """Return the mean of a ramp from 0 at −RAMP to 1 at RAMP, of a normal with a variance of 1."""
    # The side that is out of the money is priced, since no two large prices are subtracted there.
    near, far = (bachelier("call", -np.abs(centre), end, 1.0, 1.0) for end in (-RAMP, RAMP))
    tail = (near - far) / (2 * RAMP)
    return np.where(centre > 0, 1 - tail, tail)
