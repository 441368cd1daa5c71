"""The first two moments of a model's state, from its equations and without any scheme.

The state Y holds the rate factors, each currency's log deflator, each index's variance v and its
log, deflated in its own currency, and the pace of the credit clock, which is the random speed at
which ratings migrate. It follows

    dY = (A Y + b) dt + B g dW.

The drivers W are Brownian motions with the correlation matrix C. Each has a volatility g, which is
√v for an index or the pace, and 1 for rates unless they have a variance too. With Y′ the state a
period Δ later, the innovation Y′ − E[Y′ | Y] has the covariance

    ∫ exp(A u) B (C ∘ E[g gᵀ]) Bᵀ exp(A u)ᵀ du,

where u runs over the time left in the period, and ∘ multiplies entry by entry. Jumps add their own
variance. The quanto drift takes from each g dW its covariance with the exchange rates on its way
home. For real rates, the price index counts as an exchange rate.

A component that does not state such equations has no rows in the state.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from esg.models.model import Model
from esg.models.moments import quanto_correlations
from esg.models.names import component_of, split
from esg.models.rates.base import RateModel
from esg.models.square_root import NEGLIGIBLE_SIGMA, SquareRootProcess
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import CREDIT_PACE, column, index_column
from esg.validation.dynamics.allowances import MOST_QUANTO_EFFECT, quanto_effect
from esg.validation.dynamics.root_variance import DriverVolatilities

_NODES, _WEIGHTS = leggauss(6)  # on each panel of the integral over a period
_SAME_TIME = 1e-9  # years; a change of parameters this near to a date falls on it
_ZERO = 1e-15  # an entry of exp(A Δ) below this is rounding


class RowKind(Enum):
    """What an entry of the state is."""

    FACTOR = auto()  # of some rates
    LOG_DEFLATOR = auto()
    LOG_INDEX = auto()
    VARIANCE = auto()  # of an index or of rates, or the pace of the credit clock
    CONVEXITY = auto()  # a factor of rates that only sums up their past variance


@dataclass(frozen=True)
class Row:
    """One entry of the state."""

    name: str
    kind: RowKind
    column: str  # that it is read from; empty for a log deflator
    components: tuple[str, ...]  # that it depends on, its own first
    underlying: str = ""
    rates: str = ""  # whose integral its log loses
    currency: str | None = None  # that it is deflated in


def state_rows(model: Model) -> list[Row]:
    """Return the entries of the state whose moments are known."""
    rows = []
    for name, rates in model.rates().items():
        if not _has_known_moments(model, name):
            continue
        currency, kind = split(name)
        if kind == "nominal":
            label = f"log {currency} discount factor" if currency else "log deflator"
            rows.append(
                Row(label, RowKind.LOG_DEFLATOR, "", (name,), rates=name, currency=currency)
            )
        for factor, factor_kind in zip(rates.factors(), _factor_kinds(rates), strict=True):
            rows.append(Row(column(name, factor), factor_kind, column(name, factor), (name,)))
    for name, index in model.indices().items():
        component, earned_rates = component_of(name), model.placement(name).pays
        components = (component, earned_rates) if earned_rates else (component,)
        if all(_has_known_moments(model, part) for part in components) and not index.displaced_by():
            rows.append(
                Row(
                    f"log deflated {name}",
                    RowKind.LOG_INDEX,
                    index_column(name),
                    components,
                    underlying=name,
                    rates=earned_rates or "",
                    currency=model.currency_of(name),
                )
            )
        if index.variance_process() is not None and _has_known_moments(model, component):
            label = column(name, "variance")
            rows.append(Row(label, RowKind.VARIANCE, label, (component,), underlying=name))
    if model.credit:
        rows.append(Row(CREDIT_PACE, RowKind.VARIANCE, CREDIT_PACE, ("credit",)))
    return rows


def _factor_kinds(rates: RateModel) -> Iterator[RowKind]:
    """Yield the kind of each factor of some rates."""
    matrices = rates.convexity_matrices()
    for position, factor in enumerate(rates.factors()):
        if factor == "variance" and rates.variance_process() is not None:
            yield RowKind.VARIANCE
        elif matrices is not None and matrices[position].any():
            yield RowKind.CONVEXITY
        else:
            yield RowKind.FACTOR


def _has_known_moments(model: Model, name: str) -> bool:
    """Tell whether a component and the exchange rates that it lives behind have linear moments."""
    components = model.components()
    linear = all(
        components[part].has_linear_moments() for part in (name, *quanto_correlations(model, name))
    )
    return linear and quanto_effect(model, name) <= MOST_QUANTO_EFFECT


def state_of(paths: Paths, rows: list[Row]) -> Array:
    """Return the state of a block, as [row, date, scenario]."""
    state = np.empty((len(rows), *paths.deflator().shape))
    for values, row in zip(state, rows, strict=True):
        values[:] = paths.values[row.column] if row.column else 1.0
        if row.kind is RowKind.LOG_INDEX:
            values[:] /= paths.model.index(row.underlying).spot
        if row.kind in (RowKind.LOG_INDEX, RowKind.LOG_DEFLATOR):
            values[:] *= 1 / paths.cash(currency=row.currency) if row.currency else paths.deflator()
            np.log(values, out=values)
    return state


class _Equations(NamedTuple):
    """The coefficients of dY = (A Y + b) dt + B g dW while the parameters are constant."""

    drift: Array  # A
    loadings: Array  # B
    constant: Array  # b
    jump_variance: Array  # that jumps add to each row in a year


class _Span(NamedTuple):
    """What a span with constant parameters does, with its quadrature nodes along the first axis."""

    transition: Array  # exp(A Δ)
    lags: Array  # u, from each node to the end of the span
    weights: Array  # of the quadrature
    loadings: Array  # exp(A u) B
    constant: Array  # what b adds over the span
    jump_covariance: Array
    correlation: Array
    behind: Array  # [driver, driver]: the scale of each exchange rate on the first one's way home


class _Period(NamedTuple):
    """What happens from one output date to the next: Y′ = transition · Y + drifts + innovation."""

    transition: Array
    constant: Array
    quanto_drift: Array
    covariance: Array  # of the innovation


class StateMoments:
    """The means and variances of the state at a run's dates, and of its one-period innovations.

    With `stepped`, E √v is raised to the most that a scheme's steps are allowed to make it. The
    components `at_home` have no quanto drift, because a real-world view has taken its place.
    """

    def __init__(
        self,
        run: Run,
        model: Model,
        rows: list[Row],
        stepped: bool = False,
        at_home: Collection[str] = (),
    ) -> None:
        self.run = run
        self.model = model
        self.rows = rows
        self.stepped = stepped
        self._behind = _behind_exchange_rates(model, at_home)
        size = len(rows)
        # What the fit to the curves adds to each row is known at any date, so it is kept apart.
        shifts = np.zeros((len(run.times), size))
        mean, covariance, quanto_total = np.zeros(size), np.zeros((size, size)), np.zeros(size)
        for i, row in enumerate(rows):
            if row.rates:
                shifts[:, i] = -model.rates()[row.rates].integrated_shift(run.times)
            elif row.kind is RowKind.VARIANCE:
                mean[i] = self._variance_process(row).v0

        self.mean = shifts[1:].copy()  # [date after 0, row]
        self.variance = np.zeros((run.periods, size))
        self.total_quanto_drift = np.zeros((run.periods, size))  # by each date
        self.quanto_drift = np.zeros(size)  # in one period, averaged over the periods
        self.innovation_covariance = np.zeros((size, size))  # averaged likewise
        # E[Y′ | Y] is transitions · Y + constants. Only entries that are not 0 are kept, by period.
        self._transitions: dict[tuple[int, int], Array] = {}
        self._constants = np.diff(shifts, axis=0)
        # Each period carries the mean and covariance forward, and adds its drifts and innovation.
        for k, (transition, constant, quanto_drift, added) in enumerate(self._periods()):
            mean = transition @ mean + constant + quanto_drift
            quanto_total = transition @ quanto_total + quanto_drift
            covariance = transition @ covariance @ transition.T + added
            self.mean[k] += mean
            self.variance[k] = np.maximum(np.diag(covariance), 0.0)
            self.total_quanto_drift[k] = quanto_total
            self.quanto_drift += quanto_drift / run.periods
            self.innovation_covariance += added / run.periods
            self._constants[k] += constant + quanto_drift
            for i, j in np.argwhere(np.abs(transition) > _ZERO).tolist():
                if (i, j) not in self._transitions:
                    self._transitions[i, j] = np.zeros(run.periods)
                self._transitions[i, j][k] = transition[i, j]

    def innovations(self, state: Array) -> Array:
        """Return Y′ − E[Y′ | Y] as [row, period, scenario], from the state at every date."""
        innovations = state[:, 1:] - self._constants.T[:, :, None]
        for (i, j), by_period in self._transitions.items():
            innovations[i] -= by_period[:, None] * state[j, :-1]
        return innovations

    def _variance_process(self, row: Row) -> SquareRootProcess:
        process = self.model.components()[row.components[0]].variance_process()
        assert process is not None  # else the row would not be in the state
        return process

    def _periods(self) -> Iterator[_Period]:
        """Yield what each period does, by chaining its spans of constant parameters."""
        periods, size = self._spans_by_period(), len(self.rows)
        nodes = np.concatenate([end - span.lags for spans in periods for end, span in spans])
        volatilities = DriverVolatilities(self.model, nodes, self.run.step if self.stepped else 0.0)
        first_node = 0
        for spans in periods:
            transition, covariance = np.eye(size), np.zeros((size, size))
            drifts = np.zeros((size, 2))  # from b, and from the quanto drift
            for _, span in spans:
                at = slice(first_node, first_node + len(span.lags))
                first_node = at.stop
                of_drivers = volatilities.covariance(at, span.correlation)
                diffusion = span.loadings @ of_drivers @ span.loadings.mT
                added = np.einsum("n,nij->ij", span.weights, diffusion) + span.jump_covariance
                with_exchange_rates = (of_drivers * span.behind).sum(axis=2)
                quanto = -np.einsum("n,nid,nd->i", span.weights, span.loadings, with_exchange_rates)
                transition = span.transition @ transition
                covariance = span.transition @ covariance @ span.transition.T + added
                drifts = span.transition @ drifts + np.column_stack([span.constant, quanto])
            yield _Period(transition, drifts[:, 0], drifts[:, 1], covariance)

    def _spans_by_period(self) -> list[list[tuple[float, _Span]]]:
        """Cut each period where parameters change, and return each span after its end in years."""
        breaks, span_of = self.model.breaks(), cache(self._span)
        periods = []
        for start, end in pairwise(self.run.times.tolist()):
            inside = [t for t in breaks if start + _SAME_TIME < t < end - _SAME_TIME]
            spans = []
            for low, high in pairwise([start, *inside, end]):
                last_break = max((t for t in breaks if t <= low + _SAME_TIME), default=0.0)
                # Rounding the length lets all periods with the same parameters share one span.
                spans.append((high, span_of(last_break, round(high - low, 12))))
            periods.append(spans)
        return periods

    def _span(self, t: float, length: float) -> _Span:
        """Return a span of this length with the parameters that hold just after time t.

        Its integrals take Gauss's rule over the time left, on panels that narrow as exp(A u)
        steepens.
        """
        drift, loadings, constant, jump_variance = self._equations(t)
        # The panels halve towards u = 0, until the first is no wider than 1 / max |A|.
        halvings = math.ceil(math.log2(max(np.abs(drift).max(initial=0.0) * length, 1.0)))
        edges = np.append(0.0, length / 2.0 ** np.arange(halvings, -1, -1))
        half_widths = np.diff(edges)[:, None] / 2
        lags = (edges[:-1, None] + half_widths * (_NODES + 1)).ravel()
        weights = (half_widths * _WEIGHTS).ravel()
        transitions = expm(drift * lags[:, None, None])
        return _Span(
            transition=expm(drift * length),
            lags=lags,
            weights=weights,
            loadings=transitions @ loadings,
            constant=weights @ (transitions @ constant),
            jump_covariance=np.tensordot(weights, transitions * jump_variance @ transitions.mT, 1),
            correlation=self.model.correlation(t),
            behind=self._behind * self._scales(t),
        )

    def _scales(self, t: float) -> list[float]:
        """Return the scale of each driver's component just after time t."""
        components = self.model.components().values()
        return [part.volatility_scale().at(t) for part in components for _ in part.drivers()]

    def _equations(self, t: float) -> _Equations:
        """Return the coefficients of the state's equation just after time t."""
        size = len(self.rows)
        equations = _Equations(
            drift=np.zeros((size, size)),
            loadings=np.zeros((size, len(self.model.drivers()))),
            constant=np.zeros(size),
            jump_variance=np.zeros(size),
        )
        for name in self.model.rates():
            self._fill_rates(equations, name, t)
        for i, row in enumerate(self.rows):
            if row.kind is RowKind.VARIANCE:
                self._fill_variance(equations, i, t)
            elif row.kind is RowKind.LOG_INDEX:
                self._fill_log_index(equations, i, t)
        return equations

    def _fill_rates(self, equations: _Equations, name: str, t: float) -> None:
        """Enter the factors of some rates, and their part in each log that loses ∫r."""
        rates = self.model.rates()[name]
        own = rates.linear_equations(t)
        factors = self._rows_of(name, RowKind.FACTOR, RowKind.VARIANCE, RowKind.CONVEXITY)
        if own is None or not factors:
            return
        equations.drift[np.ix_(factors, factors)] = own.drift
        equations.constant[factors] = own.constant
        equations.loadings[np.ix_(factors, self._drivers_of(name))] = own.loadings
        for i, row in enumerate(self.rows):
            if row.rates == name:
                equations.drift[i, factors] = -rates.weights()

    def _fill_variance(self, equations: _Equations, i: int, t: float) -> None:
        """Enter dv = κ (θ − v) dt + σ √v dW, with any jumps, as row i.

        Its component's last driver moves it.
        """
        row = self.rows[i]
        process = self._variance_process(row)
        piece = process.at(t)
        equations.drift[i, i] = -piece.kappa
        equations.constant[i] = piece.kappa * piece.theta + process.jump_drift
        equations.jump_variance[i] = process.jump_variance
        if piece.sigma > NEGLIGIBLE_SIGMA:
            equations.loadings[i, self._drivers_of(row.components[0])[-1]] = piece.sigma

    def _fill_log_index(self, equations: _Equations, i: int, t: float) -> None:
        """Enter d ln M = −λ²g²/2 dt + λg dW, with any jumps, as row i.

        M is the deflated index over its spot, and λ its scale. If its variance g² is a row of the
        state, −λ²g²/2 goes into A, and else into b.
        """
        name = self.rows[i].components[0]
        index = self.model.components()[name]
        scale = index.volatility_scale().at(t)
        equations.loadings[i, self._drivers_of(name)[0]] = scale
        volatility = index.at(t).constant_volatility()
        if volatility is not None:
            equations.constant[i] = -(volatility**2) / 2
        else:
            equations.drift[i, self._rows_of(name, RowKind.VARIANCE)] = -(scale**2) / 2
        if jumps := index.jump_process():
            equations.constant[i] += jumps.log_drift()
            equations.jump_variance[i] = jumps.log_variance()

    def _rows_of(self, component: str, *kinds: RowKind) -> list[int]:
        rows = enumerate(self.rows)
        return [i for i, row in rows if row.kind in kinds and row.components[0] == component]

    def _drivers_of(self, component: str) -> list[int]:
        drivers = self.model.drivers()
        return [drivers.index(driver) for driver in self.model.drivers_of(component)]


def _behind_exchange_rates(model: Model, at_home: Collection[str]) -> Array:
    """Return [driver, driver], which is 1 where the second drives an exchange rate of the first.

    Those exchange rates lead from home to the currency that the first driver's component is in.
    """
    drivers = model.drivers()
    behind = np.zeros((len(drivers), len(drivers)))
    for name in model.components():
        if name in at_home:
            continue
        positions = [drivers.index(driver) for driver in model.drivers_of(name)]
        for exchange_rate in model.placement(name).chain:
            behind[positions, drivers.index(model.drivers_of(exchange_rate)[0])] = 1.0
    return behind
