"""The standard formula's rate shocks from 30 January 2027: Delegated Regulation (EU) 2026/269.

The figures are second-hand, from two transcriptions that agree; the user can replace each.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Number, Origin, Spec, in_decimals
from esg.io.tables.cells import PERIOD, by_term
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import TableFile
from esg.market.curves.convergence import extrapolated
from esg.market.curves.curve import Curve
from esg.market.curves.keys import UnitKey
from esg.numerics.arrays import Array

Direction = Literal["up", "down"]

# For years 1 to 50: the relative part in percent, and the additive part in basis points.
_S_UP = (
    61, 53, 49, 46, 45, 41, 37, 34, 32, 30, 30, 30, 30, 29, 28, 28, 27, 26, 26, 25, 25, 24, 24,
    23, 22, 22, 21, 21, 20, 20, 20, 20, 20, 20, 20, 20, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21,
    21, 21, 21, 21,
)  # fmt: skip
_B_UP = (
    214, 186, 172, 161, 158, 144, 130, 119, 112, 105, 105, 105, 105, 102, 98, 98, 95, 91, 91,
    88, 87, 85, 82, 80, 78, 76, 74, 72, 70, 69, 70, 71, 71, 71, 71, 72, 72, 72, 73, 73, 74, 74,
    75, 75, 75, 75, 75, 74, 74, 73,
)  # fmt: skip
_S_DOWN = (
    58, 51, 44, 40, 40, 38, 37, 38, 39, 40, 41, 42, 43, 44, 45, 47, 48, 49, 49, 50, 49, 50, 51,
    51, 52, 52, 53, 53, 53, 53, 53, 53, 54, 54, 54, 54, 55, 55, 56, 57, 57, 58, 59, 61, 62, 62,
    63, 64, 64, 65,
)  # fmt: skip
_B_DOWN = (
    116, 99, 83, 74, 71, 67, 63, 62, 61, 61, 60, 60, 59, 58, 57, 56, 55, 54, 52, 50, 49, 49, 48,
    48, 47, 46, 45, 44, 42, 41, 40, 39, 37, 36, 35, 34, 33, 32, 31, 30, 29, 28, 27, 26, 25, 23,
    22, 21, 19, 18,
)  # fmt: skip
_Move = Annotated[NonNegative, in_decimals(0.02, "it is a decimal, 0.0015 for 15 bp")]
_Floor = Annotated[Number, in_decimals(0.1, "it is a decimal, -0.0125 for −1.25%")]


class Figures(Spec):
    """What the shocks need besides their table."""

    ufr_move: _Move = 0.0015
    # Of the down curve, by term: linear between them, and level outside.
    floor: dict[NonNegative, _Floor] = Field({7: -0.0125, 20: -0.00893}, min_length=1)

    @field_validator("floor", mode="before")
    @classmethod
    def _terms(cls, value: Any) -> Any:
        return by_term(value) if isinstance(value, Mapping) else {0: value}

    def floor_at(self, terms: Array) -> Array:
        return np.interp(terms, *np.transpose(sorted(self.floor.items())))


class ShockTable(NamedTuple):
    terms: Array
    s_up: Array
    b_up: Array
    s_down: Array
    b_down: Array

    def at(self, terms: Array, direction: Direction) -> tuple[Array, Array]:
        """Past the table, s runs to 20% at 90 years and b to 0 at 60."""

        def extended(values: Array, end: float, level: float) -> Array:
            if self.terms[-1] >= end:
                return np.interp(terms, self.terms, values)
            return np.interp(terms, [*self.terms, end], [*values, level])

        s, b = (self.s_up, self.b_up) if direction == "up" else (self.s_down, self.b_down)
        return extended(s, 90, 0.2), extended(b, 60, 0.0)


TABLE = ShockTable(
    np.arange(1.0, 51),
    *(
        np.array(x) / unit
        for x, unit in ((_S_UP, 100), (_B_UP, 1e4), (_S_DOWN, 100), (_B_DOWN, 1e4))
    ),
)


class ShockFile(TableFile):
    """A table with the columns term, s_up, b_up, s_down and b_down."""

    unit: UnitKey | None = None

    def table(self, origin: Origin) -> ShockTable:
        names = ShockTable._fields[1:]
        columns = ColumnLookup(self.read(origin, expect=["term", "maturity", *names]), self)
        side = columns.need("term", "maturity", known=PERIOD)
        terms, values = side.terms(), []
        for i in np.flatnonzero(np.diff(terms) <= 0)[:1]:
            raise side.error(i + 1, "the terms must rise, with none given twice")
        for name in names:
            column = columns.need(name)
            values.append(column.rates(self.unit, limit=1.0 if name[0] == "s" else 0.1))
            for i in np.flatnonzero(values[-1] < 0)[:1]:
                raise column.error(i, "give the size of the shock, without a sign")
        columns.finish(strict=True)
        return ShockTable(terms, *values)


def shocked(direction: Direction, table: ShockTable, figures: Figures, curve: Curve) -> Curve:
    """The market's rates and the UFR move, and the curve is extrapolated again."""
    if (recipe := curve.recipe) is None:
        raise InputError(
            f"the shocks of 2027 move the quotes and extrapolate again, and this curve "
            f"({curve.source}) lacks them; build it from par swap rates out past the first "
            "smoothing point, with weights in its convergence table"
        )
    market = Curve(terms=recipe.terms, discount_factors=recipe.discount_factors)
    terms = np.array(market.with_terms(np.arange(1.0, recipe.terms[-1])).terms)
    sign, (relative, additive) = 1 if direction == "up" else -1, table.at(terms, direction)
    rates = market.zero_rate(terms) * (1 + sign * relative) + sign * additive
    source = f"{curve.source}; Solvency II shock {direction} of 2027"
    moved = Curve.from_zero_rates(terms, rates)
    result = extrapolated(recipe, moved, recipe.ufr + sign * figures.ufr_move, source)
    if recipe.has_later_quotes:
        result = result.replace(market_quotes=moved)
    if direction == "up":
        return result
    floored = result.with_rates(lambda at, zero: np.maximum(zero, figures.floor_at(at)), "")
    return floored.replace(source=source)
