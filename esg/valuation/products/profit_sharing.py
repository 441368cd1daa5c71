"""Profit sharing on a moving average of swap rates: Singor (2009), section 2.2.

Each year the policyholders get a share of what the profit-sharing rate exceeds their guaranteed
rate by. That is a strip of calls on the average. Under Gaussian rates, the control variate is the
same strip on an average of linearised swap rates (see `pricing.linear_swap`). Under rates with a
stochastic variance, the controls are the static hedge of `pricing.convexity`.
"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, TypeAdapter, field_validator, model_validator
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative
from esg.models.model import Model
from esg.models.names import qualified
from esg.models.prices import bachelier
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import positive
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_YEARS, Run
from esg.valuation.books.schedule import Schedule, last_year
from esg.valuation.pricing.assets import discount_factors, price_today
from esg.valuation.pricing.convexity import ConvexityControls, call_greeks
from esg.valuation.pricing.linear_swap import LinearAverage, add_lagged
from esg.valuation.product import Basis, Batch, Product, Rate, Years, policy_counts

_ONE_STRIKE = TypeAdapter(Rate)
_STRIKES_BY_YEAR = TypeAdapter(tuple[Rate, ...])


class ProfitSharing(Product):
    """Pays reserve[t] · share · max(PSR(t) − strike[t], 0) at the end of year t.

    The profit-sharing rate PSR(t) is the average of the swap rates of `swap_term` years at the last
    `averaging` year ends, up to t. `past_rates` has those before today, oldest first.
    """

    _checked_together: ClassVar[tuple[str, ...]] = (
        "reserve",
        "strike",
        "swap_term",
        "averaging",
        "weights",
        "past_rates",
    )

    reserve: Schedule = Field(description="The reserve in years 1, 2, ….")
    share: Annotated[NonNegative, Field(le=2)] = Field(
        description="The policyholders' part of the rate above the strike."
    )
    strike: float | tuple[float, ...] = Field(
        description="The rate above which profit is shared, or a list for years 1, 2, …."
    )
    swap_term: Years = Field(description="The term, in years, of the par swap rate.")
    averaging: Years | None = Field(
        default=None,
        description="The number of yearly fixings in the mean. It may be left out with `weights`.",
    )
    weights: tuple[NonNegative, ...] = Field(
        (),
        max_length=MAX_YEARS,
        description="A weight for each fixing, oldest first. They are divided by their sum.",
    )
    past_rates: tuple[Rate, ...] = Field(
        default=(),
        description="The fixings before today, oldest first and ending one year ago. `averaging` "
        "− 2 of them are needed.",
    )

    @field_validator("strike", mode="before")
    @classmethod
    def _one_or_by_year(cls, value: Any) -> Any:
        """Check each form apart, so that an error speaks of the one that was given."""
        by_year = isinstance(value, list | tuple | np.ndarray)
        return (_STRIKES_BY_YEAR if by_year else _ONE_STRIKE).validate_python(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse an average that is not fully given, and too few strikes."""
        if not self.span:
            raise InputError("averaging is missing; add it, or weights")
        if self.weights and len(self.weights) != self.span:
            raise InputError(
                f"weights has {len(self.weights)} numbers, and averaging = {self.span} needs one "
                "for each year; give them, oldest first"
            )
        if self.weights and not any(self.weights):
            raise InputError("weights are all 0; give at least one year a weight")
        # The first payment averages years 2 − n to 1, of which 0 and 1 come from the model.
        if len(self.past_rates) < self.span - 2:
            raise InputError(
                f"past_rates has {len(self.past_rates)} rates, and averaging = {self.span} "
                f"needs those of the last {self.span - 2} years; give them, oldest first"
            )
        if isinstance(self.strike, tuple) and len(self.strike) < last_year(self.reserve):
            raise InputError(
                f"strike has {len(self.strike)} rates, and reserve runs for "
                f"{last_year(self.reserve)} years; give one for each year, or a single number"
            )
        return self

    @property
    def span(self) -> int:
        """The number of rates in the average."""
        return self.averaging or len(self.weights)

    def history(self) -> tuple[float, ...]:
        """Return the past rates that are in the first average, oldest first."""
        return self.past_rates[len(self.past_rates) - max(self.span - 2, 0) :]

    @override
    def payment_times(self) -> Sequence[float]:
        return range(1, last_year(self.reserve) + 1)

    @override
    def reach(self) -> dict[str, float]:
        return {"nominal": last_year(self.reserve) + self.swap_term}

    @override
    def priced_with(self) -> Basis:
        return _ProfitSharingBatch, (self.swap_term, self.span, self.weights, self.history())


class _ProfitSharingBatch(Batch):
    """Policies that share one average of swap rates, and so differ in reserves and strikes."""

    mimics = True

    def __init__(
        self, lines: Sequence[ProfitSharing], run: Run, model: Model, controls: bool
    ) -> None:
        super().__init__(lines, run, model, controls)
        ends = [last_year(line.reserve) for line in lines]
        first, years = lines[0], max(ends)
        self.times = np.arange(1.0, years + 1)
        self.term = first.swap_term
        # Both are [line, year − 1]. An amount is the reserve times the share and the count.
        self.amounts, self.strikes = np.zeros((2, len(lines), years))
        for i, (line, end) in enumerate(zip(lines, ends, strict=True)):
            strike = line.strike
            self.amounts[i, :end] = line.reserve[:end]
            self.strikes[i, :end] = strike[:end] if isinstance(strike, tuple) else strike
        self.amounts *= (policy_counts(lines) * [line.share for line in lines])[:, None]

        weights = np.array(first.weights[::-1] or [1.0] * first.span)  # by lag, from this year's
        weights /= weights.sum()
        self.weights = np.tile(weights[:, None], (years, 1, 1))  # in the shape of `add_lagged`
        past_rates = np.array(first.history()[::-1])  # from one year ago
        past_weights = (weights[year + 1 :] for year in range(1, years + 1))
        # By year: the part of the average that the rates before today have fixed.
        self.history = np.array([lagged @ past_rates[: len(lagged)] for lagged in past_weights])

        self.rates = qualified(self.currency, "nominal")
        self.linear: LinearAverage | None = None
        self.convexity: ConvexityControls | None = None
        if controls:
            self._set_controls(model, weights)

    def _set_controls(self, model: Model, weights: Array) -> None:
        """Linearise the average and price the controls, if the rates allow any."""
        rates = model.rates()[self.rates]
        gaussian = rates.gaussian_part()
        if gaussian is None or not gaussian.factors():
            return
        linear = LinearAverage.of(gaussian, self.term, weights, self.history)
        calls = bachelier("call", linear.mean, self.strikes, linear.deviation, 1.0)
        bonds = price_today(model, self.times, self.currency)
        value = (self.amounts * calls) @ bonds[:, None]
        if rates.as_gaussian() is not None:
            self.linear, self.means = linear, value
            return
        self.convexity = ConvexityControls.of(rates, self.times, linear.fixings, linear.slopes)
        if self.convexity is not None:
            delta, gamma = call_greeks(linear.mean - self.strikes, linear.deviation)
            # [control, line, year − 1]: how much of each year's instrument a line holds. The first
            # is cash, for the calls' value, and the last is bought with cash today.
            self.hedges = self.amounts * np.array([calls, delta, gamma, gamma * bonds])
            self.means = np.hstack([value, np.zeros((len(value), 3))])
            self.mimics = False

    @override
    def read(self, paths: Paths) -> Array:
        """Return the profit-sharing rate and then the controls' series, each [year − 1, scenario].

        Those are the linearised rate, or the present values of the hedges' instruments, or none.
        """
        years = range(len(self.times) + 1)
        key = ("swaps", self.term, years, self.rates)  # other batches may need the same rates
        swaps = paths.once(key, lambda: paths.swap_rate(self.term, years, self.rates))
        average = np.repeat(self.history[:, None], len(paths), axis=1)
        add_lagged(average, self.weights, swaps[None])
        if self.convexity is not None:
            discount = discount_factors(paths, self.times, self.currency)
            amounts = self.convexity.amounts(paths, self.currency)
            return np.array([average, discount, *(amounts * discount)])
        if self.linear is None:
            return average[None]
        return np.array([average, self.linear.values(paths, self.rates)])

    @override
    def fill(
        self, shared: Array, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        rates = shared if self.convexity is None else shared[:1]
        _add_calls(values, paid, rates, discount, self.strikes[chunk], self.amounts[chunk])
        if self.convexity is not None:
            for row, (held, instrument) in enumerate(zip(self.hedges, shared[1:], strict=True), 1):
                values[:, row] = held[chunk] @ instrument


@kernel
def _add_calls(
    out: Array, paid: Array, rates: Array, discount: Array, strikes: Array, amounts: Array
) -> None:
    """Add Σₜ amount · discount · max(rates[series, t] − strike, 0) to out[line, series].

    The undiscounted payments on the true rate, which is the first series, are added to `paid`.
    """
    for line in range(amounts.shape[0]):
        for t in range(amounts.shape[1]):
            amount, strike, factor, total = amounts[line, t], strikes[line, t], discount[t], paid[t]
            if amount == 0.0:
                continue
            value, rate = out[line, 0], rates[0, t]
            for i in range(rate.size):
                flow = amount * positive(rate[i] - strike)
                value[i] = fma(flow, factor[i], value[i])
                total[i] += flow
            if rates.shape[0] > 1:
                value, rate = out[line, 1], rates[1, t]
                for i in range(rate.size):
                    value[i] = fma(amount * positive(rate[i] - strike), factor[i], value[i])
