"""What a model consists of: its components by name, and the correlation of their drivers.

Three kinds of name are used throughout the package:

- A component is a table: "nominal", "real", "inflation", "credit", an asset's name, or a foreign
  one such as "USD.nominal" and "USD.fx".
- An underlying is an index that can have options: an asset, "cpi", "USD.cpi" or "USD.fx". Only
  the price index is named differently from its component, "inflation".
- A driver is a Brownian motion, such as "nominal.x", "equity" or "equity.variance".
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from esg.errors import InputError, unknown
from esg.market.curves.curve import Curve
from esg.models import correlation
from esg.models.component import Component
from esg.models.correlation import Pair
from esg.models.credit.jlt import Credit
from esg.models.economy import Economy
from esg.models.indices.base import IndexModel
from esg.models.names import component_of, is_asset, qualified, split
from esg.models.rates.base import RateModel
from esg.models.views import Views
from esg.numerics.arrays import Array


class Placement(NamedTuple):
    """The currency in which a component lives. Goods count as a currency, with the real rates."""

    rates: str  # the rates of the currency that it is counted in
    chain: tuple[str, ...]  # the exchange rates that lead there from home, as components
    pays: str | None = None  # for an exchange rate, the rates of the currency that it prices


@dataclass(frozen=True, repr=False)
class Structure:
    """The components and their correlation. `Model` adds reading, checking and writing."""

    nominal: RateModel
    real: RateModel | None = None
    inflation: IndexModel | None = None
    assets: Mapping[str, IndexModel] = field(default_factory=dict)
    pairs: tuple[Pair, ...] = ()  # between components; each one's own rho is in its table
    requested_pairs: tuple[Pair, ...] = ()  # what the user gave, if that was completed or repaired
    breakeven: Curve | None = None  # if given, the real curve follows the nominal one
    inputs: Mapping[str, str] = field(default_factory=dict, compare=False)  # file → SHA-256
    currency: str | None = None  # the name of the home currency
    economies: Mapping[str, Economy] = field(default_factory=dict)  # the foreign ones
    credit: Credit | None = None
    real_world: Views | None = None
    repair: bool = False  # what [correlation] allows, which holds for changed copies too
    complete: bool = False

    # Its parts by name.

    def foreign(self, currency: str | None) -> str | None:
        """Return the key of a currency in `economies`, or None if it is the home currency."""
        if currency is None or currency == self.currency:
            return None
        if currency in self.economies:
            return currency
        known, advice = list(self.economies), f"add [economies.{currency}] to the model"
        if self.currency:
            known.insert(0, self.currency)
        else:
            advice += ', or name the home one with currency = "…" at the top'
        raise InputError(f"{unknown('currency', currency, known)}; {advice}")

    def economy(self, currency: str | None = None) -> Economy:
        """Return the economy of a currency, by default the home one."""
        if name := self.foreign(currency):
            return self.economies[name]
        return Economy(self.nominal, self.real, self.inflation, self.breakeven)

    def components(self) -> dict[str, Component]:
        """Return each component under the name that its drivers carry, in their order."""
        named = {**self.economy().components(), **self.assets}
        for currency, economy in self.economies.items():
            named |= {f"{currency}.{name}": part for name, part in economy.components().items()}
        if self.credit:
            named["credit"] = self.credit
        return named

    def rates(self) -> dict[str, RateModel]:
        """Return each rate model, under "nominal", "real", "USD.nominal" and so on."""
        named = {"nominal": self.nominal, "real": self.real}
        for currency, economy in self.economies.items():
            named |= {f"{currency}.nominal": economy.nominal, f"{currency}.real": economy.real}
        return {name: rates for name, rates in named.items() if rates is not None}

    def indices(self) -> dict[str, IndexModel]:
        """Return each underlying's model: the assets, "cpi", "USD.fx", "USD.cpi" and so on."""
        named = {**self.assets, "cpi": self.inflation}
        for currency, economy in self.economies.items():
            named |= {f"{currency}.fx": economy.fx, f"{currency}.cpi": economy.inflation}
        return {name: index for name, index in named.items() if index is not None}

    def indices_by_component(self) -> dict[str, IndexModel]:
        """Return the same models as `indices()`, with "inflation" in place of "cpi" in names."""
        return {component_of(name): index for name, index in self.indices().items()}

    def index(self, name: str) -> IndexModel:
        """Return the model of one underlying, and refuse a name that is not one."""
        if name in self.assets:
            return self.assets[name]
        indices = self.indices()
        if name not in indices:
            raise unknown("underlying", name, indices)
        return indices[name]

    def currency_of(self, underlying: str) -> str | None:
        """Return the foreign currency that an underlying is counted in, or None for home.

        An exchange rate is counted at home.
        """
        index = self.index(underlying)
        if is_asset(underlying):
            return self.foreign(index.currency)
        currency, kind = split(underlying)
        return None if kind == "fx" else currency

    def required_credit(self) -> Credit:
        """Return the credit component, and refuse a model without one."""
        if self.credit is None:
            raise InputError("the model has no credit ratings; add a [credit] table")
        return self.credit

    def prices_exactly(self, times: Array, currency: str | None, rating: str | None) -> bool:
        """Return whether payments at these times can be priced on today's curve alone.

        They always can in a model. The curve of an imported set may be too short, and warns if it
        or the rating's spreads are read between their terms.
        """
        return True

    def placement(self, name: str) -> Placement:
        """Return the currency in which a component or an underlying lives, and the way there."""
        name = component_of(name)
        currency, kind = split(name)
        if name in self.assets:
            currency, kind = self.currency_of(name), "asset"
        elif kind == "fx":
            return Placement("nominal", (), f"{currency}.nominal")
        nominal, real = qualified(currency, "nominal"), qualified(currency, "real")
        chain: tuple[str, ...] = (f"{currency}.fx",) if currency else ()
        if kind == "real":
            if self.economy(currency).inflation is not None:
                chain += (qualified(currency, "inflation"),)
            return Placement(real, chain)
        return Placement(nominal, chain, real if kind == "inflation" else None)

    def without_a_view(self) -> list[str]:
        """Return the rates, indices and credit that keep their risk-neutral drift in any run."""
        views = self.real_world or Views()
        viewed = {
            *views.rate_targets(),
            *views.inflation_targets(),
            *views.premiums,
            *views.returns,
        }
        random_rates = [name for name, rates in self.rates().items() if rates.factors()]
        names = [name for name in (*random_rates, *self.indices()) if name not in viewed]
        if self.credit and not views.credit:
            names.append("credit migration" if views.spreads else "credit")
        elif views.credit == "historical-migration" and not views.spreads:
            names.append("credit spreads")
        return names

    # Drivers and their correlation.

    def drivers_of(self, name: str) -> list[str]:
        """Return the full names of one component's drivers."""
        return _driver_names(name, self.assets.get(name) or self.components()[name])

    def drivers(self) -> list[str]:
        """Return the names of all drivers, in the order of the correlation matrix."""
        components = self.components().items()
        return [driver for name, part in components for driver in _driver_names(name, part)]

    def breaks(self) -> list[float]:
        """Return the times, in years, at which any parameter changes."""
        return sorted({t for component in self.components().values() for t in component.breaks()})

    def correlation(self, t: float = 0.0) -> Array:
        """Return the correlation matrix of `drivers()` just after time t."""
        return correlation.assemble(self.drivers(), self._blocks(t), self.pairs)

    def independent_pairs(self) -> list[tuple[str, str]]:
        """Return the pairs of drivers whose correlation must be 0.

        Credit is priced as a factor on the risk-free bond, which needs the two independent.
        """
        if not self.credit:
            return []
        return [(driver, "credit") for driver in self.drivers_of("nominal")]

    def _blocks(self, t: float) -> list[Array]:
        """Return each component's own correlation matrix just after time t."""
        return [component.at(t).own_correlation() for component in self.components().values()]


def _driver_names(name: str, component: Component) -> list[str]:
    return [f"{name}.{driver}" if driver else name for driver in component.drivers()]
