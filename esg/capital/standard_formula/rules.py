"""The figures of the standard formula's market module, and the tables that replace them.

They are those of Delegated Regulation (EU) 2015/35, articles 164 to 188, with the changes of
2026/269, which we know at second hand.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import NonNegative, Origin, Spec, in_decimals
from esg.io.tables.columns import Columns
from esg.io.tables.shapes.matrix import read_correlation_matrix
from esg.io.tables.table import TableFile
from esg.market.curves import shocks
from esg.market.curves.curve import Curve
from esg.market.curves.keys import UnitKey
from esg.numerics.arrays import Array

Edition = Literal["2016", "2027"]
AssetClass = Literal["type-1", "type-2", "property"]
MODULES = ("interest", "equity", "property", "spread", "currency")
DIRECTIONS = ("up", "down")
EQUITY_FALLS = {"type-1": 0.39, "type-2": 0.49}  # before the symmetric adjustment: article 169
ADJUSTMENT_LIMITS = {"2016": 0.10, "2027": 0.13}
Share = Annotated[NonNegative, in_decimals(1, "it is a decimal, 0.25 for 25%")]


class Band(NamedTuple):
    """From this duration on, a bond loses a + b · (duration − start)."""

    start: float
    a: float
    b: float


def _bands(*pairs: tuple[float, float], starts: tuple[int, ...] = (0, 5, 10, 15, 20)) -> list[Band]:
    return [Band(start, a / 100, b / 100) for start, (a, b) in zip(starts, pairs, strict=True)]


_WORST = _bands((0, 7.5), (37.5, 4.2), (58.5, 0.5), (61, 0.5), (63.5, 0.5))
SPREADS = {  # by credit quality step, in percent: article 176
    "0": _bands((0, 0.9), (4.5, 0.5), (7, 0.5), (9.5, 0.5), (12, 0.5)),
    "1": _bands((0, 1.1), (5.5, 0.6), (8.5, 0.5), (11, 0.5), (13.5, 0.5)),
    "2": _bands((0, 1.4), (7, 0.7), (10.5, 0.5), (13, 0.5), (15.5, 0.5)),
    "3": _bands((0, 2.5), (12.5, 1.5), (20, 1), (25, 1), (30, 0.5)),
    "4": _bands((0, 4.5), (22.5, 2.5), (35, 1.8), (44, 0.5), (46.6, 0.5)),
    "5": _WORST,
    "6": _WORST,
    "unrated": _bands((0, 3), (15, 1.7), (23.5, 1.2), (35.5, 0.5), starts=(0, 5, 10, 20)),
}
EXEMPT = "exempt"  # a step for bonds that the module leaves alone, such as a member state's
_LETTERS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC CC C CCC/C")
_MOODYS = ("Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa Ca Caa-C")
STEPS = {
    name + notch: str(step)
    for scale, notches in ((_LETTERS, ("", "+", "-")), (_MOODYS, ("", "1", "2", "3")))
    for step, names in enumerate(scale)
    for name in names.split()
    for notch in notches
}


def _correlation(edition: Edition, direction: str) -> Array:
    a = 0.5 if direction == "down" else 0.0
    b = a / 2 if edition == "2027" else a
    return np.array(
        [
            [1, a, a, b, 0.25],
            [a, 1, 0.75, 0.75, 0.25],
            [a, 0.75, 1, 0.5, 0.25],
            [b, 0.75, 0.5, 1, 0.25],
            [0.25, 0.25, 0.25, 0.25, 1],
        ]
    )


class Tables(Spec):
    """The job's `[tables]`. Each key that is given replaces the figure of the rules."""

    interest: dict[str, Any] | None = None
    spread: dict[str, Any] | None = None
    correlation_up: dict[str, Any] | None = None
    correlation_down: dict[str, Any] | None = None
    type_1: Share = EQUITY_FALLS["type-1"]
    type_2: Share = EQUITY_FALLS["type-2"]
    between_types: Share = 0.75  # their correlation
    property: Share = 0.25
    currency: Share = 0.25
    adjustment_limit: Share | None = None

    @field_validator("interest", "spread", "correlation_up", "correlation_down", mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


@dataclass(frozen=True)
class Rules:
    edition: Edition
    tables: Tables
    adjustment: float
    rates: Mapping[str, Callable[[Curve], Curve]]  # by direction
    correlations: Mapping[str, Array]
    spreads: Mapping[str, list[Band]]
    steps: Mapping[str, str]  # by rating

    @classmethod
    def of(
        cls,
        edition: Edition,
        adjustment: float,
        steps: Mapping[str, int | str],
        tables: Tables,
        origin: Origin,
    ) -> "Rules":
        limit = tables.adjustment_limit or ADJUSTMENT_LIMITS[edition]
        if abs(adjustment) > limit:
            raise InputError(
                f"symmetric_adjustment: {adjustment:g} is past ±{limit:g}, its limit under the "
                f"rules of {edition}; it is a decimal, 0.029 for 2.9 points"
            )
        rates, correlations, prefix = {}, {}, "solvency2-2027" if edition == "2027" else "solvency2"
        for way in DIRECTIONS:
            with within("tables.interest"):
                rates[way] = shocks.named(f"{prefix}-{way}", tables.interest or {}, origin)
            with within(f"tables.correlation_{way}"):
                keys = getattr(tables, f"correlation_{way}")
                correlations[way] = _matrix(keys, origin) if keys else _correlation(edition, way)
        with within("tables.spread"):
            spreads = _SpreadFile.parse(tables.spread).bands(origin) if tables.spread else SPREADS
        named = STEPS | {rating: str(step) for rating, step in steps.items()}
        rules = cls(edition, tables, adjustment, rates, correlations, spreads, named)
        for rating, step in steps.items():
            with within(f"steps.{rating}"):
                rules.check_step(step)
        for kind in ("type-1", "type-2", "property"):
            if not 0 <= (fall := rules.fall(kind)) < 1:
                raise InputError(f"tables: {kind} would fall by {fall:.0%}; keep it within 0 to 1")
        if tables.currency == 1:
            raise InputError("tables.currency: a currency cannot lose all its worth; lower it")
        return rules

    def fall(self, kind: str) -> float:
        equity = {"type-1": self.tables.type_1, "type-2": self.tables.type_2}
        return equity[kind] + self.adjustment if kind in equity else self.tables.property

    def step_of(self, rating: str) -> str:
        """The credit quality step of a rating, which may be `EXEMPT`."""
        step = self.steps.get(rating, "")
        if step != EXEMPT and step not in self.spreads:
            raise InputError(
                f"the rating {rating} has no credit quality step among {', '.join(self.spreads)}; "
                f'give it one in the job, as in steps = {{ "{rating}" = 3 }}'
            )
        return step

    def check_step(self, step: object) -> str:
        """A step as the job gives it, which is a number or a name, as text."""
        if str(step) not in (*self.spreads, EXEMPT):
            raise unknown("step", step, [*self.spreads, EXEMPT])
        return str(step)

    def spread_losses(self, step: str, durations: ArrayLike) -> Array:
        """The shares of their value that bonds of one step lose, by their modified durations."""
        years = np.maximum(durations, 1.0)
        if step == EXEMPT:
            return np.zeros(years.shape)
        starts, a, b = np.transpose(self.spreads[step])
        band = np.searchsorted(starts, years) - 1
        return np.minimum(a[band] + b[band] * (years - starts[band]), 1.0)


def _matrix(keys: dict[str, Any], origin: Origin) -> Array:
    file = TableFile.parse(keys)
    known = [*MODULES, "concentration"]
    names, matrix = read_correlation_matrix(origin.locate(file.file), known, keys=file)
    if missing := [name for name in MODULES if name not in names]:
        raise InputError(f"{file.file} has no row for {', '.join(missing)}; add it")
    matrix = matrix[: len(MODULES), : len(MODULES)]
    if np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise InputError(f"{file.file} is no correlation matrix: it has a negative eigenvalue")
    return matrix


class _SpreadFile(TableFile):
    unit: UnitKey | None = None

    def bands(self, origin: Origin) -> dict[str, list[Band]]:
        """A row for steps 5 and 6 may name both, as `5_6`."""
        columns = Columns(
            self.read(origin, expect=["cqs", "step", "duration_from", "a", "b"]), self
        )
        steps, starts = columns.need("step", "cqs"), columns.need("duration_from")
        ends, parts = columns.take("duration_to"), [columns.need("a"), columns.need("b")]
        columns.finish(strict=True)
        rows = np.array([starts.numbers(), *(one.rates(self.unit, limit=1.0) for one in parts)]).T
        for i, j in np.argwhere(rows[:, 1:] < 0)[:1]:
            raise parts[j].error(i, "give the size of the loss, without a sign")
        until = ends.numbers(blank=np.inf) if ends else None
        found: dict[str, list[Band]] = {}
        last: dict[str, int] = {}
        for i, label in enumerate(steps.texts()):
            if not label:
                raise steps.error(i, "the cell is empty; give each row its step")
            for step in label.lower().split("_"):
                own, start = found.setdefault(step, []), rows[i, 0]
                if start <= own[-1].start if own else start != 0:
                    raise starts.error(i, f"the durations of step {step} must rise from 0")
                if own and until is not None and until[last[step]] != start:
                    raise starts.error(i, f"this is not where the row before of step {step} ends")
                own.append(Band(*rows[i].tolist()))
                last[step] = i
        for step, i in last.items():
            if ends and until is not None and np.isfinite(until[i]):
                raise ends.error(i, f"the last row of step {step} has no end; leave this blank")
        return found
