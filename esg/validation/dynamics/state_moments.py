"""The first two moments of a model's state, from its equations and without any scheme.

The state Y holds the rate factors, each currency's log deflator, each index's variance and its log,
deflated in its own currency, and the pace of the credit clock. It follows
dY = (A Y + b) dt + B g dW, where g is 1 or √v. So its surprise over a period,
Y′ − E[Y′ | Y], has the covariance ∫ exp(A u) B (C ∘ E[g gᵀ]) Bᵀ exp(A u)ᵀ du.
The change of measure takes from each g dW its covariance with the exchange rates on its way home.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from esg.models.indices.base import BlackScholes
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.moments import pulls
from esg.models.names import column, component_of, index_column, split
from esg.models.prices.options import displacement
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.dynamics.allowances import MOST_PULL, has_random_variance, process, random_pull
from esg.validation.dynamics.root_variance import Roots

_NODES, _WEIGHTS = leggauss(6)


@dataclass(frozen=True)
class Row:
    """One entry of the state."""

    name: str
    kind: str  # "factor", "deflator", "index" or "variance"
    column: str
    components: tuple[str, ...]  # that it depends on, its own first
    underlying: str = ""
    rates: str = ""  # whose integral its log loses
    currency: str | None = None  # that it is deflated in


def state_rows(model: Model) -> list[Row]:
    """Those whose law is known. The user's own components, and what they drive, are left out."""
    parts, rows = model.components(), []

    def known(name: str) -> bool:
        kinds = GaussianRates | BlackScholes | Heston
        return random_pull(model, name) <= MOST_PULL and all(
            isinstance(parts[one], kinds) for one in (name, *pulls(model, name))
        )

    for name, rates in model.rates().items():
        currency, kind = split(name)
        if known(name) and kind == "nominal":
            label = f"log {currency} discount factor" if currency else "log deflator"
            rows.append(Row(label, "deflator", "", (name,), "", name, currency))
        for factor in rates.factors() if known(name) else ():
            rows.append(Row(column(name, factor), "factor", column(name, factor), (name,)))
    for name, index in model.indices().items():
        own, pays = component_of(name), model.placement(name).pays
        names = (own, pays) if pays else (own,)
        if all(map(known, names)) and not displacement(model, name):
            place = pays or "", model.currency_of(name)
            label = f"log deflated {name}"
            rows.append(Row(label, "index", index_column(name), names, name, *place))
        if isinstance(index, Heston) and known(own):
            label = column(name, "variance")
            rows.append(Row(label, "variance", label, (own,), name))
    if model.credit:
        rows.append(Row("credit_pace", "variance", "credit_pace", ("credit",)))
    return rows


def state(paths: Paths, rows: list[Row]) -> Array:
    """[row, date, scenario]."""
    values = np.empty((len(rows), *paths.deflator().shape))
    for out, row in zip(values, rows, strict=True):
        out[:] = paths.values[row.column] if row.column else 1.0
        if row.kind == "index":
            out /= paths.model.index(row.underlying).spot
        if row.kind in ("index", "deflator"):
            out *= 1 / paths.cash(currency=row.currency) if row.currency else paths.deflator()
            np.log(out, out=out)
    return values


class _Kernel(NamedTuple):
    """What a span with constant parameters does, with its quadrature nodes along the first axis."""

    move: Array
    lags: Array  # from each node to the end of the span
    weights: Array
    loadings: Array  # exp(A u) B
    constant: Array
    jumps: Array
    correlation: Array


class Law:
    """With `stepped`, E √v is raised to the most that a scheme's steps are allowed to make it.

    The components `at_home` have no change of measure.
    """

    def __init__(
        self,
        run: Run,
        model: Model,
        rows: list[Row],
        stepped: bool = False,
        at_home: Collection[str] = (),
    ) -> None:
        self.run, self.model, self.rows, self.stepped = run, model, rows, stepped
        drivers = model.drivers()
        self.behind = np.zeros((len(drivers), len(drivers)))  # [driver, exchange rate's driver]
        for name in (name for name in model.components() if name not in at_home):
            own = [drivers.index(driver) for driver in model.drivers_of(name)]
            for exchange in model.placement(name).chain:
                self.behind[own, drivers.index(model.drivers_of(exchange)[0])] = 1.0
        size, times = len(rows), run.times
        # What the fit to the curves adds to each row is known at any date, so it is kept apart.
        shifts = np.zeros((len(times), size))
        mean, covariance = np.zeros(size), np.zeros((size, size))
        for i, row in enumerate(rows):
            if row.rates:
                shifts[:, i] = -model.rates()[row.rates].integrated_shift(times)
            elif row.kind == "variance":
                mean[i] = cast(Heston, process(model, row.components[0])).v0
        self.mean, self.variance = shifts[1:].copy(), np.zeros((run.periods, size))
        self.constants = np.diff(shifts, axis=0)  # E[Y′ | Y] = moves · Y + constants
        self.moves: dict[tuple[int, int], Array] = {}  # the entries that are not 0, by period
        self.surprise = np.zeros((size, size))  # its covariance, averaged over the periods
        self.pull = np.zeros(size)  # what the change of measure adds in a period
        self.pulled, pulled = np.zeros((run.periods, size)), np.zeros(size)  # and by each date
        for k, (move, constant, pull, added) in enumerate(self._periods()):
            mean = move @ mean + constant + pull
            self.pulled[k] = pulled = move @ pulled + pull
            covariance = move @ covariance @ move.T + added
            self.mean[k] += mean
            self.variance[k] = np.maximum(np.diag(covariance), 0.0)
            self.constants[k] += constant + pull
            self.surprise += added / run.periods
            self.pull += pull / run.periods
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
        """For each: exp(A Δ), what b and the change of measure add, and the covariance added."""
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
                covariance = roots.covariance(at, one.correlation)
                diffusion = one.loadings @ covariance @ one.loadings.mT
                own = np.einsum("n,nij->ij", one.weights, diffusion) + one.jumps
                move, added = one.move @ move, one.move @ added @ one.move.T + own
                pull = -np.einsum(
                    "n,nid,nd->i", one.weights, one.loadings, (covariance * self.behind).sum(axis=2)
                )
                drifts = one.move @ drifts + np.column_stack([one.constant, pull])
            yield move, drifts[:, 0], drifts[:, 1], added

    def _kernel(self, t: float, span: float) -> _Kernel:
        """Gauss's rule over the time left in a span, on panels that narrow as exp(A u) steepens."""
        drift, loadings, constant, jumps = self._equations(t)
        correlation = self.model.correlation(t)
        halvings = math.ceil(math.log2(max(np.abs(drift).max(initial=0.0) * span, 1.0)))
        edges = np.append(0.0, span / 2.0 ** np.arange(halvings, -1, -1))
        halves = np.diff(edges)[:, None] / 2
        lags, weights = (
            (edges[:-1, None] + halves * (_NODES + 1)).ravel(),
            (halves * _WEIGHTS).ravel(),
        )
        moves = expm(drift * lags[:, None, None])
        constant = weights @ (moves @ constant)
        moved = moves @ loadings, constant, np.diag(jumps * span)
        return _Kernel(expm(drift * span), lags, weights, *moved, correlation)

    def _equations(self, t: float) -> tuple[Array, Array, Array, Array]:
        """A, B, b, and the variance a year that jumps add to each row."""
        model, drivers = self.model, self.model.drivers()
        at = {row.column or row.name: i for i, row in enumerate(self.rows)}
        drift, loadings = np.zeros((len(at), len(at))), np.zeros((len(at), len(drivers)))
        constant, jumps = np.zeros((2, len(at)))
        for name, rates in model.rates().items():
            own = [at.get(column(name, factor), -1) for factor in rates.factors()]
            if isinstance(rates, GaussianRates) and own and -1 not in own:
                drift[np.ix_(own, own)] = rates.drift()
                columns = [drivers.index(driver) for driver in model.drivers_of(name)]
                loadings[np.ix_(own, columns)] = rates.loadings()
                for i in (i for i, row in enumerate(self.rows) if row.rates == name):
                    drift[i, own] = -rates.weights()
        for i, row in enumerate(self.rows):
            if row.kind not in ("index", "variance"):
                continue
            index = process(model, row.components[0]).at(t)
            assert isinstance(index, BlackScholes | Heston)
            own = [drivers.index(driver) for driver in model.drivers_of(row.components[0])]
            if isinstance(index, Heston) and row.kind == "variance":
                drift[i, i], constant[i] = -index.kappa, index.kappa * index.theta
                loadings[i, own[-1]] = index.sigma * has_random_variance(index)
                continue
            loadings[i, own[0]] = 1.0
            if isinstance(index, BlackScholes):
                constant[i] = -(index.volatility**2) / 2
            else:
                drift[i, at[column(row.underlying, "variance")]] = -0.5
            if jump := index.jumps:
                constant[i] += jump.intensity * jump.mean - jump.compensator()
                jumps[i] = jump.intensity * (jump.mean**2 + jump.volatility**2)
        return drift, loadings, constant, jumps
