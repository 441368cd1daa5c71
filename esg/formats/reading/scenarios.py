"""What every reader of an outside file gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from esg.formats.layouts.names import Variable
from esg.numerics.arrays import Array

VALUES_AT_ONCE = 1_000_000
# What a kind is turned into, if the file does not have that too.
_GIVES = {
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


def _risk_free(rated: Variable) -> str:
    return replace(rated, kind="zcb", subject="").name


@dataclass(frozen=True)
class Block:
    scenarios: range  # counted from 0, in the file's order
    # [date, scenario] under our column names, in decimals. SimBEL's curves may stop early, and
    # then have only the first dates.
    values: dict[str, Array]


class OutsideScenarios:
    layout: str
    times: Array  # in years

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, [path]
        self.variables: dict[str, Variable] = {}  # all that a block holds, with their economies
        self.recognised: dict[str, str] = {}  # the file's label → our name
        self.unrecognised: list[str] = []
        self.notes: list[str] = []  # what was left out or inferred, for the user to see
        self._derived: dict[str, str] = {}

    def _recognise(self, label: str, variable: Variable) -> None:
        self.recognised[label], self.variables[variable.name] = variable.name, variable

    def _add_derived(self) -> None:
        """Bond prices from rates, and indices from returns."""
        for kind, gives in _GIVES.items():
            for name, variable in list(self.variables.items()):
                wanted = replace(variable, kind=gives)
                if kind == "credit_spread" and _risk_free(variable) not in self.variables:
                    continue
                if variable.kind == kind and wanted.name not in self.variables:
                    self.variables[wanted.name], self._derived[wanted.name] = wanted, name

    def blocks(self, skip: int = 0) -> Iterator[Block]:
        """One pass over the file, after its first `skip` scenarios, such as a central one.

        Each block but the last has an even size, so that twins stay together.
        """
        size = 2 * max(VALUES_AT_ONCE // (2 * self._width()), 1)
        start = 0
        for values in self._read(skip, size):
            stop = start + next(iter(values.values())).shape[1]
            if start >= skip:
                yield Block(range(start, stop), self._completed(values))
            start = stop

    def _completed(self, values: dict[str, Array]) -> dict[str, Array]:
        for name, source in self._derived.items():
            variable, given = self.variables[source], values[source]
            if variable.kind == "credit_spread":
                given = given + np.expm1(-np.log(values[_risk_free(variable)]) / variable.term)
            if variable.kind.endswith(("spot", "spread")):
                values[name] = np.exp(-variable.term * np.log1p(given))
            else:
                is_index = variable.kind == "return_index"
                values[name] = given if is_index else np.cumprod(1 + given, axis=0)
        return values

    def _width(self) -> int:
        """The number of cells of one scenario."""
        raise NotImplementedError

    def _read(self, first: int, size: int) -> Iterator[dict[str, Array]]:
        """The recognised variables of `first` scenarios, if any, and then of `size` at a time."""
        raise NotImplementedError
