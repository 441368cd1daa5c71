"""A whole model: its components and their correlation, read from a model file."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from esg.errors import InputError, unknown, within
from esg.io.files import PathLike, sha256
from esg.io.spec import Origin, as_table, check_keys, read_toml
from esg.market.curves.curve import Curve
from esg.models import correlation
from esg.models.component import Component
from esg.models.correlation import CorrelationTable, Pair
from esg.models.credit.jlt import Credit
from esg.models.economy import INDEX_MODELS, Economy, parse_component, plain
from esg.models.indices.base import IndexModel
from esg.models.names import column, component_of, index_column, is_asset, qualified, split
from esg.models.rates.base import RateModel
from esg.models.views import Views
from esg.numerics.arrays import Array

MAX_ASSETS = 200
MAX_ECONOMIES = 50
_HOME = ["nominal", "real", "inflation"]
_KEYS = [*_HOME, "assets", "correlation", "currency", "economies", "credit", "real_world"]
_RESERVED = re.compile(
    r"scenario|time|deflator|(real_)?short_rate|nominal|real|inflation|cpi"
    r"|((real_)?zcb|swap)_[\d.]+"
)
_CURRENCY = re.compile(r"[A-Za-z][A-Za-z0-9]*")


class Placement(NamedTuple):
    """Where a component lives. Real rates are those of a currency too, that of goods."""

    rates: str  # the rates of the currency that it is counted in
    chain: tuple[str, ...]  # the exchange rates that lead there from home, as components
    pays: str | None = None  # for an exchange rate, the rates of the currency that it prices


@dataclass(frozen=True)
class Model:
    """Immutable, with every curve read. `tables()` gives it back in a model file's shape."""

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

    @classmethod
    def read(cls, path: PathLike) -> "Model":
        file = Path(path)
        tables = read_toml(file)
        with within(file):
            return cls.parse(tables, Origin(file.parent, {file.name: sha256(file)}))

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin | None = None) -> "Model":
        origin = origin or Origin()
        check_keys(tables, _KEYS)
        home, currency = Economy.parse(tables, origin), tables.get("currency")
        if currency is not None:
            with within("currency"):
                _check_currency(currency)
        model = cls(
            home.nominal,
            home.real,
            home.inflation,
            _assets(tables.get("assets", {}), origin),
            breakeven=home.breakeven,
            currency=currency,
            economies=_economies(tables.get("economies", {}), currency, origin),
        )
        if "credit" in tables:
            with within("[credit]"):
                model = replace(model, credit=Credit.parse(tables["credit"], origin))
        model._check_assets()
        if "real_world" in tables:
            with within("[real_world]"):
                views = Views.parse(tables["real_world"])
                views.check(model)
            model = replace(model, real_world=views)
        with within("[correlation]"):
            table = CorrelationTable.parse(tables.get("correlation", {}))
            model = model._correlated(table, origin)
        return replace(model, inputs=dict(origin.hashes))

    def tables(self) -> dict[str, Any]:
        """Plain data, curves included, that `parse` turns back into an equal model."""
        result = self.economy().tables()
        optional = {
            "currency": self.currency,
            "assets": {name: plain(asset) for name, asset in self.assets.items()},
            "economies": {name: economy.tables() for name, economy in self.economies.items()},
            "credit": self.credit and plain(self.credit),
            "real_world": self.real_world and plain(self.real_world),
        }
        result |= {key: table for key, table in optional.items() if table}
        result["correlation"] = {"pairs": [list(pair) for pair in self.pairs]}
        if self.requested_pairs:
            result["correlation"]["requested"] = [list(pair) for pair in self.requested_pairs]
        result["correlation"] |= {key: True for key in ("repair", "complete") if getattr(self, key)}
        return result

    def changed(self, changes: Mapping[str, Any], pairs: Sequence[Pair] = ()) -> "Model":
        """A checked copy with new values, such as {"nominal.a": 0.1, "assets.equity.v0": 0.05}.

        It starts from the correlations that the user asked for; `pairs` replace single ones.
        """
        tables = self.tables()
        asked = [list(pair) for pair in self.requested_pairs or self.pairs]
        before = {"pairs": asked, "repair": self.repair, "complete": self.complete}
        tables["correlation"] = dict(before)
        for path, value in changes.items():
            *parents, key = path.split(".")
            table = tables
            for parent in parents:
                inner = [name for name, entry in table.items() if isinstance(entry, dict)]
                if parent not in inner:
                    raise InputError(f"{path}: {unknown('table', parent, inner)}")
                table = table[parent]
            table[key] = copy.copy(value)
        after = tables.pop("correlation")
        model = replace(self.parse(tables), inputs=self.inputs)
        if after == before and not pairs and self._has_blocks_of(model):
            # The same matrix needs no second repair, nor a second warning about it.
            kept = ("pairs", "requested_pairs", "repair", "complete")
            return replace(model, **{key: getattr(self, key) for key in kept})
        with within("[correlation]"):
            return model._correlated(CorrelationTable.parse(after).with_pairs(pairs), Origin())

    def foreign(self, currency: str | None) -> str | None:
        """A currency as a user names it: the key of its economy, or None for home."""
        if currency is None or currency == self.currency:
            return None
        if currency not in self.economies:
            known = [*filter(None, [self.currency]), *self.economies]
            home = "" if self.currency else ', or name the home one with currency = "…" at the top'
            raise InputError(
                f"{unknown('currency', currency, known)}; add [economies.{currency}] to the "
                f"model{home}"
            )
        return currency

    def economy(self, currency: str | None = None) -> Economy:
        if name := self.foreign(currency):
            return self.economies[name]
        return Economy(self.nominal, self.real, self.inflation, self.breakeven)

    def components(self) -> dict[str, Component]:
        """Each component under the name that its drivers carry."""
        named = {**self.economy().components(), **self.assets}
        for currency, economy in self.economies.items():
            named |= {f"{currency}.{name}": part for name, part in economy.components().items()}
        return named | ({"credit": self.credit} if self.credit else {})

    def rates(self) -> dict[str, RateModel]:
        """Under "nominal", "real", "USD.nominal", …"""
        found = {"nominal": self.nominal, "real": self.real}
        for currency, economy in self.economies.items():
            found |= {f"{currency}.nominal": economy.nominal, f"{currency}.real": economy.real}
        return {name: rates for name, rates in found.items() if rates is not None}

    def indices(self) -> dict[str, IndexModel]:
        """Each underlying: the assets, the price index "cpi", and "USD.fx", "USD.cpi", …"""
        found = {**self.assets, "cpi": self.inflation}
        for currency, economy in self.economies.items():
            found |= {f"{currency}.fx": economy.fx, f"{currency}.cpi": economy.inflation}
        return {name: index for name, index in found.items() if index is not None}

    def index(self, name: str) -> IndexModel:
        if name in self.assets:
            return self.assets[name]
        if name not in self.indices():
            raise unknown("underlying", name, self.indices())
        return self.indices()[name]

    def currency_of(self, underlying: str) -> str | None:
        """The foreign currency that it is counted in. An exchange rate is counted at home."""
        index = self.index(underlying)
        return self.foreign(index.currency) if is_asset(underlying) else _counted_in(underlying)

    def placement(self, name: str) -> Placement:
        """Of a component, or of an underlying."""
        name = component_of(name)
        currency, kind = split(name)
        if name in self.assets:
            currency, kind = self.currency_of(name), "asset"
        elif kind == "fx":
            return Placement("nominal", (), f"{currency}.nominal")
        nominal, real = qualified(currency, "nominal"), qualified(currency, "real")
        chain = (f"{currency}.fx",) if currency else ()
        if kind == "real":
            priced = self.economy(currency).inflation is not None
            return Placement(real, chain + (qualified(currency, "inflation"),) * priced)
        return Placement(nominal, chain, real if kind == "inflation" else None)

    def around(self, underlying: str) -> "Model":
        """Only the components that an option on this underlying depends on."""
        currency = self.currency_of(underlying) or split(underlying)[0]
        small = Model(self.nominal, currency=self.currency)
        if underlying == "cpi":
            small = replace(small, real=self.real, inflation=self.inflation)
            small = replace(small, breakeven=self.breakeven)
        elif is_asset(underlying):
            small = replace(small, assets={underlying: self.assets[underlying]})
        if currency:
            economy = self.economies[currency]
            if split(underlying)[1] != "cpi":
                economy = Economy(economy.nominal, fx=economy.fx)
            small = replace(small, economies={currency: economy})
        drivers = set(small.drivers())
        return replace(small, pairs=tuple(p for p in self.pairs if drivers >= set(p[:2])))

    def alone(self, currency: str | None) -> "Model":
        """One economy with its assets as a model of its own, in which it is home.

        A payoff in that currency is worth the spot rate times its price in this model.
        """
        currency, economy = self.foreign(currency), self.economy(currency)
        assets = {
            name: asset.model_copy(update={"currency": None})
            for name, asset in self.assets.items()
            if self.currency_of(name) == currency
        }
        small = Model(economy.nominal, economy.real, economy.inflation, assets)
        small = replace(small, breakeven=economy.breakeven, currency=currency or self.currency)
        names = {
            old: new
            for name in small.components()
            for old, new in zip(
                self.drivers_of(name if name in assets else qualified(currency, name)),
                small.drivers_of(name),
                strict=True,
            )
        }
        pairs = [(names[a], names[b], rho) for a, b, rho in self.pairs if a in names and b in names]
        return replace(small, pairs=tuple(pairs))

    def drivers_of(self, name: str) -> list[str]:
        part = self.assets.get(name) or self.components()[name]
        return _driver_names(name, part)

    def drivers(self) -> list[str]:
        return [d for name, part in self.components().items() for d in _driver_names(name, part)]

    def breaks(self) -> list[float]:
        """The times at which any parameter changes."""
        return sorted({t for part in self.components().values() for t in part.breaks()})

    def correlation(self, t: float = 0.0) -> Array:
        """The matrix of `drivers()` just after time t."""
        return correlation.assemble(self.drivers(), self._blocks(t), self.pairs)

    def _blocks(self, t: float) -> list[Array]:
        return [part.at(t).own_correlation() for part in self.components().values()]

    def _has_blocks_of(self, other: "Model") -> bool:
        def blocks(model: Model) -> list[Any]:
            return [b.tolist() for t in (0.0, *model.breaks()) for b in model._blocks(t)]

        return self.drivers() == other.drivers() and blocks(self) == blocks(other)

    def _correlated(self, table: CorrelationTable, origin: Origin) -> "Model":
        drivers = self.drivers()
        # Credit is priced as a factor on the risk-free bond, which needs the two independent.
        apart = [(rate, "credit") for rate in self.drivers_of("nominal") if self.credit]
        periods = [self._blocks(t) for t in (0.0, *self.breaks())]
        pairs, requested = table.resolve(drivers, periods, apart, origin)
        # In format version 1, only the requested pairs show that a repair was allowed.
        repair = table.repair or (bool(requested) and not table.complete)
        model = replace(
            self, pairs=pairs, requested_pairs=requested, repair=repair, complete=table.complete
        )
        remedy = "change them"
        if requested:
            remedy = "a completed or repaired pair is the same at all times, so move rho less"
        for t in model.breaks():
            correlation.check(drivers, model.correlation(t), f"this is from time {t:g}; {remedy}")
        return model

    def _check_assets(self) -> None:
        taken = {
            column(name, factor): name
            for name, part in (self.rates() | self.indices()).items()
            for factor in part.factors()
        } | {index_column(name): name for name in self.indices()}
        groups = [*self.economies, *["credit"] * bool(self.credit)]
        for name in self.assets:
            with within(f"[assets.{name}]"):
                self.currency_of(name)
                if name in taken:
                    raise InputError(f"{taken[name]} has that column; rename the asset")
                if name in groups:
                    raise InputError(f"the drivers of {name} have that name; rename the asset")


def _driver_names(name: str, part: Component) -> list[str]:
    return [f"{name}.{own}" if own else name for own in part.drivers()]


def _counted_in(underlying: str) -> str | None:
    currency, kind = split(underlying)
    return None if kind == "fx" else currency


def _check_currency(name: Any) -> None:
    taken = (*_HOME, "credit", "cpi", "assets")
    if not isinstance(name, str) or not _CURRENCY.fullmatch(name) or name in taken:
        raise InputError(f"{name!r} cannot name a currency; use letters and digits, such as USD")


def _named(tables: Any, key: str, limit: int) -> dict[str, Any]:
    with within(f"[{key}]"):
        named = as_table(tables)
        if len(named) > limit:
            raise InputError(f"{len(named)} {key} are past the limit of {limit}")
    return named


def _economies(tables: Any, home: str | None, origin: Origin) -> dict[str, Economy]:
    economies = {}
    for name, table in _named(tables, "economies", MAX_ECONOMIES).items():
        with within(f"[economies.{name}]"):
            _check_currency(name)
            if name == home:
                raise InputError("that is the home currency, whose rates stand in [nominal]")
            check_keys(as_table(table), [*_HOME, "fx"])
            if "fx" not in table:
                raise InputError(
                    f"it has no exchange rate; add [economies.{name}.fx] with a model and a spot, "
                    f"the home currency for one {name}"
                )
        economies[name] = Economy.parse(table, origin, f"economies.{name}.")
    return economies


def _assets(tables: Any, origin: Origin) -> dict[str, IndexModel]:
    assets = {}
    for name, table in _named(tables, "assets", MAX_ASSETS).items():
        with within(f"[assets.{name}]"):
            if _RESERVED.fullmatch(name):
                raise InputError("that name belongs to another column or driver; rename the asset")
            if not name.strip() or "." in name or not name.isprintable():
                raise InputError("an asset's name is printable text without a dot; rename it")
            assets[name] = parse_component(INDEX_MODELS, table, origin)
    return assets
