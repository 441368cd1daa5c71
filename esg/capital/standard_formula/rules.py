"""The figures of the standard formula's market module, and the tables that replace them.

They are those of Delegated Regulation (EU) 2015/35, articles 164 to 188, with the changes of
2026/269, which we know at second hand.

A step is a credit quality step, the regulation's scale of ratings from 0, the best, to 6. An
edition is the year from which a version of the rules applies.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import NonNegative, Origin, Spec, in_decimals
from esg.io.tables.lookup import ColumnLookup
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
ADJUSTMENT_LIMITS = {"2016": 0.10, "2027": 0.13}  # of the symmetric adjustment, either way
Share = Annotated[NonNegative, in_decimals(1, "it is a decimal, 0.25 for 25%")]


class Band(NamedTuple):
    """From this duration on, a bond loses a + b · (duration − start)."""

    start: float
    a: float
    b: float


def _bands(*pairs: tuple[float, float], starts: tuple[int, ...] = (0, 5, 10, 15, 20)) -> list[Band]:
    """Return a step's bands from their (a, b) in percent, as the regulation prints them."""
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
# The agencies' ratings for each credit quality step, from step 0 on.
_LETTERS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC CC C CCC/C")
_MOODYS = ("Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa Ca Caa-C")


def _steps_of(scale: Sequence[str], notches: Sequence[str]) -> dict[str, str]:
    """Return the credit quality step of each rating on a scale, with each of its notches."""
    steps: dict[str, str] = {}
    for step, ratings in enumerate(scale):
        for rating in ratings.split():
            steps |= {rating + notch: str(step) for notch in notches}
    return steps


STEPS = _steps_of(_LETTERS, ("", "+", "-")) | _steps_of(_MOODYS, ("", "1", "2", "3"))


def _correlation(edition: Edition, direction: str) -> Array:
    """Return the correlation matrix of `MODULES`, given the worse rate shock.

    Falling rates are correlated with equity and property at a, and with spreads at b.
    """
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

    interest: dict[str, Any] | None = Field(
        default=None, description="The table and the parameters of the rate shocks of 2027."
    )
    spread: dict[str, Any] | None = Field(
        default=None,
        description="The spread shock, in the columns `step`, `duration_from`, `a` and `b`. A "
        "row gives the loss a + b · (duration − duration_from), up to its step's next row.",
    )
    correlation_up: dict[str, Any] | None = Field(
        default=None,
        description="The correlation matrix if rising rates are the worse, labelled with the "
        "modules' names.",
    )
    correlation_down: dict[str, Any] | None = Field(
        default=None, description="The same matrix if falling rates are the worse."
    )
    type_1: Share = Field(
        default=EQUITY_FALLS["type-1"],
        description="The fall in equities of type 1, before the symmetric adjustment.",
    )
    type_2: Share = Field(default=EQUITY_FALLS["type-2"], description="The same for type 2.")
    between_types: Share = Field(
        default=0.75, description="The correlation between the two types of equity."
    )
    property: Share = Field(default=0.25, description="The fall in property.")
    currency: Share = Field(default=0.25, description="The rise or fall in each foreign currency.")
    adjustment_limit: Share | None = Field(
        default=None,
        description="The largest size of the symmetric adjustment. [default: 0.10 in 2016, 0.13 "
        "in 2027]",
    )

    @field_validator("interest", "spread", "correlation_up", "correlation_down", mode="before")
    @classmethod
    def _file_name_as_table(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


@dataclass(frozen=True)
class Rules:
    """The figures that a job applies: those of an edition, with the job's replacements."""

    edition: Edition
    tables: Tables
    adjustment: float  # the symmetric adjustment, which is added to the fall in equities
    rates: Mapping[str, Callable[[Curve], Curve]]  # by direction
    correlations: Mapping[str, Array]  # of the modules, by the direction of the worse rate shock
    spreads: Mapping[str, list[Band]]  # by credit quality step
    steps: Mapping[str, str]  # the credit quality step, by rating

    @classmethod
    def of(
        cls,
        edition: Edition,
        adjustment: float,
        steps: Mapping[str, int | str],
        tables: Tables,
        origin: Origin,
    ) -> "Rules":
        """Return the checked rules. `steps` adds to the known ratings, and `origin` finds files."""
        limit = tables.adjustment_limit or ADJUSTMENT_LIMITS[edition]
        if abs(adjustment) > limit:
            raise InputError(
                f"symmetric_adjustment: {adjustment:g} is past ±{limit:g}, its limit under the "
                f"rules of {edition}; it is a decimal, 0.029 for 2.9 points"
            )
        rates, correlations = {}, {}
        prefix = "solvency2-2027" if edition == "2027" else "solvency2"
        for way in DIRECTIONS:
            with within("tables.interest"):
                rates[way] = shocks.named(f"{prefix}-{way}", tables.interest or {}, origin)
            with within(f"tables.correlation_{way}"):
                keys = getattr(tables, f"correlation_{way}")
                correlations[way] = (
                    _read_correlation(keys, origin) if keys else _correlation(edition, way)
                )
        with within("tables.spread"):
            spreads = _SpreadFile.parse(tables.spread).bands(origin) if tables.spread else SPREADS
        all_steps = STEPS | {rating: str(step) for rating, step in steps.items()}
        rules = cls(edition, tables, adjustment, rates, correlations, spreads, all_steps)
        for rating, step in steps.items():
            with within(f"steps.{rating}"):
                rules.check_step(step)
        for kind in ("type-1", "type-2", "property"):
            fall = rules.fall(kind)
            if not 0 <= fall < 1:
                raise InputError(f"tables: {kind} would fall by {fall:.0%}; keep it within 0 to 1")
        if tables.currency == 1:
            raise InputError("tables.currency: a currency cannot lose all its worth; lower it")
        return rules

    def fall(self, kind: str) -> float:
        """Return the share of its value that a class of asset loses under its shock."""
        equity = {"type-1": self.tables.type_1, "type-2": self.tables.type_2}
        return equity[kind] + self.adjustment if kind in equity else self.tables.property

    def step_of(self, rating: str) -> str:
        """Return the credit quality step of a rating, which may be `EXEMPT`."""
        step = self.steps.get(rating, "")
        if step != EXEMPT and step not in self.spreads:
            raise InputError(
                f"the rating {rating} has no credit quality step among {', '.join(self.spreads)}; "
                f'give it one in the job, as in steps = {{ "{rating}" = 3 }}'
            )
        return step

    def check_step(self, step: object) -> str:
        """Return as text a step that the job gives by number or name, or refuse it."""
        return check_step(step, self.spreads)

    def spread_losses(self, step: str, durations: ArrayLike) -> Array:
        """Return the share of its value that a bond of this step loses, by modified duration.

        A duration counts as at least one year, and no bond loses more than all.
        """
        years = np.maximum(durations, 1.0)
        if step == EXEMPT:
            return np.zeros(years.shape)
        starts, a, b = np.transpose(self.spreads[step])
        band = np.searchsorted(starts, years) - 1
        return np.minimum(a[band] + b[band] * (years - starts[band]), 1.0)


def _read_correlation(keys: dict[str, Any], origin: Origin) -> Array:
    """Return the correlation matrix of `MODULES` from a file, without any concentration row."""
    file = TableFile.parse(keys)
    known = [*MODULES, "concentration"]
    names, matrix = read_correlation_matrix(origin.locate(file.file), known, keys=file)
    if missing := [name for name in MODULES if name not in names]:
        raise InputError(f"{file.file} has no row for {', '.join(missing)}; add it")
    matrix = matrix[: len(MODULES), : len(MODULES)]
    if np.linalg.eigvalsh(matrix)[0] < -1e-12:  # a singular matrix may round to just below 0
        raise InputError(f"{file.file} is no correlation matrix: it has a negative eigenvalue")
    return matrix


class _SpreadFile(TableFile):
    """A table of the spread shock, with the columns `step`, `duration_from`, `a` and `b`.

    A column `duration_to` is only checked. A row for steps 5 and 6 may name both, as `5_6`.
    """

    unit: UnitKey | None = Field(default=None, description="The unit of `a` and `b`.")

    def bands(self, origin: Origin) -> dict[str, list[Band]]:
        """Return the bands of each step, which must cover all durations from 0 without a gap."""
        table = self.read(origin, expect=["cqs", "step", "duration_from", "a", "b"])
        columns = ColumnLookup(table, self)
        steps = columns.need("step", "cqs")
        starts = columns.need("duration_from")
        ends = columns.take("duration_to")
        losses = [columns.need("a"), columns.need("b")]
        columns.finish(strict=True)

        durations = starts.numbers()
        sizes = np.array([column.rates(self.unit, limit=1.0) for column in losses]).T
        if (sizes < 0).any():
            row, column = np.argwhere(sizes < 0)[0]
            raise losses[column].error(row, "give the size of the loss, without a sign")
        until = ends.numbers(blank=np.inf) if ends else None

        bands: dict[str, list[Band]] = {}
        last_rows: dict[str, int] = {}
        for row, label in enumerate(steps.texts()):
            if not label:
                raise steps.error(row, "the cell is empty; give each row its step")
            band = Band(float(durations[row]), *sizes[row].tolist())
            for step in label.lower().split("_"):
                earlier = bands.setdefault(step, [])
                is_in_order = band.start > earlier[-1].start if earlier else band.start == 0
                if not is_in_order:
                    raise starts.error(row, f"the durations of step {step} must rise from 0")
                if earlier and until is not None and until[last_rows[step]] != band.start:
                    raise starts.error(row, f"this is not where the row before of step {step} ends")
                earlier.append(band)
                last_rows[step] = row
        for step, row in last_rows.items():
            if ends and until is not None and np.isfinite(until[row]):
                raise ends.error(row, f"the last row of step {step} has no end; leave this blank")
        return bands


def check_step(step: object, steps: Collection[str]) -> str:
    """Return as text a step that a job gives by number or name: one of these, or `EXEMPT`."""
    if str(step) not in (*steps, EXEMPT):
        raise unknown("step", step, [*steps, EXEMPT])
    return str(step)
