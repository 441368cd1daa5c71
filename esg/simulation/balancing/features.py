"""Each path as a few hundred numbers, such that sets that agree in those agree in most payoffs.

Every series of `series.py` gives its level and some options on it, at each date. Those are cut down
to their principal components, first series by series and then all together. The sizes and the
whitening come from trials on liabilities like those of benchmarks/liabilities.py.

A balanced set is chosen from a larger pool of scenarios so that its features have nearly the pool's
means. A draw is a scenario, or an antithetic pair. The pilot is a separate sample, which fixes the
strikes and the components before the pool is seen.
"""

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
    """Fill out[date, payoff, draw] with each payoff on `level`, summed over a draw's scenarios.

    Kind 0 is the level itself, 1 a call and −1 a put, and these are multiplied by `unit`, such as
    the deflator. Kinds 2 and −2 are digitals, which are 1 above or below the strike and are not
    multiplied by it. `strikes` is [date, payoff].
    """
    scenarios_per_draw, paid = level.shape[1] // out.shape[2], np.empty(level.shape[1])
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
            if scenarios_per_draw == 2:
                for i in range(row.size):
                    row[i] = paid[2 * i] + paid[2 * i + 1]
            else:
                for i in range(row.size):
                    row[i] = paid[i]


@dataclass(frozen=True)
class _Payoffs:
    """The options on one series whose values serve as its raw features."""

    strikes: Array  # [date, payoff]
    kinds: Array

    @classmethod
    def at_quantiles(cls, series: Series) -> "_Payoffs":
        """Strike the options at a pilot's quantiles. A series with `tails` gets only digitals."""
        quantiles = (0, *series.quantiles)
        kinds = [0, *(1 if q > series.calls_from else -1 for q in series.quantiles)]
        if series.tails:
            quantiles, kinds = TAILS, [2 if q > 0.5 else -2 for q in TAILS]
        ordered = np.sort(series.level, axis=1)
        places = np.multiply(quantiles, ordered.shape[1]).astype(int)
        return cls(np.ascontiguousarray(ordered[:, places]), np.array(kinds, float))

    def of(self, series: Series, scenarios_per_draw: int) -> Singles:
        """Return the payoffs [date and payoff, draw], summed over each draw's scenarios."""
        out = np.empty(
            (*self.strikes.shape, series.level.shape[1] // scenarios_per_draw), np.float32
        )
        level, unit = np.ascontiguousarray(series.level), np.ascontiguousarray(series.unit)
        _payoffs(out, level, unit, self.strikes, self.kinds)
        return out.reshape(-1, out.shape[-1])


_Stage = tuple[_Payoffs, Singles, Singles]  # a series' payoffs, their means, and their components


@dataclass(frozen=True)
class Features:
    """The map from paths to features: each series' principal components, then the joint ones."""

    stages: list[_Stage]
    components: Singles

    @classmethod
    def fitted(cls, pilot: Paths, workers: Workers) -> "Features":
        """Find the components from a pilot, whose paths must not be among the pool's."""
        task, all_series = (
            partial(_series_components, scenarios_per_draw=pilot.run.scenarios_per_draw),
            _with_tails_apart(pilot),
        )
        stages_found: list[tuple[Singles, _Stage]] = []
        with np.errstate(all="ignore"):
            while batch := list(
                islice(all_series, 4 * workers.width)
            ):  # all would take much memory
                stages_found += workers.map(task, batch, "")
            # Of all the series' components, keep the BETWEEN with the largest variances.
            variances = np.sort(np.concatenate([variances for variances, _ in stages_found]))
            least = variances[-BETWEEN:][0] if len(variances) else 0.0
            stages = [
                (payoffs, mean, vectors[variances >= least])
                for variances, (payoffs, mean, vectors) in stages_found
            ]
        variances, vectors = principal(_scores(stages, pilot), FEATURES)
        return cls(stages, vectors * variances[:, None] ** -WHITENING)

    def of(self, paths: Paths) -> Singles:
        """Return the features [draw, feature] of some paths."""
        return _scores(self.stages, paths).T @ self.components.T


def _with_tails_apart(paths: Paths) -> Iterator[Series]:
    """Yield each series, and then its tails as a series of their own.

    Two small eigenproblems cost less than a large one.
    """
    for series in series_of(paths):
        yield series._replace(tails=False)
        if series.tails:
            yield series


@np.errstate(all="ignore")
def _series_components(series: Series, scenarios_per_draw: int) -> tuple[Singles, _Stage]:
    """Return the variances of one series' principal components, and the stage that gives them."""
    payoffs = _Payoffs.at_quantiles(series)
    values = payoffs.of(series, scenarios_per_draw)
    # Against the spread of single scenarios, so that what antithetic pairs cancel counts as 0.
    spread = np.nan_to_num(payoffs.of(series, 1).std(axis=1), posinf=0)
    mean = np.nan_to_num(values.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    varies = spread > 1e-4 * np.abs(mean[:, 0]) + 1e-30
    # Each payoff is standardised and weighted. The fourth root lets a series' total variance grow
    # only with the square root of its number of payoffs.
    scale = np.where(varies, series.weight / len(payoffs.kinds) ** 0.25 / spread, 0)
    variances, vectors = principal(np.nan_to_num((values - mean) * scale[:, None]), FEATURES)
    return variances, (payoffs, mean, vectors * scale)


def _scores(stages: list[_Stage], paths: Paths) -> Singles:
    """Return the scores [component, draw] of every series on its own principal components."""
    scenarios_per_draw, start = paths.run.scenarios_per_draw, 0
    scores = np.empty(
        (sum(len(stage[2]) for stage in stages), len(paths) // scenarios_per_draw), np.float32
    )
    with np.errstate(all="ignore"):
        for series, (payoffs, mean, vectors) in zip(_with_tails_apart(paths), stages, strict=True):
            if len(vectors):
                values = payoffs.of(series, scenarios_per_draw)
                values -= mean
                np.matmul(vectors, values, out=scores[start : start + len(vectors)])
                start += len(vectors)
    # What overflows is left unbalanced, which cannot bias the set.
    scores[~np.isfinite(scores)] = 0
    return scores


def principal(centred: Singles, most: int) -> tuple[Singles, Singles]:
    """Return the largest variances of centred values [variable, draw], and their directions.

    The directions are rows, and there are at most `most` of them.
    """
    covariance, basis = centred @ centred.T / centred.shape[1], None
    if len(covariance) > 1.5 * most:  # two rounds of subspace iteration, from the largest
        basis = covariance[:, np.argsort(-np.diag(covariance), kind="stable")[: most + most // 8]]
        basis = np.linalg.qr(covariance @ np.linalg.qr(basis).Q).Q
        covariance = basis.T @ covariance @ basis
    variances, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(variances > max(1e-6 * variances.max(initial=0), 1e-9))[::-1][:most]
    vectors = vectors[:, kept] if basis is None else basis @ vectors[:, kept]
    return variances[kept], np.ascontiguousarray(vectors.T)
