"""Each path as a few hundred numbers, such that sets that agree in those agree in most payoffs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.scenarios.paths import Paths
from esg.scenarios.workers import Workers
from esg.simulation.balancing.series import Series, series_of

Singles = NDArray[np.float32]

FEATURES = 800
BETWEEN = 2400  # what all series together keep, before their joint principal components
WHITENING = 0.12  # each component is divided by its variance to this power
TAILS = (0.005, 0.025, 0.1, 0.9, 0.975, 0.995)


@kernel
def _payoffs(out: Singles, level: Array, unit: Array, strikes: Array, kinds: Array) -> None:
    """out[date, payoff, draw], summed over twins. Kinds: 0 the level, ±1 options, ±2 digitals."""
    twins, paid = level.shape[1] // out.shape[2], np.empty(level.shape[1])
    for date in range(out.shape[0]):
        x, u = level[date], unit[date]
        for k in range(kinds.size):
            strike, kind, row = strikes[date, k], kinds[k], out[date, k]
            if kind == 0:
                for i in range(x.size):
                    paid[i] = u[i] * x[i]
            elif abs(kind) == 1:
                for i in range(x.size):
                    paid[i] = u[i] * max(kind * (x[i] - strike), 0.0)
            else:
                for i in range(x.size):
                    paid[i] = 1.0 if kind * (x[i] - strike) > 0 else 0.0
            if twins == 2:
                for i in range(row.size):
                    row[i] = paid[2 * i] + paid[2 * i + 1]
            else:
                for i in range(row.size):
                    row[i] = paid[i]


@dataclass(frozen=True)
class _Payoffs:
    strikes: Array  # [date, payoff]
    kinds: Array

    @classmethod
    def at_quantiles(cls, series: Series) -> "_Payoffs":
        """With `tails`, only those; see `_apart`."""
        quantiles = (0, *series.quantiles)
        kinds = [0, *(1 if q > series.calls_from else -1 for q in series.quantiles)]
        if series.tails:
            quantiles, kinds = TAILS, [2 if q > 0.5 else -2 for q in TAILS]
        ordered = np.sort(series.level, axis=1)
        places = np.multiply(quantiles, ordered.shape[1]).astype(int)
        return cls(np.ascontiguousarray(ordered[:, places]), np.array(kinds, float))

    def of(self, series: Series, twins: int) -> Singles:
        """[date and payoff, draw]."""
        out = np.empty((*self.strikes.shape, series.level.shape[1] // twins), np.float32)
        level, unit = np.ascontiguousarray(series.level), np.ascontiguousarray(series.unit)
        _payoffs(out, level, unit, self.strikes, self.kinds)
        return out.reshape(-1, out.shape[-1])


_Stage = tuple[_Payoffs, Singles, Singles]  # a series' payoffs, their means, and their components


@dataclass(frozen=True)
class Features:
    """Principal components of each series' payoffs, and then of those of all series."""

    stages: list[_Stage]
    components: Singles

    @classmethod
    def fitted(cls, pilot: Paths, workers: Workers) -> "Features":
        task, every = partial(_own_components, twins=pilot.run.twins), _apart(pilot)
        found: list[tuple[Singles, _Stage]] = []
        with np.errstate(all="ignore"):
            while some := list(islice(every, 4 * workers.width)):  # all would take much memory
                found += workers.map(task, some, "")
            variances = np.sort(np.concatenate([variances for variances, _ in found]))
            least = variances[-BETWEEN:][0] if len(variances) else 0.0
            stages = [
                (payoffs, mean, vectors[variances >= least])
                for variances, (payoffs, mean, vectors) in found
            ]
        variances, vectors = _principal(_scores(stages, pilot), FEATURES)
        return cls(stages, vectors * variances[:, None] ** -WHITENING)

    def of(self, paths: Paths) -> Singles:
        """[draw, feature]."""
        return _scores(self.stages, paths).T @ self.components.T


def _apart(paths: Paths) -> Iterator[Series]:
    """A series' tails on their own, since two small eigenproblems cost less than a large one."""
    for series in series_of(paths):
        yield series._replace(tails=False)
        if series.tails:
            yield series


@np.errstate(all="ignore")
def _own_components(series: Series, twins: int) -> tuple[Singles, _Stage]:
    payoffs = _Payoffs.at_quantiles(series)
    values = payoffs.of(series, twins)
    # Against the spread without twins, so that what they cancel counts for nothing.
    spread = np.nan_to_num(payoffs.of(series, 1).std(axis=1), posinf=0)
    mean = np.nan_to_num(values.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    varies = spread > 1e-4 * np.abs(mean[:, 0]) + 1e-30
    scale = np.where(varies, series.weight / len(payoffs.kinds) ** 0.25 / spread, 0)
    variances, vectors = _principal(np.nan_to_num((values - mean) * scale[:, None]), FEATURES)
    return variances, (payoffs, mean, vectors * scale)


def _scores(stages: list[_Stage], paths: Paths) -> Singles:
    """[component, draw]."""
    twins, start = paths.run.twins, 0
    scores = np.empty((sum(len(stage[2]) for stage in stages), len(paths) // twins), np.float32)
    with np.errstate(all="ignore"):
        for series, (payoffs, mean, vectors) in zip(_apart(paths), stages, strict=True):
            if len(vectors):
                values = payoffs.of(series, twins)
                values -= mean
                np.matmul(vectors, values, out=scores[start : start + len(vectors)])
                start += len(vectors)
    # What overflows is left unbalanced, which cannot bias the set.
    scores[~np.isfinite(scores)] = 0
    return scores


def _principal(centred: Singles, most: int) -> tuple[Singles, Singles]:
    """The largest variances of [variable, draw], and their directions as rows."""
    covariance, basis = centred @ centred.T / centred.shape[1], None
    if len(covariance) > 1.5 * most:  # two rounds of subspace iteration, from the largest
        basis = covariance[:, np.argsort(-np.diag(covariance), kind="stable")[: most + most // 8]]
        basis = np.linalg.qr(covariance @ np.linalg.qr(basis).Q).Q
        covariance = basis.T @ covariance @ basis
    variances, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(variances > max(1e-6 * variances.max(initial=0), 1e-9))[::-1][:most]
    vectors = vectors[:, kept] if basis is None else basis @ vectors[:, kept]
    return variances[kept], np.ascontiguousarray(vectors.T)
