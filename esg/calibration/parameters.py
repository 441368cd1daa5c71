"""The parameters of a whole model by name, and copies of the model with new values for them.

Each component declares its own parameters, with their bounds and starting values. This module gives
them the names that a user writes, such as `equity.jumps.mean`, and the scales on which the
optimiser moves and compares them. A correlation between two components is a parameter too.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

from esg.models.model import Model
from esg.models.names import split
from esg.models.parameters import KeyPath, ParameterRange

_TYPICAL_VOLATILITY = 0.2  # of the quotes that a component's starting values are stated for
_FISHER_SHRINK = 0.995  # keeps Fisher's z finite, at about 3, for a correlation of ±1


@dataclass(frozen=True)
class Parameter:
    """A key of a component, such as equity.v0, or a pair of drivers, such as equity:nominal.r.

    The fields from `low` on mean what they do in `esg.models.parameters.ParameterRange`.
    """

    name: str
    component: str  # "" for a correlation between components
    path: KeyPath  # the keys within the component's table; for a pair, its two drivers
    low: float
    high: float
    starts: tuple[float, float]
    time: float = 0.0
    _: KW_ONLY
    correlates: tuple[int, int] | None = None
    volatility_power: int = 0
    shapes_smile: bool = False
    offsets: tuple[KeyPath, ...] = ()
    rating: str | None = None
    guessed: bool = False

    @classmethod
    def of_component(cls, component: str, declared: ParameterRange) -> Self:
        """Return the parameter that a component declares. Its name counts list entries from 1."""
        keys = [str(key + 1) if isinstance(key, int) else key for key in declared.path]
        return cls(
            name=".".join([component, *keys]),
            component=component,
            path=declared.path,
            low=declared.low,
            high=declared.high,
            starts=declared.starts,
            time=declared.time,
            correlates=declared.correlates,
            volatility_power=declared.volatility_power,
            shapes_smile=declared.shapes_smile,
            offsets=declared.offsets,
            rating=declared.rating,
            guessed=declared.guessed,
        )

    @classmethod
    def of_pair(cls, first: str, second: str) -> Self:
        """Return the correlation between two drivers of different components."""
        return cls(f"{first}:{second}", "", (first, second), -1.0, 1.0, starts=(-0.5, 0.8))

    @cached_property
    def is_correlation(self) -> bool:
        """Whether it is a correlation, within one component or between two."""
        return not self.component or self.correlates is not None

    def drivers(self, model: Model) -> tuple[str, ...]:
        """Return the model's names for the two drivers of a correlation."""
        if self.correlates is None:
            return tuple(map(str, self.path))
        names = model.drivers_of(self.component)
        return tuple(names[position] for position in self.correlates)

    def value(self, model: Model) -> float:
        """Return its value in a model. A pair that the model does not list is 0."""
        if self.component:
            return model.components()[self.component].value_of(self.path)
        return next((rho for a, b, rho in model.pairs if {a, b} == set(self.path)), 0.0)

    def stretched(self, value: float) -> float:
        """Return a value on the search's scale, which is like its logarithm except near 0.

        That is asinh(value / u), where u is the lowest usual value, `starts[0]`. A parameter whose
        usual values are not all positive keeps its own scale.
        """
        unit = self.starts[0]
        return math.asinh(value / unit) if unit > 0 else value

    def unstretched(self, stretched: float) -> float:
        """Return the value at this place on the search's scale."""
        unit = self.starts[0]
        return unit * math.sinh(stretched) if unit > 0 else stretched

    def level(self, value: float) -> float:
        """Return a value on a scale where a distance means the same for every parameter.

        That is Fisher's z, atanh(ρ), for a correlation ρ, and the search's scale for any other.
        Regularisation measures on it how far a fit lies from the model file's values.
        """
        if self.is_correlation:
            return math.atanh(_FISHER_SHRINK * value)
        return self.stretched(value)

    def for_volatility(self, volatility: float) -> Self:
        """Return the parameter with starting values that suit quotes of this volatility."""
        scale = (volatility / _TYPICAL_VOLATILITY) ** self.volatility_power
        return replace(self, starts=(self.starts[0] * scale, self.starts[1] * scale))


def parameters_of(model: Model) -> list[Parameter]:
    """Return the parameters of all components, with bounds wide enough for the model's values."""
    parameters = []
    for name, component in model.components().items():
        for declared in component.parameter_ranges():
            value = component.value_of(declared.path)
            wide = replace(declared, low=min(declared.low, value), high=max(declared.high, value))
            parameters.append(Parameter.of_component(name, wide))
    return parameters


def with_values(model: Model, values: Iterable[tuple[Parameter, float]]) -> Model:
    """Return a copy with these values. It is not checked, since a search makes thousands."""
    by_component: dict[str, dict[KeyPath, float]] = {}
    pairs = {(first, second): rho for first, second, rho in model.pairs}
    for parameter, value in values:
        if parameter.component:
            by_component.setdefault(parameter.component, {})[parameter.path] = value
        else:
            first, second = sorted(parameter.drivers(model), key=model.drivers().index)
            pairs[first, second] = value
    components = model.components()
    changed = {name: components[name].with_values(new) for name, new in by_component.items()}
    listed = tuple((first, second, rho) for (first, second), rho in pairs.items())
    return with_components(model, changed, pairs=listed)


def with_components(model: Model, components: Mapping[str, Any], **fields: Any) -> Model:
    """Return a copy with these components, by name, and these other fields. It is not checked."""
    assets, economies = dict(model.assets), dict(model.economies)
    for name, component in components.items():
        currency, kind = split(name)
        if currency:
            economies[currency] = replace(economies[currency], **{kind: component})
        elif name in assets:
            assets[name] = component
        else:
            fields[name] = component
    return replace(model, assets=assets, economies=economies, **fields)
