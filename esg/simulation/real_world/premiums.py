"""What real-world views imply: each holding's return over cash, and its Sharpe ratio.

A view that looks mild can imply a near arbitrage, as when rates must move far in a short time. So
every real-world run reports these figures, and warns of an absurd one.

Where the real world has a mean reversion of its own, a bond's premium also depends on where the
rates stand. Its Sharpe ratio is then given for the plausible states too, which are the central 95%.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from esg.errors import warn
from esg.models.credit.jlt import Credit
from esg.models.credit.pace import REFERENCE_TERM, PaceDrift, pace_process, reference_rating
from esg.models.indices.base import IndexModel
from esg.models.model import Model
from esg.models.views import Views, viewed_part
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.simulation.real_world.drifts import Drifts
from esg.simulation.real_world.reversion import Reversion
from esg.simulation.real_world.spreads import likely_paces

ABSURD_SHARPE_RATIO = 1.0  # no broad market has kept up one near this; equity's is about 0.4
BOND_TERM = 10.0  # years; this bond is always shown, beside those of the terms with a target
# The most that a real-world pull times the output period may be without a warning. At this, for
# Hull-White rates, the variance of ln cash is 1% too high after 30 periods.
_MOST_PULL_IN_PERIOD = 1.0
_PLAUSIBLE = 1.96  # standard deviations
_CREDIT_TIMES = 24  # at which a rated bond's premium is worked out in a span, for its average
_BUMP = 1e-5  # of the pace, for the slope of a rated bond's price
_ROUNDING = 1e-9  # of a premium, or of a time in years


@dataclass(frozen=True)
class Premium:
    """One holding's expected return over cash, from `start` to `end` in years."""

    name: str
    start: float
    end: float
    premium: float  # continuous, a year; for a bond, its term premium
    volatility: float | None  # a year; None if the component does not state it
    swing: float = 0.0  # the most by which a plausible state moves the Sharpe ratio either way

    @property
    def sharpe_ratio(self) -> float | None:
        """The premium over the volatility, or None if that is 0 or not known."""
        return self.premium / self.volatility if self.volatility else None

    @property
    def sharpe_range(self) -> tuple[float, float] | None:
        """The least and the greatest Sharpe ratio in plausible states, if it depends on them."""
        ratio = self.sharpe_ratio
        return (
            (ratio - self.swing, ratio + self.swing) if ratio is not None and self.swing else None
        )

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
        of_credit = _credit_premiums(run, model, views, drifts.pace)
        return cls([*of_bonds, *of_indices, *of_credit], model.without_a_view())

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
            elif entry.sharpe_range and max(map(abs, entry.sharpe_range)) > ABSURD_SHARPE_RATIO:
                low, high = entry.sharpe_range
                warn(
                    f"the deviations give {entry.name} a Sharpe ratio from {low:.1f} to {high:.1f} "
                    f"in {entry.span}, over the central 95% of rates; a strategy that times the "
                    "market would come close to an arbitrage, so bring the deviation nearer to the "
                    "model's own"
                )

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of a table of the premiums, as text."""
        rows = []
        for entry in self.premiums:
            ratio = "" if entry.sharpe_ratio is None else f"{entry.sharpe_ratio:.2f}"
            if entry.sharpe_range:
                ratio += f" ± {entry.swing:.2f}"
            rows.append([entry.name, entry.span, f"{entry.premium:+.2%}", ratio])
        return ["Implied by the views", "", "Over cash, a year", "Sharpe ratio"], rows

    def to_json(self) -> dict[str, Any]:
        """Return the figures as `--json` prints them."""
        premiums = []
        for entry in self.premiums:
            figures = asdict(entry) | {"sharpe_ratio": entry.sharpe_ratio}
            del figures["swing"]
            premiums.append(figures | {"sharpe_range": entry.sharpe_range})
        return {"premiums": premiums, "without_a_view": self.without_a_view}


def announce_views(run: Run, model: Model, drifts: Drifts) -> None:
    """Warn of views that are near an arbitrage, too fast for the dates, or changed since 0.2."""
    if drifts.pace and model.real_world and not model.real_world.spreads:
        warn(
            'credit = "historical" now also keeps mean spreads near today\'s, where release 0.2 '
            "left them their risk-neutral drift; state your own view with spreads = [...], or keep "
            'the old meaning with credit = "historical-migration"'
        )
    for name, dispersion in drifts.dispersions.items():
        pull = dispersion.reversion.fastest_pull(run.years)
        if pull / run.outputs_per_year > _MOST_PULL_IN_PERIOD:
            warn(
                f"the deviations change the mean reversion of the {name} rates by {pull:.3g} a "
                f"year, which is too fast for outputs_per_year = {run.outputs_per_year:g}. The "
                "deviations are met, but the variance of cash and indices, and their correlations "
                "with rates, are biased; set outputs_per_year to "
                f"{math.ceil(pull / _MOST_PULL_IN_PERIOD)} or more"
            )
    Implied.of(run, model, drifts).warn_if_absurd()


def _bond_premiums(run: Run, model: Model, views: Views, drifts: Drifts) -> Iterator[Premium]:
    """Yield the term premiums of bonds that are bought and sold again in each period.

    Each bond has one premium up to the last target of its rates, and one after it.
    """
    period = run.times[1]
    for name, targets in views.rate_targets().items():
        rates, path = viewed_part(model.rates()[name]), drifts.rates[name]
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
            for premium in _before_and_after(run, title, gained, volatility, targets[-1].time):
                swing = 0.0
                if name in drifts.dispersions:
                    swing = _swing(drifts.dispersions[name].reversion, term, premium)
                yield replace(premium, swing=swing)


def _swing(reversion: Reversion, term: float, span: Premium) -> float:
    """Return the most by which plausible rates move a bond's Sharpe ratio within a span.

    With the durations b and the pull K, the bond earns b·K x more where the factors stand x above
    their mean. The ratio is largest at an end of the span, or where K or the scale changes.
    """
    rates = reversion.rates
    (durations,), scale = rates.durations([term]), rates.volatility_scale()
    risk = durations @ rates.loadings()
    volatility = math.sqrt(risk @ rates.own_correlation() @ risk)
    changes = [t for t in (*reversion.starts, *scale.times) if span.start < t < span.end]
    times = np.unique([span.start, *changes, span.end])
    covariances, swings = reversion.covariance(times), []
    for position, start in enumerate(times[:-1]):
        exposure = durations @ reversion.pull_at(start)
        variance = (covariances[position : position + 2] @ exposure @ exposure).max()
        swings.append(math.sqrt(max(variance, 0.0)) / (volatility * scale.at(start)))
    return _PLAUSIBLE * max(swings)


def _credit_premiums(run: Run, model: Model, views: Views, drift: PaceDrift) -> Iterator[Premium]:
    """Yield what rated bonds earn over risk-free ones of their term, after defaults and downgrades.

    Each bond has one premium up to the last target of spreads, and one after it.
    """
    credit, targets = model.credit, views.spreads or ()
    if credit is None or not (targets or views.credit):
        return
    bonds = [(reference_rating(credit.ratings), REFERENCE_TERM)]
    bonds += [(target.rating, target.term) for target in targets]
    edges = {0.0, run.years, *(min(target.time, run.years) for target in targets[-1:])}
    for rating, term in dict.fromkeys(bonds):
        for start, end in pairwise(sorted(edges)):
            times = start + (end - start) * (np.arange(_CREDIT_TIMES) + 0.5) / _CREDIT_TIMES
            by_time = [_credit_risk(credit, views, drift, (rating, term), t) for t in times]
            premium, variance = np.mean(by_time, axis=0).tolist()
            # With a certain pace, the only risk is that of single issuers, which no column shows.
            volatility = math.sqrt(max(variance, 0.0)) if credit.has_random_variance() else None
            name = f"the {term:g}-year {rating} bond, hedged for rates"
            yield Premium(name, start, end, premium, volatility)


def _credit_risk(
    credit: Credit, views: Views, drift: PaceDrift, bond: tuple[str, float], time: float
) -> tuple[float, float]:
    """Return the mean and the variance, a year, of a rated bond's return over the risk-free one.

    That mean is 0 in pricing. So it is what the real world changes: the rates of migration, and the
    drift of their pace π.
    """
    position, term = credit.position(bond[0]), bond[1]
    paces, weights = likely_paces(credit, drift, time)
    survival, bumped = credit.survival(term, paces), credit.survival(term, paces + _BUMP)
    exposure = (1 - credit.recovery) / credit.discount(survival[position])
    slope = exposure * (bumped - survival)[position] / _BUMP
    now = pace_process(credit, drift).at(time)
    premium = slope * (now.kappa * (now.theta - paces) - credit.kappa * (credit.theta - paces))
    if views.credit:  # migration is by the historical rates, at a pace that averages 1
        mean = weights @ paces
        relative_paces = paces / mean if mean > 0 else 1.0
        historical = credit.generator(historical=True)[position, :-1] @ survival * relative_paces
        premium += exposure * (historical - credit.generator()[position, :-1] @ survival * paces)
    return float(weights @ premium), float(weights @ (slope**2 * paces)) * credit.sigma**2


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
