"""The figures by which a board judges real-world scenarios over a long horizon, beside history.

They are the tails of rates and inflation, the share of years with falling prices, credit spreads,
and the drift of exchange rates. None is a test, since no rule says what is plausible. A figure far
outside what markets have shown gives a warning. All of it is read from the delivered columns, so it
serves another generator's scenarios too.

A figure's band is its central 95%. Inflation is the change of the price index over a year.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc
from typing_extensions import override

from esg.market.history.series import Series
from esg.models.credit.pace import REFERENCE_TERM, reference_rating
from esg.models.names import component_of, is_asset, split
from esg.numerics.arrays import Array
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.variables import index_column
from esg.statistics.running_moments import MomentsByKey, RunningMoments, add_to
from esg.validation.checks import landmarks
from esg.validation.columns import Reader, yearly_change
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings

SCENARIOS = 20_000  # the first ones, which are as random as any; 500 lie beyond each end of a band
_BAND = (0.025, 0.975)

# What is far outside experience. All of these are judgements. No central bank has set its rate
# below −0.75%, and those of rich countries peaked near 20% around 1980.
_LOW_RATE = -0.02
_LIMITS = {  # the least value, and the most rise from today's
    "nominal": (_LOW_RATE, 0.15),
    "real": (-0.06, 0.10),
    "cpi": (-0.05, 0.20),
}
_MOST_BEYOND = 0.05  # the share of scenarios that may lie beyond a limit, twice that of a band
_SIGNIFICANCE = 0.01  # a small set must also show that the share is not that of a band by chance
_LEAST_MARGIN = 0.02  # a limit lies half of history's range beyond that range, and at least this
_MOST_DEFLATION = 0.3  # as a share of the years; or history's share plus `_MORE_DEFLATION`
_MORE_DEFLATION = 0.2
_LONG_RUN = 20  # years; over fewer, prices have fallen and currencies have drifted far
_SPREAD_FACTOR = 2.0  # by which the mean spread may differ from today's
_MOST_DRIFT = 0.01  # of an exchange rate, a year, which nearly halves it in 60 years


class Figure(NamedTuple):
    """One line of the table: a number or a band, in decimals, and the same figure of history."""

    name: str
    values: tuple[float, ...]
    history: tuple[float, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return the figure as plain data, with a list for a band."""
        return {"name": self.name, "value": _plain(self.values), "history": _plain(self.history)}


def _plain(values: tuple[float, ...]) -> float | list[float] | None:
    """Return a figure's values as `--json` prints them."""
    if len(values) == 1:
        return values[0]
    return list(values) or None


def shown(values: tuple[float, ...]) -> str:
    """Return a figure's values as a table shows them."""
    return " to ".join(f"{value:z.2%}" for value in values)


@dataclass
class Outlook:
    """The figures of some scenarios, and a warning for each that is far outside experience."""

    figures: list[Figure]
    warnings: list[str]

    def table(self) -> Figures:
        """Return the table, with a column for history if any is known."""
        header, cells = ["", "Scenarios"], [[row.name, shown(row.values)] for row in self.figures]
        text = (
            "A range is the central 95%. Rates are annually compounded zero rates, and inflation "
            "is the change in prices over a year."
        )
        if any(row.history for row in self.figures):
            header.append("History")
            text += " The historical range is that of the monthly observations."
            for line, row in zip(cells, self.figures, strict=True):
                line.append(shown(row.history))
        data = [row.to_json() for row in self.figures]
        return Figures("plausibility", "Plausibility", text, header, cells, data)


class _Kind(Enum):
    """What a series is."""

    RATE = auto()
    PRICES = auto()
    SPREAD = auto()
    EXCHANGE_RATE = auto()


class _Watched(NamedTuple):
    """A series that is judged."""

    kind: _Kind
    read: Reader
    owner: str = ""  # the rates or the underlying
    term: float = 0.0


class Plausibility(Family):
    """The table of an `Outlook`, and its warnings. `histories` are by component."""

    judges = False

    def __init__(
        self, scenarios: Description, limits: Limits, histories: Mapping[str, Series]
    ) -> None:
        super().__init__(scenarios, limits)
        self.histories = histories
        self.columns = scenarios.columns
        self.dates = [0, *np.add(landmarks(self.grid), 1).tolist()]
        self.times = self.grid.times[self.dates]
        self.watched = dict(self._watched())

    def _watched(self) -> Iterator[tuple[str, _Watched]]:
        """Yield the series that are judged, under the names of their variables."""
        columns = self.columns
        for rates in self.universe.curves:
            terms = dict(zip(columns.zero_rates(rates), columns.terms(rates), strict=True))
            for name, read in columns.short_and_long(rates).items():
                yield name, _Watched(_Kind.RATE, read, rates, terms[name])
        for name in self.universe.underlyings:
            if not is_asset(name) and (growth := columns.growth(name)):
                kind = _Kind.PRICES if split(name)[1] == "cpi" else _Kind.EXCHANGE_RATE
                yield index_column(name), _Watched(kind, growth, name)
        if spreads := columns.spreads():
            rating = reference_rating(list(dict.fromkeys(bond.subject for bond in spreads)))
            bonds = (bond for bond in spreads if bond.subject == rating)
            bond = min(bonds, key=lambda bond: abs(bond.term - REFERENCE_TERM))
            yield bond.name, _Watched(_Kind.SPREAD, spreads[bond])

    @override
    def measure(self, raw: Any, delivered: Any) -> MomentsByKey:
        wanted, moments = SCENARIOS - delivered.block.start, MomentsByKey()
        if wanted <= 0:
            return moments
        for name, series in self.watched.items():
            values = series.read(delivered)[:, :wanted]
            moments[name, "level"] = RunningMoments.keeping(values[self.dates], self.grid)
            if series.kind is _Kind.PRICES:
                inflation = yearly_change(values, self.grid.times)
                is_whole_year = self.grid.times >= min(1.0, self.times[-1])
                falling = (inflation[is_whole_year] < 0).mean(axis=0)
                moments[name, "change"] = RunningMoments.keeping(inflation[self.dates], self.grid)
                moments[name, "falling"] = RunningMoments.keeping(falling, self.grid)
        return moments

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        outlook = self.outlook(moments)
        tables = [outlook.table()] if outlook.figures else []
        return Findings(figures=tables, warnings=outlook.warnings)

    def outlook(self, moments: MomentsByKey) -> Outlook:
        """Return the figures and the warnings, from the running moments of all blocks."""
        outlook = Outlook([], [])
        for name, series in self.watched.items():
            levels = moments[name, "level"].sample
            past = self.histories.get(component_of(series.owner))
            if series.kind is _Kind.RATE:
                self._add_rate(outlook, name, series, levels, past)
            elif series.kind is _Kind.PRICES:
                changes, falling = (moments[name, key].sample for key in ("change", "falling"))
                self._add_inflation(outlook, name, changes, float(falling.mean()), past)
                self._add_price_level(outlook, name, levels[-1])
            elif series.kind is _Kind.SPREAD:
                self._add_spread(outlook, name, levels)
            else:
                self._add_exchange_rate(outlook, name, levels[-1], past)
        return outlook

    @property
    def _at_end(self) -> str:
        return f"in year {self.grid.years:.5g}"

    def _add_rate(
        self, outlook: Outlook, name: str, series: _Watched, values: Array, past: Series | None
    ) -> None:
        """Add the band of a zero rate, and for a nominal one the share of very low values."""
        kind, seen = split(series.owner)[1], past_rates(past, series.term)
        outlook.figures.append(Figure(f"{name} {self._at_end}", _band(values[-1]), _band(seen)))
        if kind == "nominal" and series.term == self.columns.terms(series.owner)[0]:
            title = f"{name} below {_LOW_RATE:.0%} {self._at_end}"
            low = _share(values[-1] < _LOW_RATE), _share(seen < _LOW_RATE)
            outlook.figures.append(Figure(title, *low))
        outlook.warnings += self._doubt_tails(name, values, seen, kind)

    def _add_inflation(
        self, outlook: Outlook, name: str, values: Array, falling: float, past: Series | None
    ) -> None:
        """Add the band of inflation, and the share of years in which prices fall."""
        seen, title = _past_inflation(past), f"inflation of {name}"
        outlook.figures += [
            Figure(f"{title} {self._at_end}", _band(values[-1]), _band(seen)),
            Figure(f"years in which {name} falls", (falling,), _share(seen < 0)),
        ]
        # The limits are for a year's inflation. A month's, put on a yearly basis, is far wider.
        is_part_year = (self.times > 0) & (self.times < 1)
        yearly = np.where(is_part_year[:, None], values[0], values)
        outlook.warnings += self._doubt_tails(title, yearly, seen, "cpi")
        most, beside = _MOST_DEFLATION, ""
        if seen.size:
            most = float(np.mean(seen < 0)) + _MORE_DEFLATION
            beside = f", and did in {np.mean(seen < 0):.0%} of history's"
        if falling > most and self.grid.years >= _LONG_RUN:
            outlook.warnings.append(
                f"{name} falls in {falling:.0%} of the years{beside}; that is far more deflation "
                "than a board would expect, so check the views on inflation and on both rates"
            )

    def _add_price_level(self, outlook: Outlook, name: str, growth: Array) -> None:
        """Add the chance that prices end below today's."""
        outlook.figures.append(Figure(f"{name} below today's {self._at_end}", _share(growth < 1)))
        if self.grid.years >= _LONG_RUN and _is_common(growth < 1):
            outlook.warnings.append(
                f"{name} is below today's {self._at_end} in {np.mean(growth < 1):.0%} of the "
                "scenarios, which is implausible; inflation follows nominal less real rates, so "
                "narrow both with a deviation in their views"
            )

    def _add_spread(self, outlook: Outlook, name: str, values: Array) -> None:
        """Add a credit spread today, and its mean and band at the end."""
        means = values.mean(axis=1).tolist()
        outlook.figures += [
            Figure(f"{name} today", (means[0],)),
            Figure(f"mean {name} {self._at_end}", (means[-1],)),
            Figure(f"{name} {self._at_end}", _band(values[-1])),
        ]
        if means[0] > 0 and not 1 / _SPREAD_FACTOR <= means[-1] / means[0] <= _SPREAD_FACTOR:
            outlook.warnings.append(
                f"the mean of {name} moves from {1e4 * means[0]:,.0f} bp today to "
                f"{1e4 * means[-1]:,.0f} bp {self._at_end}; if that is not your view, state or "
                "change the one on spreads"
            )

    def _add_exchange_rate(
        self, outlook: Outlook, name: str, growth: Array, past: Series | None
    ) -> None:
        """Add an exchange rate's mean change a year over the whole run, and the band of that."""
        years = self.grid.years
        logs = np.log(growth) / years
        drift, seen, most, beside = math.expm1(logs.mean()), np.zeros(0), _MOST_DRIFT, ""
        if past:
            changes = past.changes()
            seen = np.expm1([changes.change.sum() / changes.spans.sum()])
            most, beside = most + abs(seen[0]), f" ({seen[0]:+.1%} in history)"
        outlook.figures += [
            Figure(f"drift of {name}, a year", (drift,), tuple(seen.tolist())),
            Figure(f"change of {name} a year, over {years:.5g} years", _band(np.expm1(logs))),
        ]
        error = logs.std() / math.sqrt(logs.size)
        if years >= _LONG_RUN and abs(drift) > most + 2 * error:
            outlook.warnings.append(
                f"{name} drifts by {drift:+.1%} a year{beside}, to {(1 + drift) ** years:.2f} "
                f"times today's {self._at_end}; if that is not your view, state or change its "
                "return"
            )

    def _doubt_tails(self, name: str, values: Array, seen: Array, kind: str) -> Iterator[str]:
        """Yield a warning if a tail of values [date, scenario] lies far out.

        `seen` are history's values, which may narrow the limits or widen them.
        """
        today, (lowest, rise) = float(values[0].mean()), _LIMITS[kind]
        low, high = min(lowest, today - _LEAST_MARGIN / 2), today + rise
        beside = "far outside what markets have shown"
        if seen.size:
            least, most = min(seen.min(), today), max(seen.max(), today)
            margin = max((most - least) / 2, _LEAST_MARGIN)
            low = max(min(low, least), least - margin)
            high = most + margin
            beside = f"far outside history's range of {seen.min():.1%} to {seen.max():.1%}"
        tails = []
        for side, limit, beyond in (("below", low, values < low), ("above", high, values > high)):
            worst = int(beyond.mean(axis=1).argmax())
            if _is_common(beyond[worst]):
                share, time = beyond[worst].mean(), self.times[worst]
                tails.append(
                    f"{side} {limit:.1%} in {share:.0%} of the scenarios in year {time:.5g}"
                )
        if tails:
            yield f"{name} is {' and '.join(tails)}, {beside}; a deviation in the views narrows it"


def outlook_of(
    scenarios: Description, blocks: Iterable[Any], histories: Mapping[str, Series]
) -> Outlook:
    """Return the outlook of some scenarios outside a validation. It takes only the first blocks."""
    family, totals = Plausibility(scenarios, Limits(), histories), MomentsByKey()
    for block in blocks:
        add_to([totals], [family.measure(block, block)])
        if block.block.stop >= SCENARIOS:
            break
    return family.outlook(totals)


def outlook_of_set(stored: ScenarioSet) -> Outlook:
    """Return the outlook of a set that was generated here, for which no history is given."""
    blocks = map(stored.stored, stored.blocks())
    return outlook_of(Description.of(stored.run, stored.model), blocks, {})


def _past_inflation(past: Series | None) -> Array:
    """Return a price index's change over the twelve months to each month that has one."""
    if past is None:
        return np.zeros(0)
    monthly = past.monthly()
    months = monthly.calendar.months
    _, later, earlier = np.intersect1d(months, months + 12, return_indices=True)
    return np.expm1(monthly.values[later] - monthly.values[earlier])


def past_rates(past: Series | None, term: float) -> Array:
    """Return history's annual zero rate of a term in each month, or none if it lacks that term."""
    if past is None or not past.terms[0] <= term <= past.terms[-1]:
        return np.zeros(0)
    return np.expm1([np.interp(term, past.terms, curve) for curve in past.monthly().values])


def _band(values: Array) -> tuple[float, ...]:
    return tuple(np.quantile(values, _BAND).tolist()) if values.size else ()


def _share(happens: np.ndarray) -> tuple[float, ...]:
    return (float(happens.mean()),) if happens.size else ()


def _is_common(happens: np.ndarray) -> bool:
    """Tell whether something happens in clearly more scenarios than lie beyond a band's end."""
    by_chance = bdtrc(int(happens.sum()) - 1, happens.size, _BAND[0])
    return bool(happens.mean() > _MOST_BEYOND and by_chance < _SIGNIFICANCE)
