"""Ratings that migrate and default on a random clock: Jarrow, Lando and Turnbull (1997).

Ratings move by exp(G ∫π), where G is the generator of the transitions, and the pace π follows
dπ = κ(θ − π) dt + σ √π dW. A defaulted bond pays `recovery` at its maturity. With π independent of
the nominal rates, a rated bond is the risk-free one times recovery + (1 − recovery) · E[survival],
and each eigenvalue of G needs one Cox-Ingersoll-Ross bond formula.

The clock is ∫π: the years of migration at the rates G that have passed. The pace is its speed.
"""

from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from typing_extensions import override

from esg.errors import unknown, within
from esg.io.spec import NonNegative, in_decimals
from esg.market.curves.curve import Curve
from esg.models.component import Component, Stepping
from esg.models.credit.transitions import Transitions, TransitionsField, with_diagonal
from esg.models.indices.heston import Heston, Kappa, VolOfVol
from esg.models.parameters import KeyPath, ParameterRange
from esg.models.square_root import SquareRootProcess
from esg.numerics.arrays import Array
from esg.numerics.spectrum import Spectrum
from esg.numerics.vector_maths import exponential

Pace = Annotated[NonNegative, Field(le=1000)]
Recovery = Annotated[NonNegative, in_decimals(1, "a recovery is a decimal, 0.4 for 40%")]
DefaultRate = Annotated[NonNegative, Field(le=10)]
_DefaultRates = tuple[tuple[str, float], ...]  # by rating, in a form that can key a cache

# These bounds and starts are judgements. A pace of 1 is that of history.
_CLOCK_RANGES = (
    ParameterRange("start", 0.0, 100.0, (0.3, 3.0)),
    ParameterRange("kappa", 0.0, 10.0, (0.03, 1.0)),
    ParameterRange("theta", 0.0, 100.0, (0.5, 5.0)),
    ParameterRange("sigma", 0.0, 10.0, (0.2, 1.5)),
)
_LEAST_DEFAULT_RATE = 2e-4  # starting points need a size, also where history saw no default
_SERIES_BELOW = 1e-4  # three terms of a series then err by 1e-12, as the quotient does by rounding


class Credit(Component):
    """The `[credit]` table. Every result has the ratings along its first axis.

    A historical matrix cannot meet the market's spreads, which is why `default_rates` exist.
    """

    model: Literal["jlt"] = Field(description="The model of Jarrow, Lando and Turnbull.")
    transitions: TransitionsField = Field(description="The published matrix of rating transitions.")
    recovery: Recovery = Field(
        description="The share of its face value that a defaulted bond pays at its maturity."
    )
    start: Pace = Field(
        description="Today's pace of the credit clock. At a pace of 1, issuers migrate and "
        "default as in the published matrix."
    )
    kappa: Kappa = Field(description="The speed of mean reversion of the pace, per year.")
    theta: Pace = Field(description="The long-run pace.")
    sigma: VolOfVol = Field(description="The volatility of the pace, a square-root process.")
    default_rates: dict[str, DefaultRate] = Field(
        default_factory=dict,
        description="Yearly default rates at a pace of 1, by rating, in place of the matrix's own.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        with within("default_rates"):
            for rating in self.default_rates:
                self.position(rating)
        return self

    @property
    def ratings(self) -> tuple[str, ...]:
        """The names of the ratings, without default."""
        return self.transitions.ratings

    def position(self, rating: str) -> int:
        """Return the row of a rating, and refuse one that the model does not have."""
        if rating not in self.ratings:
            raise unknown("rating", rating, self.ratings)
        return self.ratings.index(rating)

    @override
    def drivers(self) -> tuple[str, ...]:
        return ("",)

    def factors(self) -> tuple[str, ...]:
        """Return the names of the state variables: the pace π, and the clock ∫π."""
        return ("pace", "clock")

    def as_variance(self) -> Heston:
        """Return a Heston index whose variance is the pace, for Heston's schemes to step."""
        return Heston.model_construct(
            v0=self.start, kappa=self.kappa, theta=self.theta, sigma=self.sigma, rho=0.0
        )

    @override
    def variance_process(self) -> SquareRootProcess:
        return self.as_variance().variance_process()

    @override
    def stepping(self) -> Stepping:
        return Stepping.APPROXIMATE if self.has_random_variance() else Stepping.EXACT

    @override
    def is_certain(self, years: float) -> bool:
        return not self.has_random_variance()

    @override
    def starting_values(self) -> dict[str, float]:
        return {"pace": self.start, "clock": 0.0}

    @override
    def parameter_ranges(self) -> list[ParameterRange]:
        ranges = list(_CLOCK_RANGES)
        for rating, rate in zip(self.ratings, self.generator()[:, -1], strict=True):
            size = max(float(rate), _LEAST_DEFAULT_RATE)
            starts = (size / 2, 5 * size)
            ranges.append(
                ParameterRange(rating, 0.0, 10.0, starts, table=("default_rates",), rating=rating)
            )
        return ranges

    @override
    def value_of(self, path: KeyPath) -> float:
        """Return a parameter's value. A default rate that the table leaves out is history's."""
        if path[0] == "default_rates":
            return float(self.generator()[self.position(str(path[1])), -1])
        return super().value_of(path)

    def generator(self, historical: bool = False) -> Array:
        """Return the rates of migration a year at a pace of 1, as [rating, rating or default].

        The historical generator ignores `default_rates`.
        """
        return _generator(self.transitions, self._replaced_rates(historical))

    def survival(self, term: float, pace: ArrayLike) -> Array:
        """Return the chance of no default within `term` years, given the pace now.

        With G among the ratings alone, that is the row sums of E exp(G ∫π). `Spectrum.times` makes
        such a function of G from its value at each eigenvalue, and applies it to a vector.
        """
        spectrum, now = self._spectrum(), np.asarray(pace, float)
        level, slope = self._clock_transform(spectrum.values, term)
        exponents = _along_first_axis(level, now) + _along_first_axis(slope, now) * now
        return spectrum.times(_exp(exponents), np.ones(len(self.ratings)))

    def migrated(self, clock: ArrayLike, survival: Array, historical: bool = False) -> Array:
        """Return the mean survival of what each rating has become once the clock has moved so far.

        `survival` is by the rating reached. An issuer that has defaulted on the way counts as 0.
        """
        spectrum, moved = self._spectrum(historical), np.asarray(clock, float)
        return spectrum.times(_exp(_along_first_axis(spectrum.values, moved) * moved), survival)

    def discount(self, survival: Array) -> Array:
        """Return the price of a rated bond over the risk-free one, from its chance of survival."""
        return self.recovery + (1 - self.recovery) * survival

    def discounts(self, terms: ArrayLike) -> Array:
        """Return today's prices of rated bonds over the risk-free ones, as [rating, term]."""
        spectrum = self._spectrum()
        level, slope = self._clock_transform(spectrum.values[:, None], np.atleast_1d(terms))
        survival = spectrum.times(_exp(level + slope * self.start), np.ones(len(self.ratings)))
        return self.discount(survival)

    def spreads(self, curve: Curve, terms: ArrayLike) -> Array:
        """Return today's annually compounded zero rates less the risk-free, as [rating, term]."""
        years = np.atleast_1d(np.asarray(terms, float))
        return (1 + curve.zero_rate(years)) * np.expm1(-np.log(self.discounts(years)) / years)

    def _replaced_rates(self, historical: bool) -> _DefaultRates:
        return () if historical else tuple(self.default_rates.items())

    def _spectrum(self, historical: bool = False) -> Spectrum:
        return _spectrum(self.transitions, self._replaced_rates(historical))

    def _clock_transform(
        self, rate: np.ndarray, term: float | Array
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (a, b) with E exp(rate · ∫π) = exp(a + b π), for ∫π over the next `term` years.

        The rate is an eigenvalue of the generator, and may be complex. The formula is arranged so
        that nothing divides by κ or σ alone, either of which may be 0:

            b = rate · h/(1 − x),    a = 2κθ · rate/(γ + κ) · (term + h ln(1 − x)/x),

        with γ = √(κ² − 2σ² · rate), h = (1 − exp(−γ · term))/γ and x = (γ − κ) h/2.
        """
        kappa = self.kappa
        gamma = np.sqrt(kappa**2 - 2 * self.sigma**2 * rate.astype(complex))
        z = gamma * term
        decayed = term * _quotient(-np.expm1(-z), z, 1 - z / 2 + z * z / 6)
        x = (gamma - kappa) * decayed / 2
        logarithm = _quotient(-np.log(1 - x), x, 1 + x / 2 + x * x / 3)
        long_rate = 2 * kappa * self.theta * rate / (gamma + kappa) if kappa else 0 * rate
        level = long_rate * (term - decayed * logarithm)
        slope = rate * decayed / (1 - x)
        return (level, slope) if np.iscomplexobj(rate) else (level.real, slope.real)


def _quotient(above: np.ndarray, below: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return above / below, and its power series where both are near 0."""
    small = np.abs(below) < _SERIES_BELOW
    return np.where(small, series, above / np.where(small, 1.0, below))


def _along_first_axis(values: np.ndarray, other: Array) -> np.ndarray:
    """Return the values shaped to broadcast against `other` along a new first axis."""
    return values.reshape(-1, *[1] * other.ndim)


def _exp(x: np.ndarray) -> np.ndarray:
    """Return exp(x). The package's own vector exponential takes real numbers only."""
    return np.exp(x) if np.iscomplexobj(x) else exponential(x)


@lru_cache(maxsize=16)
def _historical_generator(transitions: Transitions) -> Array:
    return transitions.generator()


def _generator(transitions: Transitions, replaced: _DefaultRates) -> Array:
    """Return the historical generator with some ratings' rates of default replaced."""
    rates = _historical_generator(transitions).copy()
    for rating, rate in replaced:
        rates[transitions.ratings.index(rating), -1] = rate
    return with_diagonal(rates)


@lru_cache(maxsize=64)
def _spectrum(transitions: Transitions, replaced: _DefaultRates) -> Spectrum:
    """Return the eigenvalues and eigenvectors of the generator among the ratings."""
    return Spectrum.of(_generator(transitions, replaced)[:, :-1])
