"""A Bermudan call or put, which may be exercised at evenly spaced dates up to its maturity."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr
from typing_extensions import override

from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.valuation.exercise.product import Exercisable
from esg.valuation.exercise.terms import Exercise
from esg.valuation.products.options import European, Frequency


class Bermudan(Exercisable, European):
    """A call or a put that pays on the underlying's price when it is exercised, which is not today.

    If it is held to maturity it is the European option, so its part is the premium over that.
    """

    _checked_together: ClassVar[tuple[str, ...]] = ("maturity", "exercises_per_year")

    exercises_per_year: Frequency = Field(
        description="How many evenly spaced dates of exercise a year has. The last is the maturity."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.date_count("exercises_per_year")
        return self

    @property
    def sign(self) -> float:
        """1 for a call, and −1 for a put."""
        return 1.0 if self.kind == "call" else -1.0

    def _payoff(self, prices: Array) -> Array:
        return np.maximum(self.sign * (prices - self.strike), 0.0)

    @override
    def cash_flows(self, paths: Paths) -> Array:
        return self._payoff(paths.price(self.underlying, [self.maturity]))

    @override
    def exercise_times(self) -> Sequence[float]:
        count = self.date_count("exercises_per_year")
        return (np.arange(1, count) * self.maturity / count).tolist()

    @override
    def exercise(self, paths: Paths) -> Exercise:
        prices = paths.price(self.underlying, self.exercise_times())
        return Exercise(self._payoff(prices), state=[prices])

    @override
    def hedges(self, paths: Paths, times: Array) -> list[Array]:
        """Add the European option, where Black's formula gives its price along a path.

        It is struck on the deflated asset, whose log is normal under any model of the rates. Under
        certain rates that is the European option itself, as in Rasmussen (2005).
        """
        hedges, model = super().hedges(paths, times), paths.model
        asset = model.assets.get(self.underlying)
        if asset is None or model.currency_of(self.underlying) or not self.strike:
            return hedges
        variances = asset.lognormal_variance(times)
        if variances is None or not (variances[:-1] < variances[-1]).all():
            return hedges
        deflators = paths.deflator(times)
        strike = self.strike * model.nominal.curve.discount(self.maturity)
        forwards = paths.total_return(self.underlying, times) * deflators
        forwards *= asset.kept(self.maturity) / strike
        deviations = np.sqrt(variances[-1] - variances[:-1])[:, None]
        upper = self.sign * (np.log(forwards[:-1]) / deviations + deviations / 2)
        undecided = forwards[:-1] * ndtr(upper) - ndtr(upper - self.sign * deviations)
        prices = np.vstack([self.sign * undecided, np.maximum(self.sign * (forwards[-1] - 1), 0)])
        return [*hedges, np.diff(prices, axis=0) / deflators[:-1]]
