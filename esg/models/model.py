"""A whole model: its components and their correlation, read from a model file."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from esg.errors import InputError, unknown, within
from esg.files import PathLike, sha256
from esg.market.curves.curve import Curve
from esg.market.curves.table import resolve_curve
from esg.models import correlation
from esg.models.component import Component
from esg.models.correlation import CorrelationTable, Pair
from esg.models.index import IndexModel
from esg.models.rates import RateModel
from esg.numerics.arrays import Array
from esg.registry import Registry
from esg.spec import Origin, as_table, check_keys, read_toml

RATE_MODELS: Registry[type[RateModel]] = Registry(
    "rate model",
    {
        "deterministic": "esg.models.gaussian:Deterministic",
        "hull-white": "esg.models.gaussian:HullWhite",
        "hull-white-2f": "esg.models.gaussian:HullWhite2F",
        "g2++": "esg.models.gaussian:G2",
    },
)
INDEX_MODELS: Registry[type[IndexModel]] = Registry(
    "index model",
    {"black-scholes": "esg.models.index:BlackScholes", "heston": "esg.models.heston:Heston"},
)

MAX_ASSETS = 200
_RESERVED = re.compile(
    r"scenario|time|deflator|(real_)?short_rate|nominal|real|inflation|cpi"
    r"|((real_)?zcb|swap)_[\d.]+"
)
C = TypeVar("C", bound=Component)


@dataclass(frozen=True)
class Model:
    """Immutable, with every curve read. `tables()` gives it back in a model file's shape."""

    nominal: RateModel
    real: RateModel | None = None
    inflation: IndexModel | None = None
    assets: Mapping[str, IndexModel] = field(default_factory=dict)
    pairs: tuple[Pair, ...] = ()  # between components; each one's own rho is in its table
    requested_pairs: tuple[Pair, ...] = ()  # what the user gave, if that had to be repaired
    breakeven: Curve | None = None  # if given, the real curve follows the nominal one
    inputs: Mapping[str, str] = field(default_factory=dict, compare=False)  # file → SHA-256

    @classmethod
    def read(cls, path: PathLike) -> "Model":
        file = Path(path)
        tables = read_toml(file)
        with within(file):
            return cls.parse(tables, Origin(file.parent, {file.name: sha256(file)}))

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin | None = None) -> "Model":
        origin = origin or Origin()
        check_keys(tables, ["nominal", "real", "inflation", "assets", "correlation"])
        if "nominal" not in tables:
            raise InputError("the table [nominal] is missing; every model needs nominal rates")
        with within("[nominal]"):
            model = cls(_component(RATE_MODELS, tables["nominal"], origin))
        if "real" in tables:
            with within("[real]"):
                model = _with_real(model, as_table(tables["real"]), origin)
        if "inflation" in tables:
            with within("[inflation]"):
                model = _with_inflation(model, tables["inflation"], origin)
        model = replace(model, assets=_assets(tables.get("assets", {}), origin))
        model._check_columns()
        with within("[correlation]"):
            table = CorrelationTable.parse(tables.get("correlation", {}))
            model = _with_correlation(model, table, origin)
        return replace(model, inputs=dict(origin.hashes))

    def tables(self) -> dict[str, Any]:
        """Plain data, curves included, that `parse` turns back into an equal model."""
        result: dict[str, Any] = {}
        for name, component in self.components().items():
            table = component.model_dump(mode="json", exclude_none=True)
            (result.setdefault("assets", {}) if name in self.assets else result)[name] = table
        if self.breakeven:
            del result["real"]["curve"]
            result["real"]["breakeven"] = self.breakeven.model_dump(mode="json", exclude_none=True)
        result["correlation"] = {"pairs": [list(pair) for pair in self.pairs]}
        if self.requested_pairs:
            result["correlation"]["requested"] = [list(pair) for pair in self.requested_pairs]
        return result

    def changed(self, changes: Mapping[str, Any]) -> "Model":
        """A checked copy with new values, such as {"nominal.a": 0.1, "assets.equity.v0": 0.05}."""
        tables = self.tables()
        for path, value in changes.items():
            *parents, key = path.split(".")
            table = tables
            for parent in parents:
                inner = [name for name, entry in table.items() if isinstance(entry, dict)]
                if parent not in inner:
                    raise InputError(f"{path}: {unknown('table', parent, inner)}")
                table = table[parent]
            table[key] = copy.copy(value)
        return replace(self.parse(tables), inputs=self.inputs)

    def components(self) -> dict[str, Component]:
        """Each component under the name that its drivers carry."""
        named = {"nominal": self.nominal, "real": self.real, "inflation": self.inflation}
        return {name: part for name, part in {**named, **self.assets}.items() if part is not None}

    def rates(self) -> dict[str, RateModel]:
        return {"nominal": self.nominal, **({"real": self.real} if self.real else {})}

    def indices(self) -> dict[str, IndexModel]:
        """Each asset, and the price index as "cpi", under the name of its column."""
        return {**self.assets, **({"cpi": self.inflation} if self.inflation else {})}

    def index(self, name: str) -> IndexModel:
        if name not in self.indices():
            raise unknown("underlying", name, self.indices())
        return self.indices()[name]

    def around(self, underlying: str) -> "Model":
        """Only the components that an option on this asset, or on "cpi", depends on."""
        if underlying == "cpi":
            small = replace(self, assets={})
        else:
            small = Model(self.nominal, assets={underlying: self.index(underlying)})
        drivers = set(small.drivers())
        pairs = tuple(pair for pair in self.pairs if drivers >= set(pair[:2]))
        return replace(small, pairs=pairs, requested_pairs=())

    def drivers_of(self, name: str) -> list[str]:
        return [f"{name}.{own}" if own else name for own in self.components()[name].drivers()]

    def drivers(self) -> list[str]:
        return [driver for name in self.components() for driver in self.drivers_of(name)]

    def breaks(self) -> list[float]:
        """The times at which any parameter changes."""
        return sorted({t for part in self.components().values() for t in part.breaks()})

    def correlation(self, t: float = 0.0) -> Array:
        """The matrix of `drivers()` just after time t."""
        return correlation.assemble(self.drivers(), self._blocks(t), self.pairs)

    def _blocks(self, t: float) -> list[Array]:
        return [part.at(t).own_correlation() for part in self.components().values()]

    def _check_columns(self) -> None:
        taken = {
            f"{name}_{factor}": name
            for name, part in (self.rates() | self.indices()).items()
            for factor in part.factors()
        } | {f"{name}_total_return": name for name in self.assets}
        for name in self.assets:
            if name in taken:
                raise InputError(
                    f"[assets.{name}]: {taken[name]} has that column; rename the asset"
                )


def _component(registry: Registry[type[C]], table: Any, origin: Origin) -> C:
    keys = as_table(table)
    if "model" not in keys:
        raise InputError(f"model is missing; set it to one of {', '.join(registry.names())}")
    return registry[keys["model"]].parse(keys, origin)


def _with_real(model: Model, table: dict[str, Any], origin: Origin) -> Model:
    breakeven = None
    if "breakeven" in table:
        if "curve" in table:
            raise InputError("give curve or breakeven, not both")
        with within("breakeven"):
            breakeven = resolve_curve(table.pop("breakeven"), origin)
        table["curve"] = model.nominal.curve.real(breakeven)
    elif "curve" not in table:
        for key in table:
            if str(key).lower().startswith("break"):
                raise unknown("key", key, ["breakeven", "curve"])
    return replace(model, real=_component(RATE_MODELS, table, origin), breakeven=breakeven)


def _with_inflation(model: Model, table: Any, origin: Origin) -> Model:
    if model.real is None:
        raise InputError("inflation needs real rates; add a [real] table")
    inflation = _component(INDEX_MODELS, table, origin)
    if keys := inflation.asset_keys():
        raise InputError(f"{keys[0]} is for assets only; remove it")
    return replace(model, inflation=inflation)


def _assets(tables: Any, origin: Origin) -> dict[str, IndexModel]:
    with within("[assets]"):
        named = as_table(tables)
        if len(named) > MAX_ASSETS:
            raise InputError(f"{len(named)} assets are past the limit of {MAX_ASSETS}")
    assets = {}
    for name, table in named.items():
        with within(f"[assets.{name}]"):
            if _RESERVED.fullmatch(name):
                raise InputError("that name belongs to another column or driver; rename the asset")
            if not name.strip() or "." in name or not name.isprintable():
                raise InputError("an asset's name is printable text without a dot; rename it")
            assets[name] = _component(INDEX_MODELS, table, origin)
    return assets


def _with_correlation(model: Model, table: CorrelationTable, origin: Origin) -> Model:
    drivers, blocks = model.drivers(), model._blocks(0.0)
    pairs = tuple(correlation.cross_pairs(drivers, blocks, table.read(drivers, origin)))
    model = replace(model, pairs=pairs, requested_pairs=table.requested)
    if table.repair and not correlation.is_valid(model.correlation()):
        repaired = tuple(correlation.repair(drivers, blocks, pairs))
        model = replace(model, pairs=repaired, requested_pairs=pairs)
    remedy = "change them, or set repair = true to use the nearest valid matrix"
    correlation.check(drivers, model.correlation(), remedy)
    for t in model.breaks():
        correlation.check(drivers, model.correlation(t), f"this is from time {t:g}; change them")
    return model
