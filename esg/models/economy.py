"""One currency's rates and inflation, and what a foreign one is worth at home."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from esg.errors import InputError, unknown, within
from esg.io.spec import Origin, as_table
from esg.market.curves.curve import Curve
from esg.market.curves.table import resolve_curve
from esg.models.component import Component
from esg.models.indices.base import IndexModel
from esg.models.rates.base import RateModel
from esg.registry import Registry

RATE_MODELS: Registry[type[RateModel]] = Registry(
    "rate model",
    {
        "deterministic": "esg.models.rates.gaussian:Deterministic",
        "hull-white": "esg.models.rates.gaussian:HullWhite",
        "hull-white-2f": "esg.models.rates.gaussian:HullWhite2F",
        "g2++": "esg.models.rates.gaussian:G2",
    },
)
INDEX_MODELS: Registry[type[IndexModel]] = Registry(
    "index model",
    {
        "black-scholes": "esg.models.indices.base:BlackScholes",
        "heston": "esg.models.indices.heston:Heston",
    },
)

C = TypeVar("C", bound=Component)


@dataclass(frozen=True)
class Economy:
    nominal: RateModel
    real: RateModel | None = None
    inflation: IndexModel | None = None
    breakeven: Curve | None = None  # if given, the real curve follows the nominal one
    fx: IndexModel | None = None  # home currency for one unit of this; None at home

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin, place: str = "") -> "Economy":
        """`place` stands before each table's name in a message."""
        if "nominal" not in tables:
            raise InputError(
                f"the table [{place}nominal] is missing; every "
                f"{'economy' if place else 'model'} needs nominal rates"
            )
        with within(f"[{place}nominal]"):
            economy = cls(parse_component(RATE_MODELS, tables["nominal"], origin))
        if "real" in tables:
            with within(f"[{place}real]"):
                economy = _with_real(economy, as_table(tables["real"]), origin)
        if "inflation" in tables:
            with within(f"[{place}inflation]"):
                if economy.real is None:
                    raise InputError(f"inflation needs real rates; add a [{place}real] table")
                economy = replace(economy, inflation=_exchange_rate(tables["inflation"], origin))
        if "fx" in tables:
            with within(f"[{place}fx]"):
                if "spot" not in as_table(tables["fx"]):
                    raise InputError("spot is missing; give the home currency for one unit of this")
                fx = _exchange_rate(tables["fx"], origin, ("spot", "jumps"))
                economy = replace(economy, fx=fx)
        return economy

    def components(self) -> dict[str, Component]:
        named = {key: getattr(self, key) for key in ("nominal", "real", "inflation", "fx")}
        return {name: part for name, part in named.items() if part is not None}

    def tables(self) -> dict[str, Any]:
        result = {name: plain(part) for name, part in self.components().items()}
        if self.breakeven:
            del result["real"]["curve"]
            result["real"]["breakeven"] = plain(self.breakeven)
        return result


def plain(spec: Any) -> dict[str, Any]:
    return spec.model_dump(mode="json", exclude_none=True)


def parse_component(registry: Registry[type[C]], table: Any, origin: Origin) -> C:
    keys = as_table(table)
    if "model" not in keys:
        raise InputError(f"model is missing; set it to one of {', '.join(registry.names())}")
    return registry[keys["model"]].parse(keys, origin)


def _with_real(economy: Economy, table: dict[str, Any], origin: Origin) -> Economy:
    breakeven = None
    if "breakeven" in table:
        if "curve" in table:
            raise InputError("give curve or breakeven, not both")
        with within("breakeven"):
            breakeven = resolve_curve(table.pop("breakeven"), origin)
        table["curve"] = economy.nominal.curve.real(breakeven)
    elif "curve" not in table:
        for key in table:
            if str(key).lower().startswith("break"):
                raise unknown("key", key, ["breakeven", "curve"])
    return replace(economy, real=parse_component(RATE_MODELS, table, origin), breakeven=breakeven)


def _exchange_rate(table: Any, origin: Origin, allowed: tuple[str, ...] = ()) -> IndexModel:
    """Of a currency, or of goods: the price index. The other side's rates are its dividend."""
    index = parse_component(INDEX_MODELS, table, origin)
    for key in index.asset_keys():
        if key not in allowed:
            raise InputError(f"{key} is for assets only; remove it")
    return index
