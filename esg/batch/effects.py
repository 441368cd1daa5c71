"""What a stress did to the scenarios, date by date, and where that is not what its keys suggest.

A key sets today's market or a parameter, and the model carries that forward. A spread stress raises
default rates, which the credit clock then multiplies. Real-world views pull a shifted curve back.
A volatility factor leaves jumps, and the part that comes from interest rates, as they were.

The credit clock is the random time on which all ratings migrate and default, and its pace is the
speed at which it runs. Views are the targets in a model's `[real_world]` table. The key `set` of a
stress replaces any key of the model file.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from esg.batch.job import Case
from esg.batch.measures import Measure
from esg.batch.stresses import SPREAD_TERM, Stress
from esg.models.economy import plain
from esg.models.model import Model
from esg.models.names import split
from esg.scenarios.run import Run

RATE_TERM = 10.0  # years; the zero rate that stands for a curve
_OTHER_SPREAD_TERMS = (1.0, 10.0, 20.0)
# An effect is far from what was asked if it misses by this share of the change. That is a matter of
# judgement: it is many times the sampling error, and enough to move a capital charge visibly.
_FAR = 0.25
_NO_DEVIATION = 1e-12  # a smaller standard deviation is rounding
_BASIS_POINT = 1e-4
_LEVEL_KEYS = {"spot", "dividend_yield"}  # of an index; all its other keys shape its volatility

Statistics = Mapping[Measure, Sequence[float]]


@dataclass(frozen=True)
class Effect:
    """The change of one statistic from the base, at each of `times`.

    Changes of spreads and rates are differences, and the others are relative: 0.25 is a quarter
    more. A change is None where the base has nothing to compare with, as for a volatility today.
    """

    measure: Measure
    asked: float | None  # the change that the stress's key names, if it names one
    times: tuple[float, ...]
    changes: tuple[float | None, ...]

    @property
    def label(self) -> str:
        """The statistic in words, such as "BBB 5-year spread"."""
        subject, term = self.measure.subject, self.measure.term
        if term is None:
            return f"{subject} {self.measure.kind}"
        return f"{subject} {term:g}-year {self.measure.kind.replace('_', ' ')}"

    def shown(self, change: float | None) -> str:
        """Return a change as text with its unit."""
        if change is None:
            return ""
        if self.measure.kind in ("spread", "rate"):
            return f"{change / _BASIS_POINT:+z.0f} bp"
        return f"{change:+z.1%}"

    def furthest_from(self, target: float) -> tuple[float, float]:
        """Return the time at which the change is furthest from `target`, and that change."""
        points = zip(self.times, self.changes, strict=True)
        known = [(time, change) for time, change in points if change is not None]
        return max(known, key=lambda point: abs(point[1] - target))

    def to_json(self) -> dict[str, Any]:
        """Return the effect as `esg batch --json` prints it."""
        return {
            "quantity": self.measure.kind,
            "of": self.measure.subject,
            "term": self.measure.term,
            "asked": self.asked,
            "times": list(self.times),
            "changes": list(self.changes),
        }


def moved_by(case: Case, base: Model) -> dict[Measure, float | None]:
    """Return the statistics that a case moves, each with the change that its keys ask for.

    They follow from how the two models differ, so the key `set` is covered as well.
    """
    if case.stress is None:
        return {}
    return {
        **_rates_moved(case.stress, base, case.model),
        **_indices_moved(case.stress, base, case.model),
        **_spreads_moved(case.stress, base, case.model),
    }


def _changed_keys(before: Any, after: Any) -> set[str]:
    """Return the keys of a model file in which two components differ."""
    old, new = plain(before), plain(after)
    return {key for key in old.keys() | new.keys() if old.get(key) != new.get(key)}


def _less_one(factor: float | None) -> float | None:
    return None if factor is None else factor - 1


def _rates_moved(stress: Stress, base: Model, model: Model) -> dict[Measure, float | None]:
    """Return the mean rate of each changed curve, and the volatility of each changed rate model."""
    moved: dict[Measure, float | None] = {}
    for name, before in base.rates().items():
        after = model.rates().get(name, before)
        keys = _changed_keys(before, after)
        if "curve" in keys:
            moved[Measure("rate", name, RATE_TERM)] = None
        if keys - {"curve"}:
            moved[Measure("rate_volatility", name, RATE_TERM)] = _less_one(stress.rate_volatility)
    return moved


def _indices_moved(stress: Stress, base: Model, model: Model) -> dict[Measure, float | None]:
    """Return the level and the volatility of each index, where its keys change them."""
    moved: dict[Measure, float | None] = {}
    factors = {"cpi": stress.inflation_volatility, "fx": stress.fx_volatility}
    for name, before in base.indices().items():
        after = model.indices().get(name, before)
        keys = _changed_keys(before, after)
        if keys & _LEVEL_KEYS:
            asked = after.spot / before.spot - 1 if "spot" in keys else None
            moved[Measure("level", name)] = asked
        factor = stress.equity_volatility if name in base.assets else factors[split(name)[1]]
        if factor is not None or keys - _LEVEL_KEYS:
            moved[Measure("volatility", name)] = _less_one(factor)
    return moved


def _spreads_moved(stress: Stress, base: Model, model: Model) -> dict[Measure, float | None]:
    """Return every rating's spreads at a few terms, if the credit model has changed.

    At the term of a spread shock, a rating that the shock does not list is asked to move by 0.
    """
    if not base.credit or not model.credit or not _changed_keys(base.credit, model.credit):
        return {}
    shock = stress.spreads
    ratings = [rating for rating in base.credit.ratings if rating in model.credit.ratings]
    moved: dict[Measure, float | None] = {}
    for term in dict.fromkeys([spread_term(stress), *_OTHER_SPREAD_TERMS]):
        for rating in ratings:
            asked = None
            if shock and term == shock.term:
                asked = shock.change if rating in (shock.ratings or ratings) else 0.0
            moved[Measure("spread", rating, term)] = asked
    return moved


def spread_term(stress: Stress) -> float:
    """Return the term at which the stress's effect on spreads is shown first."""
    return stress.spreads.term if stress.spreads else SPREAD_TERM


def effects_of(
    moved: Mapping[Measure, float | None],
    times: Sequence[float],
    base: Statistics,
    stressed: Statistics,
) -> list[Effect]:
    """Return the change from the base of each moved statistic, at each of `times`."""
    effects = []
    for measure, asked in moved.items():
        pairs = zip(base[measure], stressed[measure], strict=True)
        changes = tuple(_change(measure, before, after) for before, after in pairs)
        effects.append(Effect(measure, asked, tuple(times), changes))
    return effects


def _change(measure: Measure, before: float, after: float) -> float | None:
    """Return a difference for a spread or a rate, and otherwise a relative change, or None."""
    if not math.isfinite(before + after):
        return None
    if measure.kind in ("spread", "rate"):
        return after - before
    return after / before - 1 if abs(before) > _NO_DEVIATION else None


def doubts(case: Case, base: Model, run: Run, effects: Sequence[Effect]) -> list[str]:
    """Return a warning for each way in which the effects are far from what the keys suggest."""
    assert case.stress is not None
    messages = _spread_doubts(case.stress, effects)
    if case.model.tables() == base.tables():
        messages.append("leaves the model as it was, so this case repeats the base")
    views = case.model.real_world.rate_targets() if case.model.real_world else {}
    for effect in effects:
        if effect.measure.is_volatility:
            messages += _volatility_doubts(effect)
        elif effect.measure.kind == "rate":
            pulled_back = run.real_world and effect.measure.subject in views
            messages += _curve_doubts(effect, base, case.model, pulled_back)
    return [f"stress '{case.name}' {message}" for message in messages]


def _spread_doubts(stress: Stress, effects: Sequence[Effect]) -> list[str]:
    """Return warnings on spreads that drift from the shock, or move though it omits them."""
    if stress.spreads is None:
        return []
    shock = stress.spreads
    drifts: list[str] = []
    dragged: list[str] = []  # ratings that the stress does not list
    for effect in effects:
        if effect.measure.kind != "spread" or effect.asked is None:
            continue
        time, change = effect.furthest_from(effect.asked)
        if abs(change - effect.asked) > max(_FAR * abs(shock.change), _BASIS_POINT):
            rating = effect.measure.subject
            when = f"in year {time:g}" if time else "today"
            listed = rating in shock.ratings or not shock.ratings
            group = drifts if listed else dragged
            group.append(f"{rating} {effect.shown(change)} {when}")
    messages = []
    if drifts:
        messages.append(
            f"asks for {shock.change / _BASIS_POINT:+g} bp in {shock.term:g}-year spreads, but "
            f"their mean shift drifts far from that: {', '.join(drifts)}. The stress changes the "
            "default rates so that today's spread at that term moves as asked. Later spreads also "
            "depend on the pace of migration, which moves from credit.start to credit.theta. For "
            "later dates and other terms, see effects.csv"
        )
    if dragged:
        messages.append(
            f"also moves the {shock.term:g}-year spreads of ratings that it does not list, since "
            f"their issuers migrate to those that it does: {', '.join(dragged)}"
        )
    return messages


def _volatility_doubts(effect: Effect) -> list[str]:
    """Return a warning if a volatility has moved by far more or less than its factor.

    Only the first date after today is judged, since later on rates add to every index's variance.
    """
    if effect.asked is None or len(effect.times) < 2:
        return []
    time, change = effect.times[1], effect.changes[1]
    if change is None or abs(change - effect.asked) <= max(_FAR * abs(effect.asked), 0.01):
        return []
    if effect.measure.kind == "rate_volatility":
        cause = "Its other keys move that too"
    else:
        cause = "The factor leaves jumps, and the part that comes from rates, as they were"
    return [
        f"asks for {effect.shown(effect.asked)} in the {effect.label}, and the scenarios have "
        f"{effect.shown(change)} in year {time:g}. {cause}; to stress the rest, give new "
        "parameters under the key `set`"
    ]


def _curve_doubts(effect: Effect, base: Model, model: Model, pulled_back: bool) -> list[str]:
    """Return a warning if a curve has not moved, or if real-world views undo its move.

    `pulled_back` says whether the run applies views to these rates.
    """
    name, today = effect.measure.subject, effect.changes[0] or 0.0
    terms = list(range(1, 151))  # the terms that EIOPA publishes
    before = base.rates()[name].curve.zero_rate(terms)
    after = model.rates()[name].curve.zero_rate(terms)
    if abs(after - before).max() < 0.01 * _BASIS_POINT:
        if split(name)[1] == "real":  # it was only written in another form, to hold it
            return []
        return [f"leaves the {name} curve where it was; check the shock's size, terms and floor"]
    time, change = effect.furthest_from(today)
    if not pulled_back or abs(change - today) <= max(_FAR * abs(today), _BASIS_POINT):
        return []
    return [
        f"moves the {effect.label} by {effect.shown(today)} today, but its mean by "
        f"{effect.shown(change)} in year {time:g}, since the views in [real_world] stay as they "
        "were. For a lasting shift, move those too, under the key `set`"
    ]
