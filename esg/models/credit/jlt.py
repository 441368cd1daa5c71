"""Ratings that migrate and default on a random clock: Jarrow, Lando and Turnbull (1997).

Ratings move by exp(G ∫π), with dπ = κ(θ − π) dt + σ √π dW. A defaulted bond pays `recovery` at its
maturity. With π independent of the nominal rates, a rated bond is the risk-free one times
recovery + (1 − recovery) · E[survival], and each eigenvalue of G needs one CIR bond formula.
"""

from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from esg.errors import unknown, within
from esg.io.spec import NonNegative, in_decimals
from esg.market.curves.curve import Curve
from esg.models.component import Component
from esg.models.credit.transitions import Transitions, TransitionsField, with_diagonal
from esg.models.indices.heston import Heston, Kappa, VolOfVol
from esg.numerics.arrays import Array
from esg.numerics.spectrum import Spectrum
from esg.numerics.vector_maths import exponential

Pace = Annotated[NonNegative, Field(le=1000)]
Recovery = Annotated[NonNegative, in_decimals(1, "a recovery is a decimal, 0.4 for 40%")]
DefaultRate = Annotated[NonNegative, Field(le=10)]


class Credit(Component):
    """Every result has the ratings along its first axis."""

    model: Literal["jlt"]
    transitions: TransitionsField
    recovery: Recovery
    start: Pace
    kappa: Kappa
    theta: Pace
    sigma: VolOfVol
    default_rates: dict[str, DefaultRate] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        with within("default_rates"):
            for rating in self.default_rates:
                self.position(rating)
        return self

    @property
    def ratings(self) -> tuple[str, ...]:
        return self.transitions.ratings

    def position(self, rating: str) -> int:
        if rating not in self.ratings:
            raise unknown("rating", rating, self.ratings)
        return self.ratings.index(rating)

    def drivers(self) -> tuple[str, ...]:
        return ("",)

    def factors(self) -> tuple[str, ...]:
        """π, and ∫π."""
        return ("pace", "clock")

    def as_variance(self) -> Heston:
        """π follows the equation of a Heston variance, and so has its moments and its schemes."""
        return Heston.model_construct(
            v0=self.start, kappa=self.kappa, theta=self.theta, sigma=self.sigma, rho=0.0
        )

    def generator(self, historical: bool = False) -> Array:
        """[rating, rating or default]. The historical one is without `default_rates`."""
        return _generator(self.transitions, self._replaced(historical))

    def _replaced(self, historical: bool) -> tuple[tuple[str, float], ...]:
        return () if historical else tuple(self.default_rates.items())

    def _spectrum(self, historical: bool = False) -> Spectrum:
        return _spectrum(self.transitions, self._replaced(historical))

    def survival(self, term: float, pace: ArrayLike) -> Array:
        """The chance of no default within `term` years, given π now."""
        spectrum, now = self._spectrum(), np.asarray(pace, float)
        level, slope = (_leading(x, now) for x in self._transform(spectrum.values, term))
        return spectrum.times(_exp(level + slope * now), np.ones(len(self.ratings)))

    def migrated(self, clock: ArrayLike, survival: Array, historical: bool = False) -> Array:
        """The survival of what each rating has become after the clock has moved so far."""
        spectrum, moved = self._spectrum(historical), np.asarray(clock, float)
        return spectrum.times(_exp(_leading(spectrum.values, moved) * moved), survival)

    def discount(self, survival: Array) -> Array:
        """A rated bond over the risk-free one."""
        return self.recovery + (1 - self.recovery) * survival

    def discounts(self, terms: ArrayLike) -> Array:
        """[rating, term]: today's rated bonds over the risk-free ones."""
        spectrum = self._spectrum()
        level, slope = self._transform(spectrum.values[:, None], np.atleast_1d(terms))
        survival = spectrum.times(_exp(level + slope * self.start), np.ones(len(self.ratings)))
        return self.discount(survival)

    def spreads(self, curve: Curve, terms: ArrayLike) -> Array:
        """[rating, term]: today's annually compounded zero rates, less the risk-free ones."""
        years = np.atleast_1d(np.asarray(terms, float))
        return (1 + curve.zero_rate(years)) * np.expm1(-np.log(self.discounts(years)) / years)

    def _transform(self, rate: np.ndarray, term: float | Array) -> tuple[np.ndarray, np.ndarray]:
        """(a, b) with E exp(rate · ∫π) = exp(a + b π). Nothing divides by κ or σ."""
        kappa, square = self.kappa, self.sigma**2
        gamma = np.sqrt(kappa**2 - 2 * square * rate.astype(complex))
        z = gamma * term
        decayed = term * _quotient(-np.expm1(-z), z, 1 - z / 2 + z * z / 6)
        x = (gamma - kappa) * decayed / 2
        logarithm = _quotient(-np.log(1 - x), x, 1 + x / 2 + x * x / 3)
        level = 2 * kappa * self.theta * rate / (gamma + kappa) if kappa else 0 * rate
        both = level * (term - decayed * logarithm), rate * decayed / (1 - x)
        return both if np.iscomplexobj(rate) else (both[0].real, both[1].real)


def _quotient(above: np.ndarray, below: np.ndarray, series: np.ndarray) -> np.ndarray:
    small = np.abs(below) < 1e-4
    return np.where(small, series, above / np.where(small, 1.0, below))


def _leading(values: np.ndarray, other: Array) -> np.ndarray:
    return values.reshape(-1, *[1] * other.ndim)


def _exp(x: np.ndarray) -> np.ndarray:
    return np.exp(x) if np.iscomplexobj(x) else exponential(x)


@lru_cache(maxsize=16)
def _historical(transitions: Transitions) -> Array:
    return transitions.generator()


def _generator(transitions: Transitions, replaced: tuple[tuple[str, float], ...]) -> Array:
    rates = _historical(transitions).copy()
    for rating, rate in replaced:
        rates[transitions.ratings.index(rating), -1] = rate
    return with_diagonal(rates)


@lru_cache(maxsize=64)
def _spectrum(transitions: Transitions, replaced: tuple[tuple[str, float], ...]) -> Spectrum:
    return Spectrum.of(_generator(transitions, replaced)[:, :-1])
