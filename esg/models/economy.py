"""One currency's rates and inflation, and what a unit of a foreign currency is worth at home.

This module also holds the registries that turn `model = "…"` in a table into a class. A new
built-in model is entered there, and a plug-in enters its own through `esg.plugins`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from esg.errors import InputError, unknown, warn, within
from esg.io.spec import Origin, Spec, as_table
from esg.market.curves.curve import Curve
from esg.market.curves.definition import resolve_curve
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
        "cheyette": "esg.models.rates.cheyette:Cheyette",
    },
    newer=("cheyette",),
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
    """The components of one currency."""

    nominal: RateModel
    real: RateModel | None = None
    inflation: IndexModel | None = None
    breakeven: Curve | None = None  # if given, the real curve follows the nominal one
    fx: IndexModel | None = None  # home currency for one unit of this; None at home

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin, place: str = "") -> "Economy":
        """Return the economy that these tables of a model file describe.

        `place` stands before each table's name in a message, as "economies.USD." does.
        """
        if "nominal" not in tables:
            raise InputError(
                f"the table [{place}nominal] is missing; every "
                f"{'economy' if place else 'model'} needs nominal rates"
            )
        with within(f"[{place}nominal]"):
            economy = cls(parse_component(RATE_MODELS, tables["nominal"], origin))
        if "real" in tables:
            with within(f"[{place}real]"):
                economy = _with_real_rates(economy, as_table(tables["real"]), origin)
                _check_premiums(tables["nominal"], tables["real"], place)
        if "inflation" in tables:
            with within(f"[{place}inflation]"):
                if economy.real is None:
                    raise InputError(f"inflation needs real rates; add a [{place}real] table")
                economy = replace(economy, inflation=_exchange_rate(tables["inflation"], origin))
        if "fx" in tables:
            with within(f"[{place}fx]"):
                if "spot" not in as_table(tables["fx"]):
                    raise InputError("spot is missing; give the home currency for one unit of this")
                fx = _exchange_rate(tables["fx"], origin, allowed=("spot", "jumps"))
                economy = replace(economy, fx=fx)
        return economy

    def components(self) -> dict[str, Component]:
        """Return the components that it has, under "nominal", "real", "inflation" and "fx"."""
        named = {key: getattr(self, key) for key in ("nominal", "real", "inflation", "fx")}
        return {name: component for name, component in named.items() if component is not None}

    def tables(self) -> dict[str, Any]:
        """Return plain data that `parse` turns back into an equal economy."""
        tables = {name: plain(component) for name, component in self.components().items()}
        if self.breakeven:
            del tables["real"]["curve"]
            tables["real"]["breakeven"] = plain(self.breakeven)
        return tables


def plain(spec: Spec) -> dict[str, Any]:
    """Return a table as data that JSON can hold, without the keys that are None."""
    return spec.model_dump(mode="json", exclude_none=True)


def parse_component(registry: Registry[type[C]], table: Any, origin: Origin) -> C:
    """Return the component that a table describes, of the class that its key `model` names."""
    keys = as_table(table)
    if "model" not in keys:
        raise InputError(f"model is missing; set it to one of {', '.join(registry.names())}")
    return registry[keys["model"]].parse(keys, origin)


def _with_real_rates(economy: Economy, table: dict[str, Any], origin: Origin) -> Economy:
    """Return the economy with real rates, whose table gives either a curve or breakevens."""
    breakeven = None
    if "breakeven" in table:
        if "curve" in table:
            raise InputError("give curve or breakeven, not both")
        with within("breakeven"):
            breakeven = resolve_curve(table.pop("breakeven"), origin)
        table["curve"] = economy.nominal.curve.real(breakeven)
    elif "curve" not in table:
        # The rate model has no key breakeven, so it could not suggest it for a misspelling.
        misspelt = [key for key in table if str(key).lower().startswith("break")]
        if misspelt:
            raise unknown("key", misspelt[0], ["breakeven", "curve"])
    return replace(economy, real=parse_component(RATE_MODELS, table, origin), breakeven=breakeven)


def _check_premiums(nominal: Mapping[str, Any], real: Mapping[str, Any], place: str) -> None:
    """Object to an illiquidity premium that would move the expected inflation."""

    def premium(curve: Any) -> Any:
        return curve.get("illiquidity_premium") if isinstance(curve, Mapping) else None

    if premium(real.get("breakeven")) is not None:
        raise InputError("breakeven takes no illiquidity_premium; give it to the nominal curve")
    if "curve" in real and bool(premium(nominal["curve"])) != bool(premium(real["curve"])):
        warn(
            f"only one of [{place}nominal] and [{place}real] has an illiquidity_premium, so it "
            "moves the expected inflation; give it to both, or give breakeven for the real curve"
        )


def _exchange_rate(table: Any, origin: Origin, allowed: tuple[str, ...] = ()) -> IndexModel:
    """Return the model of an exchange rate, or of a price index, which is that of goods.

    The foreign rates, or the real ones, take the place of a dividend. So the keys of an asset are
    refused, but for those `allowed`.
    """
    index = parse_component(INDEX_MODELS, table, origin)
    refused = [key for key in index.asset_keys() if key not in allowed]
    if refused:
        raise InputError(f"{refused[0]} is for assets only; remove it")
    return index
