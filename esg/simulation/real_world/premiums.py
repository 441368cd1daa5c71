"""What real-world views imply: each holding's return over cash, and its Sharpe ratio."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from esg.errors import warn
from esg.models.indices.base import BlackScholes, IndexModel
from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.rates.base import GaussianRates
from esg.models.views import Views
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.real_world.drifts import Drifts

ABSURD = 1.0  # no broad market has kept up a Sharpe ratio near this; equity's is about 0.4
BOND_TERM = 10.0


@dataclass(frozen=True)
class Premium:
    name: str
    start: float
    end: float
    premium: float  # continuous, a year; for a bond, its term premium
    volatility: float | None  # None for a model of the user's own

    @property
    def sharpe_ratio(self) -> float | None:
        return self.premium / self.volatility if self.volatility else None

    @property
    def span(self) -> str:
        return f"years {self.start:g} to {self.end:g}"


@dataclass(frozen=True)
class Implied:
    premiums: list[Premium]
    without_a_view: list[str]

    @classmethod
    def of(cls, run: Run, model: Model, drifts: Drifts) -> "Implied":
        views = model.real_world or Views()
        return cls(list(_premiums(run, model, views, drifts)), views.without_a_view(model))

    def warn_if_absurd(self) -> None:
        for one in self.premiums:
            if one.volatility is not None and abs(one.premium) > ABSURD * one.volatility + 1e-9:
                ratio = f"{one.sharpe_ratio:.1f}" if one.sharpe_ratio else "no limit"
                warn(
                    f"the views give {one.name} {one.premium:+.2%} a year over cash in {one.span}, "
                    f"a Sharpe ratio of {ratio}; that is close to an arbitrage, so "
                    "check the view, or give it more time"
                )

    def table(self) -> tuple[list[str], list[list[str]]]:
        rows = []
        for one in self.premiums:
            ratio = "" if one.sharpe_ratio is None else f"{one.sharpe_ratio:.2f}"
            rows.append([one.name, one.span, f"{one.premium:+.2%}", ratio])
        return ["Implied by the views", "", "Over cash, a year", "Sharpe ratio"], rows

    def to_json(self) -> dict[str, Any]:
        premiums = [asdict(one) | {"sharpe_ratio": one.sharpe_ratio} for one in self.premiums]
        return {"premiums": premiums, "without_a_view": self.without_a_view}


def _premiums(run: Run, model: Model, views: Views, drifts: Drifts) -> Iterator[Premium]:
    times = run.times

    def spans(
        name: str, log: Array, volatility: float | None, edge: float = 0.0
    ) -> Iterator[Premium]:
        """`log` is what the holding has gained on cash by each date."""
        middle = min(int(np.searchsorted(times, edge - 1e-9)), run.periods)
        for first, last in pairwise(sorted({0, middle, run.periods})):
            start, end = float(times[first]), float(times[last])
            premium = float(log[last] - log[first]) / (end - start)
            yield Premium(name, start, end, premium, volatility)

    for name, targets in views.rate_targets().items():
        rates, path = model.rates()[name], drifts.rates[name]
        assert isinstance(rates, GaussianRates)
        for term in sorted({BOND_TERM, *(target.term for target in targets)}):
            sold, bought = rates.durations([term, term + times[1]])
            gains = bought @ path[:-1, :-1] - sold @ path[:-1, 1:] - np.diff(path[-1])
            risk = (sold + bought) / 2 @ rates.loadings()
            volatility = math.sqrt(max(risk @ rates.own_correlation() @ risk, 0.0))
            log = np.append(0.0, gains.cumsum())
            yield from spans(f"the {term:g}-year {name} bond", log, volatility, targets[-1].time)
    inflation = views.inflation_targets()
    for name, log in drifts.indices.items():
        edge = inflation[name][0].time if name in inflation else 0.0
        found = spans(name, log, _volatility(model.index(name), run.years), edge)
        yield from (one for one in found if one.end > edge)


def _volatility(index: IndexModel, years: float) -> float | None:
    if not isinstance(index, BlackScholes | Heston):
        return None
    jumps = index.jumps
    added = jumps.intensity * (jumps.mean**2 + jumps.volatility**2) if jumps else 0.0
    return math.sqrt(float(index.integrated_variance(years)) / years + added)
