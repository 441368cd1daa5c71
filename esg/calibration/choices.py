"""What the user fixes, bounds and frees, and so which parameters each fit moves.

A component is one table of the model file, such as the nominal rates or an asset. A driver is one
of its Brownian motions, and a pair, such as `nominal.r:real.r`, is the correlation of two drivers
of different components. A fit moves the parameters of the component that its quotes are for, less
those that the user fixes. To free a parameter is to have it fitted although it has no quotes of its
own.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from esg.calibration.parameters import Parameter, parameters_of, with_values
from esg.errors import InputError, unknown, within
from esg.io.tables.hints import setting
from esg.models.model import Model
from esg.models.names import component_of, split

Bounds = tuple[float | None, float | None]  # None keeps that end's default


def bound_setting() -> str:
    """Return how this user sets bounds: the flag is --bound, but the keyword is `bounds`."""
    return setting("bounds").replace("--bounds", "--bound")


@dataclass(frozen=True)
class Choices:
    """The user's settings for a calibration. A name may stand for all under it, as "real" does."""

    fix: Mapping[str, float | None] = field(default_factory=dict)  # None: at the file's value
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    free: Sequence[str] = ()
    unrestrained: bool = False  # the best fit, with no regularisation towards the file's values
    fit_dividends: bool = False


class ParameterSelection:
    """The user's choices, checked against a model and the components that have quotes.

    Attributes:
        known: Every parameter by name, with the user's bounds. Of the pairs between components,
            only those that the user freed are here.
        fixed: The value of each parameter that is held; None keeps the model file's.
    """

    def __init__(self, model: Model, quoted: Iterable[str], choices: Choices) -> None:
        self._model = model
        self._quoted = list(quoted)
        self.known = {parameter.name: parameter for parameter in parameters_of(model)}
        self.fixed: dict[str, float | None] = {}
        self._freed: set[str] = set()
        with within(setting("free")):
            for name in choices.free:
                self._add_if_pair(name)
                self._freed.update(self._matching(name))
        with within(setting("fix")):
            for name, value in choices.fix.items():
                self.fixed |= dict.fromkeys(self._matching(name, single=value is not None), value)
        with within(bound_setting()):
            for name, bounds in choices.bounds.items():
                self._set_bounds(self._matching(name, single=True)[0], bounds)
        # One parameter may be fixed within a table that is freed, but not be named in both.
        freed_by_name = self._freed & {name.removeprefix("assets.") for name in choices.free}
        contradictions = freed_by_name & set(self.fixed)
        if contradictions:
            raise InputError(f"{min(contradictions)} is both fixed and free; choose one")

    def free(self, component: str, also: str | None = None) -> list[Parameter]:
        """Return what the fit to a component's quotes may move, with all of component `also`."""
        return [
            parameter
            for parameter in self.known.values()
            if parameter.name not in self.fixed
            and (
                parameter.component in (component, also)
                or (self.is_freed(parameter) and self.fitted_by(parameter) == component)
            )
        ]

    def without_redundant(self, free: list[Parameter], horizon: float) -> list[Parameter]:
        """Return the parameters without any whose every move the others can undo.

        `horizon` is the last time that the quotes reach. What the user has freed is never held.
        """
        held = []
        for name, component in self._model.components().items():
            own = {parameter.path: parameter for parameter in free if parameter.component == name}
            candidates = [own[path] for path in component.redundant_parameters(own, horizon)]
            held += [parameter for parameter in candidates if not self.is_freed(parameter)][:1]
        return [parameter for parameter in free if parameter not in held]

    def fixed_values(self) -> list[tuple[Parameter, float]]:
        """Return the parameters that the user holds at a new value, each with that value."""
        fixed = self.fixed.items()
        return [(self.known[name], value) for name, value in fixed if value is not None]

    def is_freed(self, parameter: Parameter) -> bool:
        """Return whether the user asked for a parameter to be fitted, or gave it bounds."""
        return parameter.name in self._freed

    def fitted_by(self, parameter: Parameter) -> str | None:
        """Return the component whose quotes a parameter is fitted to, or None if there is none.

        Real rates and the pairs between components have no quotes of their own. They are fitted
        to the options on the first index that depends on them.
        """
        if parameter.component and split(parameter.component)[1] != "real":
            return parameter.component
        if parameter.component:
            components = {parameter.component}
        else:
            components = self._components_of(parameter.drivers(self._model))
        for underlying in self._model.indices():
            index, placement = component_of(underlying), self._model.placement(underlying)
            if components <= {index, placement.rates, placement.pays}:
                return index
        return parameter.component or None

    def _components_of(self, drivers: Sequence[str]) -> set[str]:
        model = self._model
        return {name for name in model.components() if set(drivers) & {*model.drivers_of(name)}}

    def _matching(self, name: str, single: bool = False) -> list[str]:
        """Return the parameters that a user's name stands for, all of which must have quotes.

        With `single`, it must name one parameter, and not a table.
        """
        # The name may start as the table does in the model file.
        if "assets" not in self._model.assets:
            name = name.removeprefix("assets.")
        if "economies" not in self._model.assets:
            name = name.removeprefix("economies.")
        if name not in self.known and _reversed_pair(name) in self.known:
            name = _reversed_pair(name)
        matches = [
            known
            for known, parameter in self.known.items()
            if known == name or (parameter.component and known.startswith(f"{name}."))
        ]
        if not matches or (single and matches != [name]):
            raise unknown("parameter", name, self.known)
        for match in matches:
            if self.fitted_by(self.known[match]) not in self._quoted:
                raise InputError(f"none of the quotes given bears on {match}; remove it")
        return matches

    def _add_if_pair(self, name: str) -> None:
        """Make a name such as nominal.r:real.r a known parameter, unless its reverse is one."""
        drivers = name.split(":")
        if len(drivers) != 2 or _reversed_pair(name) in self.known:
            return
        for driver in drivers:
            if driver not in self._model.drivers():
                raise unknown("driver", driver, self._model.drivers())
        if len(self._components_of(drivers)) == 1:
            raise InputError(f"{name} lies within one table, where it is named rho")
        self.known[name] = Parameter.of_pair(*drivers)

    def _set_bounds(self, name: str, bounds: Bounds) -> None:
        """Give a parameter the user's bounds, which also frees it."""
        parameter = self.known[name]
        low = parameter.low if bounds[0] is None else bounds[0]
        high = parameter.high if bounds[1] is None else bounds[1]
        if not (math.isfinite(low) and math.isfinite(high) and low < high):
            raise InputError(
                f"{name} cannot lie between {low:g} and {high:g}; give both ends, the lower "
                f"first, or hold it with {setting('fix')}"
            )
        if name in self.fixed:
            raise InputError(f"{name} is fixed too; choose one")
        if parameter.component:
            self._check_value(parameter, low)
            self._check_value(parameter, high)
        elif max(-low, high) > 1:
            raise InputError(f"{name} is a correlation, so it lies between -1 and 1")
        self.known[name] = replace(parameter, low=low, high=high)
        self._freed.add(name)

    def _check_value(self, parameter: Parameter, value: float) -> None:
        """Refuse a value that the component's table in a model file would refuse."""
        component = with_values(self._model, [(parameter, value)]).components()[parameter.component]
        with within(parameter.component):
            component.parse(component.model_dump(exclude_none=True))


def _reversed_pair(name: str) -> str:
    return ":".join(reversed(name.split(":")))
