"""Another generator's scenarios, as the reader of any layout gives them.

A reader recognises the file's labels as our variables, and streams their values in blocks. This
base class adds what follows from them: bond prices where a file has only rates, and indices where
it has only returns. Its users therefore see the same variables, whichever form the file chose.
"""

import datetime as dt
import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from esg.errors import InputError
from esg.market.compounding import annual_rate, price_at_annual_rate
from esg.market.curves.curve import Curve
from esg.numerics.arrays import Array
from esg.options.tables import Unit
from esg.scenarios.imported.inventory import AffineCurve as AffineCurve
from esg.scenarios.variables import DEFLATOR, Variable, assets_and_currencies, parse_variable

VALUES_AT_ONCE = 1_000_000  # cells in a block; a judgement between memory and overhead
_ALIGNMENT = 64  # scenarios; a stored set's parts start at multiples of it
START_TOLERANCE = 1e-6  # of a deflator from 1 at time 0; a judgement that allows for rounding
# The kind of variable that each kind gives, if the file lacks it. The first source wins.
_DERIVED_KINDS = {
    "spot": "zcb",
    "real_spot": "real_zcb",
    "credit_spot": "credit_zcb",
    "credit_spread": "credit_zcb",
    "credit_return": "credit_total_return",
    "return_index": "total_return",
    "return": "total_return",
    "cash_return": "cash",
    "cpi_return": "cpi",
}


@dataclass(frozen=True)
class ReadOptions:
    """What a user may say about a file that the file does not show."""

    layout: str | None = None  # a layout's name, or the path of a description file
    economy: str | None = None  # the label of the home economy
    outputs_per_year: float | None = None  # for a file that counts its steps without a unit
    # The file's names for our key columns, such as {"Trial": "Path"}.
    columns: Mapping[str, str] = field(default_factory=dict)
    # The currencies of assets whose labels do not give one.
    currencies: Mapping[str, str] = field(default_factory=dict)
    # The file's labels for our variables, such as {"deflator": "DiscountFactor"}.
    variables: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()  # the labels that are to be left out
    rate_unit: Unit | None = None  # of the rates and returns whose labels do not give one
    discount_factors: Literal["cumulative", "yearly"] | None = None  # of DNB's risk-neutral set
    curve: Curve | None = None  # today's home curve, for a file that starts after time 0

    def refuse(self, reason: str, *keys: str) -> None:
        """Refuse any of these options that was given. `reason` names what has no use for it."""
        for key in keys:
            if getattr(self, key):
                raise InputError(f"{key} has no meaning for {reason}; leave it out")


class NotUnderstood(InputError):
    """The file's shape or labels fit no layout that is built in, so it needs a description."""


class OutOfOrder(NotUnderstood):
    """The file's labels are known, but its rows are not sorted by scenario."""


@dataclass(frozen=True)
class Block:
    """Some consecutive scenarios of an outside file."""

    scenarios: range  # counted from 0, in the file's order
    # [date, scenario] under our names, in decimals. SimBEL's curves may stop early, and then have
    # only the first dates.
    values: dict[str, Array]


class OutsideScenarios:
    """An open file of scenarios. A layout's reader supplies `_cells_per_scenario` and `_read`."""

    layout: str
    times: Array  # in years

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]  # all that are read
        self.variables: dict[str, Variable] = {}  # all that a block holds, by our name
        self.recognised: dict[str, str] = {}  # the file's label → our name
        self.unrecognised: list[str] = []
        self.notes: list[str] = []  # what was left out or inferred, for the user to see
        self.derived: dict[str, str] = {}  # a variable that the file lacks → the one that gives it
        # The curves that are given by states, by their rates: "nominal" or "real".
        self.affine_curves: dict[str, AffineCurve] = {}
        self.home = ""  # the file's label for the home economy, if it has one
        self.start: dt.date | None = None  # the day of time 0, if the file has calendar dates
        self.measure: Literal["risk-neutral", "real-world"] | None = None  # if the layout says
        self.unplaced: list[str] = []  # assets that are taken as at home, for lack of evidence

    def blocks(self) -> Iterator[Block]:
        """Yield one pass over the file.

        Each block but the last has an even size, so that antithetic pairs stay together.
        """
        size = 2 * max(VALUES_AT_ONCE // (2 * self._cells_per_scenario()), 1)
        if size > _ALIGNMENT:
            size -= size % _ALIGNMENT
        start = 0
        for values in self._read(size):
            stop = start + next(iter(values.values())).shape[1]
            yield Block(range(start, stop), self._with_derived(values))
            start = stop

    def _cells_per_scenario(self) -> int:
        """Return the number of cells that one scenario takes in the file."""
        raise NotImplementedError

    def _read(self, size: int) -> Iterator[dict[str, Array]]:
        """Yield the recognised variables of `size` scenarios at a time."""
        raise NotImplementedError

    @staticmethod
    def _slices(count: int, size: int) -> Iterator[slice]:
        """Yield the parts of `count` scenarios in which `_read` is to give them."""
        for start in range(0, count, size):
            yield slice(start, start + size)

    def _recognise(self, label: str, variable: Variable) -> None:
        self.recognised[label] = variable.name
        self.variables[variable.name] = variable

    def _add_derived(self) -> None:
        """List the bond prices and indices that the file lacks, and that its variables give."""
        for kind, derived_kind in _DERIVED_KINDS.items():
            for name, source in list(self.variables.items()):
                if source.kind != kind:
                    continue
                if kind == "credit_spread" and _risk_free_bond(source) not in self.variables:
                    continue
                derived = replace(source, kind=derived_kind)
                if derived.name not in self.variables:
                    self.variables[derived.name] = derived
                    self.derived[derived.name] = name

    def _with_derived(self, values: dict[str, Array]) -> dict[str, Array]:
        """Add the values of the derived variables to a block's own, and return them all."""
        for name, source_name in self.derived.items():
            source, given = self.variables[source_name], values[source_name]
            if source.kind == "credit_spread":
                risk_free = annual_rate(values[_risk_free_bond(source)], source.term)
                values[name] = price_at_annual_rate(given + risk_free, source.term)
            elif source.is_zero_rate:
                values[name] = price_at_annual_rate(given, source.term)
            elif source.is_return:
                values[name] = np.cumprod(1 + given, axis=0)
            else:
                values[name] = given
        return values


def variables_named(names: Collection[str]) -> dict[str, Variable]:
    """Return the variable of each of our names that a user wrote. Any other word is an asset."""
    assets, currencies = assets_and_currencies(names, (), ())
    variables = {}
    for name in names:
        variable = parse_variable(name, assets, currencies)
        if variable is None and difflib.get_close_matches(name.lower(), [DEFLATOR], cutoff=0.75):
            raise InputError(f"unknown variable '{name}'; did you mean '{DEFLATOR}'?")
        variables[name] = variable or Variable("price", name)
    return variables


def _risk_free_bond(rated: Variable) -> str:
    """Return the name of the risk-free bond with the term and currency of a rated variable."""
    return replace(rated, kind="zcb", subject="").name
