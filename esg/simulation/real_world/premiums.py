"""What real-world views imply: each holding's return over cash, and its Sharpe ratio.

A view that looks mild can imply a near arbitrage, as when rates must move far in a short time. So
every real-world run reports these figures, and warns of an absurd one.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from esg.errors import warn
from esg.models.indices.base import IndexModel
from esg.models.model import Model
from esg.models.views import Views
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.targets import viewed_rates

ABSURD_SHARPE_RATIO = 1.0  # no broad market has kept up one near this; equity's is about 0.4
BOND_TERM = 10.0  # years; this bond is always shown, beside those of the terms with a target
_ROUNDING = 1e-9  # of a premium, or of a time in years


@dataclass(frozen=True)
class Premium:
    """One holding's expected return over cash, from `start` to `end` in years."""

    name: str
    start: float
    end: float
    premium: float  # continuous, a year; for a bond, its term premium
    volatility: float | None  # a year; None if the component does not state it

    @property
    def sharpe_ratio(self) -> float | None:
        """The premium over the volatility, or None if that is 0 or not known."""
        return self.premium / self.volatility if self.volatility else None

    @property
    def span(self) -> str:
        """The years that it holds for, in words."""
        return f"years {self.start:g} to {self.end:g}"

    @property
    def is_absurd(self) -> bool:
        """Whether the premium is known to be too large for the risk taken."""
        if self.volatility is None:
            return False
        return abs(self.premium) > ABSURD_SHARPE_RATIO * self.volatility + _ROUNDING


@dataclass(frozen=True)
class Implied:
    """The premiums that a model's views imply, and the names of all that has no view."""

    premiums: list[Premium]
    without_a_view: list[str]

    @classmethod
    def of(cls, run: Run, model: Model, drifts: Drifts) -> "Implied":
        """Return what the drifts that were solved for this run and model imply."""
        views = model.real_world or Views()
        of_bonds = _bond_premiums(run, model, views, drifts)
        of_indices = _index_premiums(run, model, views, drifts)
        return cls([*of_bonds, *of_indices], model.without_a_view())

    def warn_if_absurd(self) -> None:
        """Warn of each premium that is close to an arbitrage."""
        for entry in self.premiums:
            if entry.is_absurd:
                ratio = f"{entry.sharpe_ratio:.1f}" if entry.sharpe_ratio else "no limit"
                warn(
                    f"the views give {entry.name} {entry.premium:+.2%} a year over cash in "
                    f"{entry.span}, a Sharpe ratio of {ratio}; that is close to an arbitrage, so "
                    "check the view, or give it more time"
                )

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of a table of the premiums, as text."""
        rows = []
        for entry in self.premiums:
            ratio = "" if entry.sharpe_ratio is None else f"{entry.sharpe_ratio:.2f}"
            rows.append([entry.name, entry.span, f"{entry.premium:+.2%}", ratio])
        return ["Implied by the views", "", "Over cash, a year", "Sharpe ratio"], rows

    def to_json(self) -> dict[str, Any]:
        """Return the figures as `--json` prints them."""
        premiums = [asdict(entry) | {"sharpe_ratio": entry.sharpe_ratio} for entry in self.premiums]
        return {"premiums": premiums, "without_a_view": self.without_a_view}


def _bond_premiums(run: Run, model: Model, views: Views, drifts: Drifts) -> Iterator[Premium]:
    """Yield the term premiums of bonds that are bought and sold again in each period.

    Each bond has one premium up to the last target of its rates, and one after it.
    """
    period = run.times[1]
    for name, targets in views.rate_targets().items():
        rates, path = viewed_rates(model, name), drifts.rates[name]
        factors, integral = path[:-1], path[-1]
        for term in sorted({BOND_TERM, *(target.term for target in targets)}):
            sold, bought = rates.durations([term, term + period])
            # A bond's log price falls by its durations times the factors. So this is what the
            # drifts add to its log return in each period, less what they add to that of cash.
            gains = bought @ factors[:, :-1] - sold @ factors[:, 1:] - np.diff(integral)
            risk = (sold + bought) / 2 @ rates.loadings()
            mean_square = float(rates.volatility_scale().integrated_square(run.years)) / run.years
            volatility = math.sqrt(mean_square * max(risk @ rates.own_correlation() @ risk, 0.0))
            gained, title = np.append(0.0, gains.cumsum()), f"the {term:g}-year {name} bond"
            yield from _before_and_after(run, title, gained, volatility, targets[-1].time)


def _index_premiums(run: Run, model: Model, views: Views, drifts: Drifts) -> Iterator[Premium]:
    """Yield the premium of each index with a view. That of inflation starts at its first target."""
    inflation = views.inflation_targets()
    for name, gained in drifts.indices.items():
        start = inflation[name][0].time if name in inflation else 0.0
        volatility = _volatility(model.index(name), run.years)
        for premium in _before_and_after(run, name, gained, volatility, start):
            if premium.end > start:
                yield premium


def _before_and_after(
    run: Run, name: str, gained: Array, volatility: float | None, time: float
) -> Iterator[Premium]:
    """Yield the mean premium up to the first date from `time`, and the one from there to the end.

    `gained` is what the log of the holding has gained on cash by each date. An empty span is left
    out.
    """
    times = run.times
    middle = min(int(np.searchsorted(times, time - _ROUNDING)), run.periods)
    for first, last in pairwise(sorted({0, middle, run.periods})):
        start, end = float(times[first]), float(times[last])
        premium = float(gained[last] - gained[first]) / (end - start)
        yield Premium(name, start, end, premium, volatility)


def _volatility(index: IndexModel, years: float) -> float | None:
    """Return the root of an index's mean variance a year, jumps included, or None if not known."""
    integrated = index.integrated_variance(years)
    if integrated is None:
        return None
    of_jumps = index.jumps.log_variance() if index.jumps else 0.0
    return math.sqrt(float(integrated) / years + of_jumps)
