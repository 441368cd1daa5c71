"""The first two moments of a model's state, from its equations and without any scheme.

The state Y holds the rate factors, the log deflator, and each index's deflated log and variance.
It follows dY = (A Y + b) dt + B g dW, where g is 1 or √v. So its surprise over a period,
Y′ − E[Y′ | Y], has the covariance ∫ exp(A u) B (C ∘ E[g gᵀ]) Bᵀ exp(A u)ᵀ du.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from esg.models.heston import Heston
from esg.models.index import BlackScholes
from esg.models.model import Model
from esg.models.rates import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.allowances import has_random_variance
from esg.validation.holdings import displacement
from esg.validation.root_variance import Roots

_NODES, _WEIGHTS = leggauss(6)


@dataclass(frozen=True)
class Row:
    """One entry of the state."""

    name: str
    kind: str  # "factor", "deflator", "index" or "variance"
    column: str
    components: tuple[str, ...]  # that it depends on, its own first
    underlying: str = ""


def state_rows(model: Model) -> list[Row]:
    """Those whose law is known. The user's own components, and what they drive, are left out."""
    rows = []
    known = BlackScholes | Heston
    if isinstance(model.nominal, GaussianRates):
        rows.append(Row("log deflator", "deflator", "deflator", ("nominal",)))
        rows += _factor_rows(model, "nominal")
    real = isinstance(model.real, GaussianRates) and isinstance(model.inflation, known | None)
    if real:
        rows += _factor_rows(model, "real")
    for name, index in model.indices().items():
        cpi = name == "cpi"
        if isinstance(index, known) and (real or not cpi) and not displacement(model, name):
            column, own = (
                ("cpi", ("inflation", "real")) if cpi else (f"{name}_total_return", (name,))
            )
            rows.append(Row(f"log deflated {name}", "index", column, own, name))
        if isinstance(index, Heston):
            column = f"{name}_variance"
            rows.append(Row(column, "variance", column, ("inflation" if cpi else name,), name))
    return rows


def _factor_rows(model: Model, rates: str) -> list[Row]:
    columns = [f"{rates}_{factor}" for factor in model.rates()[rates].factors()]
    return [Row(column, "factor", column, (rates,)) for column in columns]


def state(paths: Paths, rows: list[Row]) -> Array:
    """[row, date, scenario]."""
    values = np.empty((len(rows), *paths.deflator().shape))
    for out, row in zip(values, rows, strict=True):
        out[:] = paths.values[row.column]
        if row.kind == "index":
            out *= paths.deflator() / paths.model.index(row.underlying).spot
        if row.kind in ("index", "deflator"):
            np.log(out, out=out)
    return values


class _Kernel(NamedTuple):
    """What a span with constant parameters does, with its quadrature nodes along the first axis."""

    move: Array
    lags: Array  # from each node to the end of the span
    weights: Array
    loadings: Array  # exp(A u) B
    constant: Array
    pull: Array  # the real rates' drift for a unit of inflation volatility
    jumps: Array
    correlation: Array


class Law:
    """With `stepped`, E √v is raised to the most that a scheme's steps are allowed to make it."""

    def __init__(self, run: Run, model: Model, rows: list[Row], stepped: bool = False) -> None:
        self.run, self.model, self.rows, self.stepped = run, model, rows, stepped
        size, times = len(rows), run.times
        # What the fit to the curves adds to each row is known at any date, so it is kept apart.
        shifts = np.zeros((len(times), size))
        mean, covariance = np.zeros(size), np.zeros((size, size))
        for i, row in enumerate(rows):
            if row.kind == "deflator" or row.column == "cpi":
                rates = model.rates()["real" if row.underlying else "nominal"]
                shifts[:, i] = -rates.integrated_shift(times)
            elif row.kind == "variance":
                mean[i] = model.index(row.underlying).factor_moments(0.0)["variance"][0]
        self.mean, self.variance = shifts[1:].copy(), np.zeros((run.periods, size))
        self.constants = np.diff(shifts, axis=0)  # E[Y′ | Y] = moves · Y + constants
        self.moves: dict[tuple[int, int], Array] = {}  # the entries that are not 0, by period
        self.surprise = np.zeros((size, size))  # its covariance, averaged over the periods
        self.real_drift = np.zeros(size)  # what inflation adds in a period, likewise averaged
        for k, (move, constant, real_drift, added) in enumerate(self._periods()):
            mean = move @ mean + constant + real_drift
            covariance = move @ covariance @ move.T + added
            self.mean[k] += mean
            self.variance[k] = np.maximum(np.diag(covariance), 0.0)
            self.constants[k] += constant + real_drift
            self.surprise += added / run.periods
            self.real_drift += real_drift / run.periods
            for i, j in np.argwhere(np.abs(move) > 1e-15).tolist():
                if (i, j) not in self.moves:
                    self.moves[i, j] = np.zeros(run.periods)
                self.moves[i, j][k] = move[i, j]

    def surprises(self, values: Array) -> Array:
        """[row, period, scenario], from the state."""
        result = values[:, 1:] - self.constants.T[:, :, None]
        for (i, j), move in self.moves.items():
            result[i] -= move[:, None] * values[j, :-1]
        return result

    def _periods(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each: exp(A Δ), what b and the real drift add, and the surprise's covariance."""
        size, breaks = len(self.rows), self.model.breaks()
        kernel = cache(self._kernel)
        periods = []  # each is cut where parameters change
        for start, end in pairwise(self.run.times.tolist()):
            edges = [start, *(t for t in breaks if start + 1e-9 < t < end - 1e-9), end]
            since = [max((t for t in breaks if t <= low + 1e-9), default=0.0) for low in edges]
            spans = zip(since, edges, edges[1:], strict=False)
            periods.append([(high, kernel(t, round(high - low, 12))) for t, low, high in spans])
        nodes = np.concatenate([end - one.lags for period in periods for end, one in period])
        roots, first = Roots(self.model, nodes, self.run.step if self.stepped else 0.0), 0
        for period in periods:
            move, added, drifts = np.eye(size), np.zeros((size, size)), np.zeros((size, 2))
            for _, one in period:
                at, first = slice(first, first + len(one.lags)), first + len(one.lags)
                diffusion = one.loadings @ roots.covariance(at, one.correlation) @ one.loadings.mT
                own = np.einsum("n,nij->ij", one.weights, diffusion) + one.jumps
                move, added = one.move @ move, one.move @ added @ one.move.T + own
                real_drift = (one.weights * roots.inflation[at]) @ one.pull
                drifts = one.move @ drifts + np.column_stack([one.constant, real_drift])
            yield move, drifts[:, 0], drifts[:, 1], added

    def _kernel(self, t: float, span: float) -> _Kernel:
        """Gauss's rule over the time left in a span, on panels that narrow as exp(A u) steepens."""
        drift, loadings, constant, jumps = self._equations(t)
        correlation = self.model.correlation(t)
        pull = np.zeros(len(self.rows))
        if self.model.inflation:
            driver = self.model.drivers().index(self.model.drivers_of("inflation")[0])
            real = [row.components[0] == "real" for row in self.rows]
            pull[real] = -(loadings @ correlation[driver])[real]
        halvings = math.ceil(math.log2(max(np.abs(drift).max(initial=0.0) * span, 1.0)))
        edges = np.append(0.0, span / 2.0 ** np.arange(halvings, -1, -1))
        halves = np.diff(edges)[:, None] / 2
        lags, weights = (
            (edges[:-1, None] + halves * (_NODES + 1)).ravel(),
            (halves * _WEIGHTS).ravel(),
        )
        moves = expm(drift * lags[:, None, None])
        constant = weights @ (moves @ constant)
        moved = moves @ loadings, constant, moves @ pull, np.diag(jumps * span)
        return _Kernel(expm(drift * span), lags, weights, *moved, correlation)

    def _equations(self, t: float) -> tuple[Array, Array, Array, Array]:
        """A, B, b, and the variance a year that jumps add to each row."""
        model, drivers = self.model, self.model.drivers()
        at = {row.column: i for i, row in enumerate(self.rows)}
        drift, loadings = np.zeros((len(at), len(at))), np.zeros((len(at), len(drivers)))
        constant, jumps = np.zeros((2, len(at)))
        for name, rates in model.rates().items():
            own = [at.get(f"{name}_{factor}", -1) for factor in rates.factors()]
            if isinstance(rates, GaussianRates) and own and -1 not in own:
                drift[np.ix_(own, own)] = rates.drift()
                columns = [drivers.index(driver) for driver in model.drivers_of(name)]
                loadings[np.ix_(own, columns)] = rates.loadings()
                if (discounted := "cpi" if name == "real" else "deflator") in at:
                    drift[at[discounted], own] = -rates.weights()
        for i, row in enumerate(self.rows):
            if not row.underlying:
                continue
            index = model.index(row.underlying).at(t)
            driver = drivers.index(model.drivers_of(row.components[0])[0])
            if isinstance(index, Heston) and row.kind == "variance":
                drift[i, i], constant[i] = -index.kappa, index.kappa * index.theta
                loadings[i, driver + 1] = index.sigma * has_random_variance(index)
                continue
            loadings[i, driver] = 1.0
            if isinstance(index, BlackScholes):
                constant[i] = -(index.volatility**2) / 2
            else:
                drift[i, at[f"{row.underlying}_variance"]] = -0.5
            if jump := index.jumps:
                constant[i] += jump.intensity * jump.mean - jump.compensator()
                jumps[i] = jump.intensity * (jump.mean**2 + jump.volatility**2)
        return drift, loadings, constant, jumps
