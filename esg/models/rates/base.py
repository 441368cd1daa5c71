"""Short-rate models in general, and the Gaussian ones as one linear system.

`RateModel` is any model whose bonds are exponential-affine in its factors. A subclass must say how
bonds and the deflator follow from the factors. It may also offer swaption prices, ranges for its
parameters and a volatility stress, and is then calibrated, stressed and validated like a built-in
model. `GaussianRates` derives the bonds and the prices from three matrices.

P(t, T) is the price at time t of the zero-coupon bond that pays 1 at T, and τ = T − t is its term.
The shift φ(t) is the deterministic part of the short rate, which makes the model fit today's curve.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from typing_extensions import override

from esg.errors import warn
from esg.market.curves.curve import Curve
from esg.market.curves.definition import CurveField
from esg.models.component import Component, NoClosedForm, Stepping
from esg.models.rates.swaps import FrozenSwaps, Swaptions
from esg.numerics.arrays import Array
from esg.numerics.linear_system import scaled_transitions, transition

# Takes rate models of one class, and returns normal volatilities as [model, swaption].
FastPricer = Callable[[Sequence[Any]], Array]

# Eigenvectors of a drift that span less volume than this are too near to parallel to serve as a
# basis. It is a judgement: a higher limit sends more trial points down the slower, general way.
_LEAST_VOLUME = 1e-3
_SEARCH_STARTS = 8  # two-factor rates have several local minima


class HistoryKeys(NamedTuple):
    """The keys that `esg estimate` fits, for a Gaussian model of one or two factors."""

    reversions: tuple[str, ...]  # each factor's mean reversion
    volatilities: tuple[str, ...]  # the volatility of each factor's own driver
    correlations: tuple[str, ...] = ()  # that of two drivers
    symmetric: bool = False  # whether two factors enter the short rate alike, as in G2++

    @property
    def scales(self) -> tuple[str, ...]:
        """The keys that set the covariance of the factors' shocks."""
        return self.volatilities + self.correlations

    @property
    def names(self) -> tuple[str, ...]:
        """All the keys."""
        return self.reversions + self.scales


class LinearEquations(NamedTuple):
    """The coefficients of dX = (A X + c) dt + B √v dW, for all the factors X of some rates.

    The variance v is the rates' `variance_process()`, or 1 if they have none.
    """

    drift: Array  # A, as [factor, factor]
    constant: Array  # c
    loadings: Array  # B, as [factor, driver]


class RateModel(Component):
    """A short rate r = φ(t) + h·X fitted to a curve, with bonds that are affine in X.

    A factor that does not enter the short rate, such as a variance, has a weight of 0.
    """

    curve: CurveField = Field(description="Today's curve, which the model fits exactly.")

    def factors(self) -> tuple[str, ...]:
        """Return the names of the state variables X."""
        raise NotImplementedError

    def weights(self) -> Array:
        """Return h, the weight of each factor in the short rate."""
        raise NotImplementedError

    def shift(self, times: ArrayLike) -> Array:
        """Return φ(t) at each time."""
        raise NotImplementedError

    def integrated_shift(self, times: ArrayLike) -> Array:
        """Return ∫φ from 0 to each time, so that the deflator is exp(−∫φ − ∫h·X)."""
        raise NotImplementedError

    def bond_coefficients(self, times: ArrayLike, terms: ArrayLike) -> tuple[Array, Array]:
        """Return a[time, term] and b[term, factor] with P(t, t + τ) = exp(a − b·X(t))."""
        raise NotImplementedError

    @override
    def has_state(self) -> bool:
        return bool(self.factors())

    def as_gaussian(self) -> "GaussianRates | None":
        """Return these rates as a linear Gaussian system, or None if they are not one.

        Real-world views, moment matching, some control variates and the formulas for options on
        indices need the normal distribution of the factors.
        """
        return None

    def gaussian_part(self) -> "GaussianRates | None":
        """Return the Gaussian rates that these become when their variance is held at its mean.

        These rates are those with each volatility multiplied by √v, for the `variance_process()` v,
        whose mean is 1. Their factors and drivers are the first of this model's, under the same
        names. They stand in where an approximation will do: in a calibration that simulation then
        corrects, and in the weights of a control variate. The result is None if there are none.
        """
        return self.as_gaussian()

    def with_certain_variance(self) -> Self:
        """Return rates with the same drivers and factors that move as `gaussian_part()` does."""
        return self

    def convexity_matrices(self) -> Array | None:
        """Return the matrix that each factor adds to the convexity U, as [factor, row, row].

        U is the covariance that the factors of `gaussian_part()` have accumulated along a path,
        less its mean. Control variates need it for rates that are not Gaussian themselves, and do
        without if the result is None.
        """
        return None

    def linear_equations(self, t: float) -> LinearEquations | None:
        """Return the equations of the factors just after time t, or None if they are not linear."""
        return None

    @override
    def has_linear_moments(self) -> bool:
        return self.linear_equations(0.0) is not None

    def log_deflator_variance(self, times: ArrayLike) -> Array | None:
        """Return the variance of ∫r from 0 to each time, or None if it is not known."""
        return None

    def swaption_time_values(self, swaptions: Swaptions) -> Array:
        """Return today's price of whichever is out of the money, the payer or the receiver.

        The result has one price for each swaption, on a notional of 1; that for an expiry of 0 is
        not used. Caplets are priced here too, as swaps of one period that is shorter than a year. A
        model with no formula raises `NoClosedForm`, as the default does.
        """
        raise self.no_closed_form()

    def formula_error(self) -> float:
        """Return how far its swaption and bond option prices may be off, as a share of the price.

        That is at the money. It is 0 if the formulas are exact, and only then may a price serve as
        the known mean of a control variate.
        """
        return 0.0

    def fast_swaption_pricer(self, expiry: Array, tenor: Array, strike: Array) -> FastPricer | None:
        """Return a quick approximation of these swaptions' normal volatilities, or None.

        A calibration calls it with many models on this curve at once, to find where to look.
        Without it, the whole search runs on `swaption_time_values`.
        """
        return None

    def fast_caplet_pricer(self, caplets: Swaptions) -> FastPricer | None:
        """Return the same as `fast_swaption_pricer`, for swaps of a single period."""
        return None

    def search_starts(self) -> int:
        """Return how many starting points a calibration tries besides the model file's values."""
        return _SEARCH_STARTS

    def bond_option_prices(
        self, kind: ArrayLike, expiry: float, maturity: float, strike: ArrayLike
    ) -> Array:
        """Return today's price of a "call" or "put" on the bond that pays 1 at `maturity`."""
        raise self.no_closed_form()

    def no_closed_form(self) -> NoClosedForm:
        """Return the error for a price that this model has no formula for."""
        return NoClosedForm(f"{self.model} rates have no closed form", "value by simulation")

    def with_scaled_volatility(self, factor: float) -> Self | None:
        """Return a copy whose rates are `factor` times as volatile, or None if it cannot.

        The copy need not be checked, since the stress checks the whole model afterwards. The
        default serves plug-ins of release 0.2.0: it scales each key whose name starts with "sigma",
        and warns, because such a key could as well be a vol-of-vol.
        """
        keys = [key for key in type(self).model_fields if key.startswith("sigma")]
        if not keys:
            return None if self.drivers() else self
        warn(
            f"the rate model '{self.model}' does not say how its volatility scales, so esg went by "
            f"the names of its keys and scaled {', '.join(keys)}; check that this is right, and "
            "give the model a method with_scaled_volatility"
        )
        return self.with_scaled_keys(factor, *keys)

    def with_scaled_keys(self, factor: float, *keys: str) -> Self:
        """Return an unchecked copy in which each of these keys is multiplied by the factor."""
        return self.model_copy(update={key: getattr(self, key) * factor for key in keys})


class GaussianRates(RateModel):
    """Rates with dX = A X dt + g B dW from X(0) = 0. A model gives A, B and h; all else follows.

    The factor g(t) is `volatility_scale()`, which is 1 unless the model gives another.

    With I = ∫h·X as a last state and V its variance, ∫φ = −ln P(0, t) + V(t)/2. So the curve
    is never differentiated, and the deflator and the bonds are exact at any step size.
    """

    def drift(self) -> Array:
        """Return A, as [factor, factor]."""
        raise NotImplementedError

    def loadings(self) -> Array:
        """Return B, as [factor, driver]. Those of `at(t)` include the scale at time t."""
        raise NotImplementedError

    def system(self) -> tuple[Array, Array]:
        """Return A and B of the longer state (X, I)."""
        size = len(self.factors())
        drift = np.zeros((size + 1, size + 1))
        drift[:size, :size] = self.drift()
        drift[size, :size] = self.weights()
        return drift, np.vstack([self.loadings(), np.zeros((1, len(self.drivers())))])

    def transitions(self, times: ArrayLike) -> tuple[Array, Array]:
        """Return exp(A t) and the covariance of (X, I) at time t, each as [time, state, state]."""
        drift, loadings = self.system()
        diffusion = loadings @ self.own_correlation() @ loadings.T
        spans = np.atleast_1d(np.asarray(times, float))
        system = drift.tobytes(), diffusion.tobytes(), len(drift)
        scale = self.volatility_scale()
        return scaled_transitions(*system, spans.tobytes(), scale.times, scale.values)

    def innovation_covariances(self, times: Array) -> Array:
        """Return the covariance that each period adds to (X, I), as [period, state, state].

        The times are equally spaced from 0. A period may hold a change of the scale.
        """
        drift, loadings = self.system()
        diffusion = loadings @ self.own_correlation() @ loadings.T
        period, scale = float(times[1]), self.volatility_scale()
        whole_period = transition(drift, diffusion, period)[1]
        added = np.array([scale.at(start) ** 2 * whole_period for start in times[:-1]])
        for change, step in zip(scale.times, np.diff(np.square(scale.values)), strict=True):
            for position in np.flatnonzero((times[:-1] < change) & (change < times[1:])):
                time_left = times[position + 1] - change
                added[position] += step * transition(drift, diffusion, time_left)[1]
        return added

    def covariance(self, times: ArrayLike) -> Array:
        """Return the covariance of (X, I) at each time. Their mean is 0 in their own currency."""
        return self.transitions(times)[1]

    def durations(self, terms: ArrayLike) -> Array:
        """Return b(τ) = −∂ ln P/∂X, as [term, factor]."""
        return self.transitions(terms)[0][:, -1, :-1]

    def zero_rate_loadings(self, terms: Array) -> Array:
        """Return b(τ)/τ, which is how each continuous zero rate moves with X, as [term, factor].

        A fit to history asks for thousands, so the built-in models give closed forms.
        """
        return self.durations(terms) / terms[:, None]

    def history_keys(self) -> HistoryKeys | None:
        """Return the keys that a history of zero curves can estimate, or None if it can none."""
        return None

    def forward_mean(self, t: float, maturity: float) -> Array:
        """Return the mean of X(t) under the forward measure of a bond due at `maturity` ≥ t."""
        covariance = self.covariance(t)[0]
        return -(covariance[:-1, -1] + covariance[:-1, :-1] @ self.durations(maturity - t)[0])

    def short_rate_variance(self, times: ArrayLike) -> Array:
        """Return the variance of r at each time. Its mean is `shift`."""
        return self.covariance(times)[:, :-1, :-1] @ self.weights() @ self.weights()

    @override
    def shift(self, times: ArrayLike) -> Array:
        # φ(t) = f(0, t) + V′(t)/2 for today's forward rate f, and V′/2 is Cov(h·X, I).
        return self.curve.forward(times) + self.covariance(times)[:, :-1, -1] @ self.weights()

    @override
    def integrated_shift(self, times: ArrayLike) -> Array:
        return self.covariance(times)[:, -1, -1] / 2 - self.curve.log_discount(times)

    @override
    def bond_coefficients(self, times: ArrayLike, terms: ArrayLike) -> tuple[Array, Array]:
        start = np.atleast_1d(np.asarray(times, float))[:, None]
        covariance, b = self.covariance(times), self.durations(terms)
        # V(t + τ) − V(t) − V(τ), written so that no two large variances are subtracted.
        convexity = np.einsum("ki,tij,kj->tk", b, covariance[:, :-1, :-1], b)
        convexity += 2 * np.einsum("ti,ki->tk", covariance[:, :-1, -1], b)
        end = start + np.atleast_1d(np.asarray(terms, float))
        return self.curve.log_discount(end) - self.curve.log_discount(start) - convexity / 2, b

    @override
    def as_gaussian(self) -> Self:
        return self

    @override
    def log_deflator_variance(self, times: ArrayLike) -> Array:
        return self.covariance(times)[:, -1, -1]

    @override
    def stepping(self) -> Stepping:
        return Stepping.BY_RATE_SCHEME if self.factors() else Stepping.EXACT

    @override
    def is_certain(self, years: float) -> bool:
        pieces = self.volatility_scale().pieces()
        is_scaled_to_zero = not any(factor for start, _, factor in pieces if start < years)
        return is_scaled_to_zero or not np.any(self.loadings())

    @override
    def starting_values(self) -> dict[str, float]:
        return dict.fromkeys(self.factors(), 0.0)

    @override
    def linear_equations(self, t: float) -> LinearEquations:
        return LinearEquations(self.drift(), np.zeros(len(self.factors())), self.at(t).loadings())

    @override
    def without_market_prices(self) -> Self:
        return self.replace(curve=Curve.flat(0.0))

    @override
    def bond_option_prices(
        self, kind: ArrayLike, expiry: float, maturity: float, strike: ArrayLike
    ) -> Array:
        from esg.models.prices.formulas import black  # slow to import

        b = self.durations(maturity - expiry)[0]
        variance = max(float(b @ self.covariance(expiry)[0, :-1, :-1] @ b), 0.0)
        near, far = self.curve.discount([expiry, maturity])
        return near * black(kind, far / near, strike, math.sqrt(variance), 1.0)

    @override
    def swaption_time_values(self, swaptions: Swaptions) -> Array:
        from esg.models.rates import gaussian_swaptions  # slow to import

        if len(self.factors()) > 2:
            raise NoClosedForm("swaptions have no closed form in more than two factors")
        covariances = self.covariance(swaptions.dates)[:, :-1, :-1]
        durations = self.durations(swaptions.terms)
        return gaussian_swaptions.time_values(swaptions, durations, covariances)

    @override
    def fast_swaption_pricer(self, expiry: Array, tenor: Array, strike: Array) -> FastPricer:
        return partial(_frozen_volatilities, FrozenSwaps(self.curve, expiry, tenor.astype(int)))

    @override
    def fast_caplet_pricer(self, caplets: Swaptions) -> FastPricer:
        swaps = FrozenSwaps(self.curve, caplets.expiry, caplets.tenor, caplets.period)
        return partial(_frozen_volatilities, swaps)


def _frozen_volatilities(swaps: FrozenSwaps, models: Sequence[GaussianRates]) -> Array:
    """Return normal volatilities as [model, swaption], with each swap rate linear in the factors.

    Along the eigenvectors of a drift its exponential is a plain one, so all the models are done
    at once. If any drift has no good real eigenvectors, all take the general way, one by one.
    """
    from scipy.special import exprel  # slow to import

    roots, vectors = np.linalg.eig([rates.drift() for rates in models])
    if np.iscomplexobj(roots) or np.abs(np.linalg.det(vectors)).min() < _LEAST_VOLUME:
        durations = np.array([rates.durations(swaps.terms) for rates in models])
        covariance = np.array([rates.covariance(swaps.dates)[:, :-1, :-1] for rates in models])
        return swaps.volatilities(durations, covariance)
    # In that basis, with the eigenvalues λ, a duration is h (exp(λτ) − 1)/λ. A covariance is the
    # diffusion's entry times (exp(s t) − 1)/s, where s is the sum of the two factors' λ.
    loadings = np.linalg.solve(vectors, [rates.loadings() for rates in models])
    correlations = [rates.own_correlation() for rates in models]
    diffusion = loadings @ correlations @ loadings.transpose(0, 2, 1)
    weights = np.array([rates.weights() for rates in models])[:, None] @ vectors
    terms, dates = swaps.terms[:, None], swaps.dates[:, None, None]
    durations = weights * terms * exprel(roots[:, None] * terms)
    sums = (roots[:, :, None] + roots[:, None, :])[:, None]
    # Each change of g² adds a multiple of that over the time from the change to the expiry.
    scales = [rates.volatility_scale() for rates in models]
    changes = np.diff(np.square([scale.values for scale in scales]), prepend=0.0)
    covariance = np.zeros((len(models), len(dates), *diffusion.shape[1:]))
    for start, change in zip((0.0, *scales[0].times), changes.T, strict=True):
        spans = np.maximum(dates - start, 0.0)
        covariance += (diffusion * change[:, None, None])[:, None] * spans * exprel(sums * spans)
    return swaps.volatilities(durations, covariance)
