"""What the user holds fixed in an estimate, and a checked copy of a model with new values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from esg.calibration.choices import Choices, ParameterSelection
from esg.calibration.parameters import Parameter
from esg.errors import InputError, unknown, within
from esg.io.tables.hints import setting
from esg.models.correlation import Pair
from esg.models.model import Model
from esg.models.names import split


class Held:
    """The parameters and correlations that an estimate must leave alone.

    `fix` names parameters and whole tables as in a calibration. It may also name a pair of drivers,
    as "equity:nominal.r", or all pairs, as "correlation". A value of None keeps the model file's.

    Attributes:
        known: Every parameter of the model's components, by name.
        parameters: The value of each of those that is held.
        pairs: The value of each pair that is held, with its drivers in the model's order.
    """

    def __init__(self, model: Model, fix: Mapping[str, float | None]) -> None:
        of_pairs = {name: value for name, value in fix.items() if ":" in name}
        of_components = {
            name: value
            for name, value in fix.items()
            if name not in of_pairs and name != "correlation"
        }
        # Any parameter may be held, so every component counts as having data.
        with_data = [*model.components(), "inflation"]
        self._selection = ParameterSelection(model, with_data, Choices(of_components))
        self.known, self.parameters = self._selection.known, self._selection.fixed
        self.pairs: dict[tuple[str, str], float | None] = {}
        with within(setting("fix")):
            if fix.get("correlation") is not None:
                raise InputError("correlation is a whole table, and takes no value")
            if "correlation" in fix:
                self.pairs = dict.fromkeys(combinations(model.drivers(), 2))
            self.pairs |= {_pair(model, name): value for name, value in of_pairs.items()}

    def of(self, component: str) -> list[Parameter]:
        """Return all the parameters of a component, held or not."""
        return [parameter for parameter in self.known.values() if parameter.component == component]

    def free(self, component: str) -> list[str]:
        """Return the keys of a component that may move. Those of nested tables never do."""
        return [
            str(parameter.path[0])
            for parameter in self.of(component)
            if len(parameter.path) == 1 and parameter.name not in self.parameters
        ]

    def values(self) -> list[tuple[Parameter, float]]:
        """Return the parameters that are held at a value which the user gave, with that value."""
        return self._selection.fixed_values()


def _pair(model: Model, name: str) -> tuple[str, str]:
    """Return the two drivers that "first:second" names, in the model's order."""
    first, _, second = name.partition(":")
    drivers = model.drivers()
    for driver in (first, second):
        if driver not in drivers:
            raise unknown("driver", driver, drivers)
    if any({first, second} <= set(model.drivers_of(table)) for table in model.components()):
        raise InputError(f"{name} lies within one table, where it is named rho")
    return (first, second) if drivers.index(first) < drivers.index(second) else (second, first)


def changed(
    model: Model,
    values: Iterable[tuple[Parameter, float]],
    pairs: Sequence[Pair] = (),
    **switches: bool,
) -> Model:
    """Return a checked copy with these values, and with no pairs but these.

    `switches` are the keys `repair` and `complete` of the new `[correlation]` table.
    """
    tables = model.tables()
    for parameter, value in values:
        currency, kind = split(parameter.component)
        table: Any = tables
        if currency:
            table = tables["economies"][currency]
        elif kind in model.assets:
            table = tables["assets"]
        for key in (kind, *parameter.path[:-1]):
            table = table[key]
        table[parameter.path[-1]] = value
    tables["correlation"] = {"pairs": [list(pair) for pair in pairs], **switches}
    return replace(Model.parse(tables), inputs=model.inputs)
