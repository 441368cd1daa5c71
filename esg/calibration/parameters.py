"""The parameters of a model by name, their bounds, and which of them a fit may move."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from esg.errors import InputError, unknown, within
from esg.io.tables.hints import setting
from esg.models.component import Component
from esg.models.credit.jlt import Credit
from esg.models.model import Model
from esg.models.names import component_of, qualified, split

Bounds = tuple[float | None, float | None]

# Key → bounds, and the range of starting points. Those of an index's variance are scaled below.
_RANGES = {
    "a": (0.0, 5.0, 0.02, 1.0),
    "b": (0.0, 5.0, 0.01, 0.3),
    "sigma_r": (0.0, 0.1, 0.003, 0.02),
    "sigma_u": (0.0, 0.1, 0.0003, 0.01),
    "sigma_x": (0.0, 0.1, 0.003, 0.02),
    "sigma_y": (0.0, 0.1, 0.003, 0.02),
    "rho": (-1.0, 1.0, -0.9, 0.5),
    "v0": (0.0, 4.0, 0.01, 0.1),
    "theta": (0.0, 4.0, 0.02, 0.15),
    "kappa": (0.0, 50.0, 0.1, 5.0),
    "sigma": (0.0, 10.0, 0.1, 1.5),
    "volatility": (0.0, 3.0, 0.1, 0.3),
    "jumps.intensity": (0.0, 10.0, 0.05, 1.0),
    "jumps.mean": (-1.0, 1.0, -0.3, 0.05),
    "jumps.volatility": (0.0, 1.0, 0.05, 0.3),
}
_CLOCK_RANGES = {
    "start": (0.0, 100.0, 0.3, 3.0),
    "kappa": (0.0, 10.0, 0.03, 1.0),
    "theta": (0.0, 100.0, 0.5, 5.0),
    "sigma": (0.0, 10.0, 0.2, 1.5),
}
_LEAST_DEFAULT_RATE = 2e-4  # starting points need a size, also where history saw no default
_TYPICAL_VOLATILITY = 0.2
_POWERS_OF_VOLATILITY = {"v0": 2, "theta": 2, "sigma": 1, "volatility": 1}


@dataclass(frozen=True)
class Parameter:
    """A key of a component, such as equity.v0, or a correlation, such as equity:nominal.r."""

    name: str
    component: str  # "" for a correlation between components
    path: tuple[str | int, ...]  # the keys within its table; of a correlation, the two drivers
    low: float
    high: float
    starts: tuple[float, float]
    time: float = 0.0  # from when it holds

    @cached_property
    def is_correlation(self) -> bool:
        return not self.component or self.path[-1] == "rho"

    @property
    def rating(self) -> str | None:
        """Of a default rate."""
        return str(self.path[1]) if self.component and self.path[0] == "default_rates" else None

    def value(self, model: Model) -> float:
        if not self.component:
            return next((rho for a, b, rho in model.pairs if {a, b} == set(self.path)), 0.0)
        found: Any = model.components()[self.component]
        if self.rating:
            return float(found.generator()[found.position(self.rating), -1])
        for key in self.path:
            found = found[key] if isinstance(key, int) else getattr(found, key)
        return float(found)

    def stretched(self, value: float) -> float:
        """On the scale of the search, where a size is like its logarithm except near 0."""
        unit = self.starts[0]
        return math.asinh(value / unit) if unit > 0 else value

    def unstretched(self, level: float) -> float:
        unit = self.starts[0]
        return unit * math.sinh(level) if unit > 0 else level

    def level(self, value: float) -> float:
        """On a scale where a distance means the same for all: Fisher's, for a correlation."""
        return math.atanh(0.995 * value) if self.is_correlation else self.stretched(value)

    def for_volatility(self, level: float) -> "Parameter":
        """With starting points that suit quotes of this size."""
        key = self.path[-1] if "jumps" not in self.path else ""
        scale = (level / _TYPICAL_VOLATILITY) ** _POWERS_OF_VOLATILITY.get(str(key), 0)
        return replace(self, starts=(self.starts[0] * scale, self.starts[1] * scale))


def bound_setting() -> str:
    """The flag is --bound, and the keyword `bounds`."""
    return setting("bounds").replace("--bounds", "--bound")


def with_values(model: Model, values: Iterable[tuple[Parameter, float]]) -> Model:
    """A copy that is quick to make, because it is not checked."""
    changes: dict[Any, Any] = {}
    pairs = {(a, b): rho for a, b, rho in model.pairs}
    for parameter, value in values:
        if parameter.component:
            table = changes.setdefault(parameter.component, {})
            for key in parameter.path[:-1]:
                table = table.setdefault(key, {})
            table[parameter.path[-1]] = value
        else:
            first, second = sorted(map(str, parameter.path), key=model.drivers().index)
            pairs[first, second] = value
    parts: dict[str, Any] = model.components()
    moved = {name: _put(parts[name], table) for name, table in changes.items()}
    listed = tuple((a, b, rho) for (a, b), rho in pairs.items())
    return with_components(model, moved, pairs=listed)


def with_components(model: Model, parts: Mapping[str, Any], **fields: Any) -> Model:
    """A copy with these components, and these other fields, in place of its own; not checked."""
    assets, economies = dict(model.assets), dict(model.economies)
    for name, part in parts.items():
        currency, kind = split(name)
        if currency:
            economies[currency] = replace(economies[currency], **{kind: part})
        else:
            (assets if name in assets else fields)[name] = part
    return replace(model, assets=assets, economies=economies, **fields)


def _put(holder: Any, changes: dict[Any, Any]) -> Any:
    if isinstance(holder, dict):
        return holder | changes
    if isinstance(holder, tuple):
        return tuple(_put(x, changes[i]) if i in changes else x for i, x in enumerate(holder))
    inner = {k: _put(getattr(holder, k), x) for k, x in changes.items() if isinstance(x, dict)}
    return holder.model_copy(update=changes | inner)


def _of_component(name: str, component: Component) -> list[Parameter]:
    def of(table: BaseModel, path: tuple[str | int, ...], time: float = 0.0) -> list[Parameter]:
        found = []
        for key in type(table).model_fields:
            ranges = known.get(f"jumps.{key}" if "jumps" in path else key)
            if ranges and getattr(table, key) is not None:
                steps = [str(step + 1) if isinstance(step, int) else step for step in path]
                full = ".".join([name, *steps, key])
                found.append(Parameter(full, name, (*path, key), *ranges[:2], ranges[2:], time))
        return found

    known = _CLOCK_RANGES if isinstance(component, Credit) else _RANGES
    parameters = of(component, ())
    if isinstance(component, Credit):
        for rating, rate in zip(component.ratings, component.generator()[:, -1], strict=True):
            size, path = max(float(rate), _LEAST_DEFAULT_RATE), ("default_rates", rating)
            full = ".".join([name, *path])
            parameters.append(Parameter(full, name, path, 0.0, 10.0, (size / 2, 5 * size)))
    for i, change in enumerate(getattr(component, "changes", ())):
        parameters += of(change, ("changes", i), change.time)
    if jumps := getattr(component, "jumps", None):
        parameters += of(jumps, ("jumps",))
    return parameters


@dataclass(frozen=True)
class Choices:
    """What the user fixes, bounds or frees. A name may stand for all under it, as "real" does."""

    fix: Mapping[str, float | None] = field(default_factory=dict)  # None: at the file's value
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    free: Sequence[str] = ()
    unrestrained: bool = False  # the best fit, however far from the file's values
    fit_dividends: bool = False


class Plan:
    """The user's choices, checked against a model and the components that have quotes."""

    def __init__(self, model: Model, quoted: Iterable[str], choices: Choices) -> None:
        self._model, self._quoted = model, list(quoted)
        self.known = {
            parameter.name: _holding(parameter, parameter.value(model))
            for name, component in model.components().items()
            for parameter in _of_component(name, component)
        }
        self.fixed: dict[str, float | None] = {}
        self._freed: set[str] = set()
        with within(setting("free")):
            for name in choices.free:
                self._freed.update(self._free(name))
        with within(setting("fix")):
            for name, value in choices.fix.items():
                self.fixed |= dict.fromkeys(self._named(name, single=value is not None), value)
        with within(bound_setting()):
            for name, bounds in choices.bounds.items():
                self._bound(self._named(name, single=True)[0], bounds)
        for name in sorted(self._freed & {n.removeprefix("assets.") for n in choices.free}):
            if name in self.fixed:
                raise InputError(f"{name} is both fixed and free; choose one")

    def parameters(self, name: str, with_real: bool = False) -> list[Parameter]:
        """What the fit to the quotes of this component moves."""
        own = [name, qualified(split(name)[0], "real")] if with_real else [name]
        return [
            one
            for one in self.known.values()
            if one.name not in self.fixed
            and (one.component in own or (one.name in self._freed and self.mover(one) == name))
        ]

    def is_freed(self, parameter: Parameter) -> bool:
        """By name, or by a bound of its own."""
        return parameter.name in self._freed

    def mover(self, parameter: Parameter) -> str | None:
        """The component whose quotes depend on the parameter."""
        if parameter.component and split(parameter.component)[1] != "real":
            return parameter.component
        tables = {parameter.component} if parameter.component else self._tables(parameter.path)
        for underlying in self._model.indices():
            name, place = component_of(underlying), self._model.placement(underlying)
            if tables <= {name, place.rates, place.pays}:
                return name
        return parameter.component or None

    def _tables(self, drivers: Sequence[str | int]) -> set[str]:
        model = self._model
        return {name for name in model.components() if set(drivers) & {*model.drivers_of(name)}}

    def _named(self, name: str, single: bool = False) -> list[str]:
        if name.startswith("assets.") and "assets" not in self._model.assets:
            name = name.removeprefix("assets.")
        if "economies" not in self._model.assets:
            name = name.removeprefix("economies.")
        if ":" in name:
            name = next(
                (n for n in (name, ":".join(name.split(":")[::-1])) if n in self.known), name
            )
        found = [n for n in self.known if n == name or (":" not in n and n.startswith(f"{name}."))]
        if not found or (single and found != [name]):
            raise unknown("parameter", name, self.known)
        for one in found:
            if self.mover(self.known[one]) not in self._quoted:
                raise InputError(f"none of the quotes given bears on {one}; remove it")
        return found

    def _free(self, name: str) -> list[str]:
        drivers = tuple(name.split(":"))
        if len(drivers) == 2 and ":".join(drivers[::-1]) not in self.known:
            for driver in drivers:
                if driver not in self._model.drivers():
                    raise unknown("driver", driver, self._model.drivers())
            if len(self._tables(drivers)) == 1:
                raise InputError(f"{name} lies within one table, where it is named rho")
            self.known[name] = Parameter(name, "", drivers, -1.0, 1.0, (-0.5, 0.8))
        return self._named(name)

    def _bound(self, name: str, bounds: Bounds) -> None:
        one = self.known[name]
        low = one.low if bounds[0] is None else bounds[0]
        high = one.high if bounds[1] is None else bounds[1]
        if not (math.isfinite(low) and math.isfinite(high) and low < high):
            raise InputError(
                f"{name} cannot lie between {low:g} and {high:g}; give both ends, the lower "
                f"first, or hold it with {setting('fix')}"
            )
        if name in self.fixed:
            raise InputError(f"{name} is fixed too; choose one")
        if not one.component and max(-low, high) > 1:
            raise InputError(f"{name} is a correlation, so it lies between -1 and 1")
        for end in (low, high) if one.component else ():
            _check(one, self._model, end)
        self.known[name] = replace(one, low=low, high=high)
        self._freed.add(name)


def _check(parameter: Parameter, model: Model, value: float) -> None:
    """Refuse a value that the component's own table would refuse."""
    part = with_values(model, [(parameter, value)]).components()[parameter.component]
    with within(parameter.component):
        part.parse(part.model_dump(exclude_none=True))


def _holding(parameter: Parameter, value: float) -> Parameter:
    """The default bounds never exclude what the user's file holds."""
    return replace(parameter, low=min(parameter.low, value), high=max(parameter.high, value))
