"""What an estimate must leave alone, and a model with new values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from esg.calibration.parameters import Choices, Parameter, Plan
from esg.errors import InputError, unknown, within
from esg.io.tables.hints import setting
from esg.models.correlation import Pair
from esg.models.model import Model
from esg.models.names import split


def pair_parameter(first: str, second: str) -> Parameter:
    return Parameter(f"{first}:{second}", "", (first, second), -1.0, 1.0, (-0.5, 0.8))


class Held:
    """`fix` names parameters and tables as in a calibration, and pairs, or `correlation`."""

    def __init__(self, model: Model, fix: Mapping[str, float | None]) -> None:
        own = {name: x for name, x in fix.items() if ":" not in name and name != "correlation"}
        plan = Plan(model, [*model.components(), "inflation"], Choices(own))
        self.known, self.parameters = plan.known, plan.fixed
        self.pairs: dict[tuple[str, str], float | None] = {}
        with within(setting("fix")):
            if fix.get("correlation") is not None:
                raise InputError("correlation is a whole table, and takes no value")
            if "correlation" in fix:
                self.pairs = dict.fromkeys(combinations(model.drivers(), 2))
            self.pairs |= {_pair(model, name): x for name, x in fix.items() if ":" in name}

    def of(self, component: str) -> list[Parameter]:
        return [one for one in self.known.values() if one.component == component]

    def free(self, component: str) -> list[str]:
        return [
            str(one.path[0])
            for one in self.of(component)
            if len(one.path) == 1 and one.name not in self.parameters
        ]

    def values(self) -> list[tuple[Parameter, float]]:
        return [(self.known[name], x) for name, x in self.parameters.items() if x is not None]


def _pair(model: Model, name: str) -> tuple[str, str]:
    first, _, second = name.partition(":")
    drivers = model.drivers()
    for driver in (first, second):
        if driver not in drivers:
            raise unknown("driver", driver, drivers)
    if any({first, second} <= set(model.drivers_of(one)) for one in model.components()):
        raise InputError(f"{name} lies within one table, where it is named rho")
    return (first, second) if drivers.index(first) < drivers.index(second) else (second, first)


def changed(
    model: Model,
    values: Iterable[tuple[Parameter, float]],
    pairs: Sequence[Pair] = (),
    **switches: bool,
) -> Model:
    """A checked copy with these values, and with these pairs alone."""
    tables = model.tables()
    for parameter, value in values:
        currency, kind = split(parameter.component)
        place = ("economies", currency) if currency else ("assets",) * (kind in model.assets)
        table: Any = tables
        for key in (*place, kind, *parameter.path[:-1]):
            table = table[key]
        table[parameter.path[-1]] = value
    tables["correlation"] = {"pairs": [list(pair) for pair in pairs], **switches}
    return replace(Model.parse(tables), inputs=model.inputs)
