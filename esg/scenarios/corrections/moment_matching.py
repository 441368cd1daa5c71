"""Moment matching at each output date: Singor (2009), section 5.2.3.

- Gaussian rates get their true means and covariances; the nominal ones together with ∫r.
- A variance gets its true mean and variance, by a rising map that keeps it non-negative.
- A log-normal index gets the true mean and variance of its deflated log.

Deflated values of the other indices are left as they were.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from esg.errors import warn
from esg.models.model import Model
from esg.models.moments import factor_law, variance_is_pulled
from esg.models.names import column, index_column
from esg.models.rates import GaussianRates
from esg.numerics.arrays import Array
from esg.numerics.vector_maths import exponential, logarithm
from esg.scenarios.columns import credit_index_columns
from esg.scenarios.corrections.base import Correction, Factors
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run

FLAT = 1e-10  # a variance whose squared coefficient of variation is below this is a constant


class MomentMatching(Correction):
    def __init__(self, run: Run, model: Model) -> None:
        super().__init__(run, model)
        times = run.times
        # Each Gaussian vector's true mean [row, date, 1] and covariance [date, row, row].
        self.laws: dict[str, tuple[Array, Array]] = {}
        self.unmatched = []
        for name, rates in model.rates().items():
            law = factor_law(model, name, times)
            if law is None:
                self.unmatched.append(f"the {name} rates")
            elif name == "nominal" and isinstance(rates, GaussianRates) and rates.factors():
                covariance = rates.covariance(times)
                self.laws[name] = np.zeros((covariance.shape[1], len(times), 1)), covariance
            elif rates.factors():
                self.laws[name] = law[0].T[:, :, None], law[1]
        for name, asset in model.assets.items():
            variance = asset.lognormal_variance(times)
            if variance is not None and not model.currency_of(name):
                self.laws[name] = -variance[None, :, None] / 2, variance[:, None, None]
        self.variances = {
            column(name, factor): (mean[:, None], variance[:, None])
            for name, index in model.indices().items()
            if not variance_is_pulled(model, name)
            for factor, (mean, variance) in index.factor_moments(times).items()
        }
        self.unmatched += [
            f"the variance of {name}" for name in model.indices() if variance_is_pulled(model, name)
        ]
        self.shift = model.nominal.integrated_shift(times)[:, None]

    def _centred(self, paths: Paths, name: str) -> Array:
        """A Gaussian vector [row, date, scenario], less its true mean."""
        if name in self.model.assets:
            deflated = paths.deflator() * paths.total_return(name) / self.model.assets[name].spot
            rows = logarithm(deflated)[None]
        elif name == "nominal":
            integral = -logarithm(paths.deflator()) - self.shift
            rows = np.concatenate([paths.factors(), integral[None]])
        else:
            rows = paths.factors(name)
        return rows - self.laws[name][0]

    def terms(self, paths: Paths) -> Iterator[tuple[str, Array]]:
        for name in self.laws:
            rows = self._centred(paths, name)
            yield f"{name}.mean", rows
            yield f"{name}.products", rows[:, None] * rows[None]
        for name in self.variances:
            v = paths.values[name]
            square = v * v
            yield name, np.array([v, square, square * v, square * square])

    def fit(self, means: Mapping[str, Array]) -> Factors:
        for name in self.unmatched:
            warn(
                f"moment_matching leaves {name} unmatched, since those moments have no closed "
                "form in this model"
            )
        factors: Factors = {}
        for name, (_, wanted) in self.laws.items():
            mean = means[f"{name}.mean"]
            sample = means[f"{name}.products"] - mean[:, None] * mean[None]
            matrix = _recolouring(sample.transpose(2, 3, 0, 1), wanted[:, None])
            factors[f"{name}.mean"], factors[f"{name}.matrix"] = mean, matrix.transpose(2, 3, 0, 1)
        for name, (mean, variance) in self.variances.items():
            factors[name] = _quadratic_map(name, means[name], mean, variance)
        return factors

    def apply(self, paths: Paths, factors: Factors) -> Paths:
        moved = {}
        for name in self.laws:
            rows = self._centred(paths, name) - paths.spread(factors[f"{name}.mean"])
            moved[name] = _times(paths.spread(factors[f"{name}.matrix"]), rows)
        variances = {}
        for name in self.variances:
            (constant, linear, square), v = paths.spread(factors[name]), paths.values[name]
            variances[name] = constant + v * (linear + v * square)
        return self._rebuilt(paths, moved, variances)

    def undo(self, paths: Paths, factors: Factors) -> Paths:
        moved = {}
        for name in self.laws:
            matrix = factors[f"{name}.matrix"].transpose(2, 3, 0, 1)
            inverse = np.linalg.inv(matrix).transpose(2, 3, 0, 1)
            rows = _times(paths.spread(inverse), self._centred(paths, name))
            moved[name] = rows + paths.spread(factors[f"{name}.mean"])
        variances = {}
        for name in self.variances:
            constant, linear, square = paths.spread(factors[name])
            rest = np.maximum(paths.values[name] - constant, 0.0)  # below 0 by rounding only
            root = linear + np.sqrt(linear**2 + 4 * square * rest)
            variances[name] = _ratio(2 * rest, root)
        return self._rebuilt(paths, moved, variances)

    def _rebuilt(
        self, paths: Paths, moved: Mapping[str, Array], changed: dict[str, Array]
    ) -> Paths:
        for name, rates in self.model.rates().items():
            if name in moved:
                rows = moved[name] + self.laws[name][0]
                changed |= {column(name, f): rows[i] for i, f in enumerate(rates.factors())}
        deflator = paths.deflator()
        if "nominal" in moved:
            deflator = changed["deflator"] = exponential(-moved["nominal"][-1] - self.shift)
        # What is counted abroad follows through its exchange rate.
        at_home = {
            index_column(n): n for n in self.model.indices() if not self.model.currency_of(n)
        }
        for key in (*at_home, *credit_index_columns(self.run, self.model)):
            if (name := at_home.get(key, "")) in moved:
                log = moved[name][0] + self.laws[name][0][0]
                deflated = self.model.index(name).spot * exponential(log)
            else:
                deflated = paths.deflator() * paths.values[key]
            changed[key] = deflated / deflator
        for key, values in changed.items():
            values[0] = paths.values[key][0]  # time 0 is exact already
        return replace(paths, values={**paths.values, **changed})


def _times(matrix: Array, rows: Array) -> Array:
    """A lower-triangular matrix times a vector, for each date and scenario."""
    return np.array([sum(matrix[i, j] * rows[j] for j in range(i + 1)) for i in range(len(rows))])


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)


def _recolouring(sample: Array, wanted: Array) -> Array:
    """The lower-triangular T with T · sample · Tᵀ = wanted, for stacks of matrices.

    A direction in which the model has no variance of its own is left alone.
    """
    deviation = np.sqrt(np.maximum(np.diagonal(wanted, axis1=-2, axis2=-1), 0.0))
    deviation = np.where(deviation > 0, deviation, 1.0)
    scale = deviation[..., :, None] * deviation[..., None, :]
    sample, wanted = sample / scale, np.broadcast_to(wanted / scale, sample.shape).copy()
    have, want = np.zeros((2, *sample.shape))
    for j in range(sample.shape[-1]):
        rests = [
            matrix[..., j:, j] - np.einsum("...ik,...k->...i", root[..., j:, :j], root[..., j, :j])
            for matrix, root in ((sample, have), (wanted, want))
        ]
        live = (rests[0][..., :1] > 1e-12) & (rests[1][..., :1] > 1e-10)
        for rest, root in zip(rests, (have, want), strict=True):
            pivot = np.sqrt(np.where(live, rest[..., :1], 1.0))
            root[..., j:, j] = np.where(live, rest / pivot, np.eye(rest.shape[-1])[0])
    unit = np.tril(want @ np.linalg.inv(have))
    return unit * deviation[..., :, None] / deviation[..., None, :]


def _quadratic_map(name: str, powers: Array, mean: Array, variance: Array) -> Array:
    """Non-negative (c₀, c₁, c₂) such that c₀ + c₁ v + c₂ v² has the given mean and variance.

    The thesis's affine map goes negative when it must widen the sample. So v, scaled to mean 1,
    is blended with a constant to narrow it, and with its scaled square to widen it.
    """
    m1, m2, m3, m4 = powers
    wanted = _ratio(variance, mean**2) + np.zeros_like(m1)
    have = _ratio(m2, m1**2) - 1
    random = (wanted > FLAT) & (have > FLAT)
    kept = np.where(random, np.sqrt(np.minimum(_ratio(wanted, have), 1.0)), 1.0)
    # The blend's squared coefficient of variation is have + 2 · slope · w + bend · w².
    cross = _ratio(m3, m1 * m2) - 1
    slope, bend = cross - have, _ratio(m4, m2**2) - 1 - 2 * cross + have
    gap = np.where(random, np.maximum(wanted - have, 0.0), 0.0)
    weight = _ratio(gap, slope + np.sqrt(np.maximum(slope**2 + bend * gap, 0.0)))
    missed = (weight > 1) | ((wanted > 10 * FLAT) & ~random)
    if m1.shape[-1] == 1 and missed.any():
        warn(
            f"moment_matching: {name} has too few scenarios away from 0 to reach its true "
            f"variance, at {missed.sum()} dates; use more scenarios"
        )
    weight = np.minimum(weight, 1.0)
    constant = np.where(m1 > 0, 1 - kept, 1.0)
    return mean * np.array([constant, _ratio(kept * (1 - weight), m1), _ratio(weight, m2)])
