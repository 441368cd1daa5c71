"""The standard formula's rate shocks from 30 January 2027: Delegated Regulation (EU) 2026/269.

A market zero rate r becomes r (1 + s) + b in the shock up, and r (1 − s) − b in the shock down,
where s and b depend on the term. The ultimate forward rate (UFR) moves the same way by a fixed
amount, and the curve is extrapolated again. Last, the curve of the shock down is floored.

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
from esg.market.curves.convergence import extrapolate
from esg.market.curves.curve import Curve
from esg.market.curves.keys import UnitKey
from esg.numerics.arrays import Array

Direction = Literal["up", "down"]

# For years 1 to 50: the relative part s in percent, and the additive part b in basis points.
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


class ShockParameters(Spec):
    """What the shocks need besides their table."""

    ufr_move: _Move = Field(
        default=0.0015, description="How far the shocks move the UFR, up or down."
    )
    # Of the down curve, by term: linear between them, and level outside.
    floor: dict[NonNegative, _Floor] = Field(
        {7: -0.0125, 20: -0.00893},
        min_length=1,
        description="The floor of the down curve, by term. It is linear between the terms, and "
        "level outside.",
    )

    @field_validator("floor", mode="before")
    @classmethod
    def _parse_terms(cls, value: Any) -> Any:
        return by_term(value) if isinstance(value, Mapping) else {0: value}

    def floored(self, terms: Array, rates: Array) -> Array:
        """Return the annual zero rates at these terms, with none below the floor."""
        floor_terms, floors = np.transpose(sorted(self.floor.items()))
        return np.maximum(rates, np.interp(terms, floor_terms, floors))


class ShockTable(NamedTuple):
    """The relative part s and the additive part b of both shocks, as decimals without a sign."""

    terms: Array
    s_up: Array
    b_up: Array
    s_down: Array
    b_down: Array

    def at(self, terms: Array, direction: Direction) -> tuple[Array, Array]:
        """Return s and b at each term. Past the table, s runs to 20% at 90 and b to 0 at 60."""

        def extended(values: Array, last_term: float, last_value: float) -> Array:
            if self.terms[-1] >= last_term:
                return np.interp(terms, self.terms, values)
            return np.interp(terms, [*self.terms, last_term], [*values, last_value])

        s, b = (self.s_up, self.b_up) if direction == "up" else (self.s_down, self.b_down)
        return extended(s, 90, 0.2), extended(b, 60, 0.0)


TABLE = ShockTable(
    terms=np.arange(1.0, 51),
    s_up=np.array(_S_UP) / 100,
    b_up=np.array(_B_UP) / 1e4,
    s_down=np.array(_S_DOWN) / 100,
    b_down=np.array(_B_DOWN) / 1e4,
)
# A user's figure without a unit is likely in percent or basis points if it is past its limit.
_COLUMN_LIMITS = {"s_up": 1.0, "b_up": 0.1, "s_down": 1.0, "b_down": 0.1}


class ShockFile(TableFile):
    """A user's table with the columns term, s_up, b_up, s_down and b_down."""

    unit: UnitKey | None = Field(default=None, description="The unit of figures that have none.")

    def table(self, origin: Origin) -> ShockTable:
        """Return the table in the file, to be used in place of the regulation's."""
        table = self.read(origin, expect=["term", "maturity", *_COLUMN_LIMITS])
        columns = ColumnLookup(table, self)
        term_column = columns.need("term", "maturity", known=PERIOD)
        terms = term_column.terms()
        steps = np.diff(terms, prepend=-np.inf)
        term_column.refuse(steps <= 0, "the terms must rise, with none given twice")
        parts = {}
        for name, limit in _COLUMN_LIMITS.items():
            column = columns.need(name)
            parts[name] = column.rates(self.unit, limit=limit)
            column.refuse(parts[name] < 0, "give the size of the shock, without a sign")
        columns.finish(strict=True)
        return ShockTable(terms, **parts)


def shocked(
    direction: Direction, table: ShockTable, parameters: ShockParameters, curve: Curve
) -> Curve:
    """Return the curve that is extrapolated from the shocked market rates to the shocked UFR.

    The market rates are those in `curve.recipe`, which only a curve has that was extrapolated by
    `convergence` with `weights`. The floor acts on the rates with any volatility adjustment in
    them, and on the quotes that are kept for valuing assets.
    """
    inputs = curve.recipe
    if inputs is None:
        raise InputError(
            f"the shocks of 2027 move the quotes and extrapolate again, and this curve "
            f"({curve.source}) lacks them; build it from par swap rates out past the first "
            "smoothing point, with weights in its convergence table and no illiquidity_premium"
        )
    market = Curve(
        terms=inputs.terms,
        discount_factors=inputs.discount_factors,
        interpolation=curve.interpolation,
    )
    # The shock differs from year to year, also between the quotes.
    terms = np.array(market.with_terms(np.arange(1.0, inputs.terms[-1])).terms)
    sign = 1 if direction == "up" else -1
    relative, additive = table.at(terms, direction)
    rates = market.zero_rate(terms) * (1 + sign * relative) + sign * additive
    shocked_market = Curve.from_zero_rates(terms, rates).replace(interpolation=curve.interpolation)
    source = f"{curve.source}; Solvency II shock {direction} of 2027"
    result = extrapolate(inputs, shocked_market, inputs.ufr + sign * parameters.ufr_move, source)
    if inputs.has_later_quotes:
        result = result.replace(market_quotes=shocked_market)
    if direction == "up":
        return result
    return result.with_rates(parameters.floored, note="").replace(source=source)
