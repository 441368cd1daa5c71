"""One `[[stresses]]` table, and the model that it makes of the base."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from esg.errors import InputError, unknown, within
from esg.market.curves.curve import Curve
from esg.market.curves.shocks import RateShock, solvency2_down, solvency2_up
from esg.market.curves.table import resolve_curve
from esg.models import stress
from esg.models.model import Model
from esg.spec import NonNegative, Number, Origin, Spec
from esg.valuation.product import Rate

_RATE_SHOCKS = {"solvency2-up": solvency2_up, "solvency2-down": solvency2_down}
_EQUITY_FALLS = {"type-1": 0.39, "type-2": 0.49}  # Delegated Regulation 2015/35, article 169
Scale = Annotated[NonNegative, Field(le=10)]


class EquityShock(Spec):
    change: Annotated[Number, Field(gt=-1, le=3)] | None = None
    solvency2: Literal["type-1", "type-2"] | None = None
    symmetric_adjustment: Rate | None = None
    assets: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.change is None) == (self.solvency2 is None):
            raise InputError("give either change or solvency2")
        if (self.solvency2 is None) != (self.symmetric_adjustment is None):
            raise InputError("solvency2 and symmetric_adjustment go together; give both, even 0")
        return self

    @property
    def factor(self) -> float:
        if self.solvency2 is None:
            return 1 + (self.change or 0.0)
        return 1 - _EQUITY_FALLS[self.solvency2] - (self.symmetric_adjustment or 0.0)


class Stress(Spec):
    name: Annotated[str, Field(min_length=1)]
    set: dict[str, Any] = Field(default_factory=dict)
    curve: RateShock | str | None = None
    equity: tuple[EquityShock, ...] = ()
    rate_volatility: Scale | None = None
    equity_volatility: Scale | None = None
    inflation_volatility: Scale | None = None

    @field_validator("curve", mode="before")
    @classmethod
    def _shock(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            if value not in _RATE_SHOCKS:
                raise unknown("shock", value, _RATE_SHOCKS)
            return value
        table = {"additive": value} if isinstance(value, int | float) else value
        return RateShock.parse(table, Origin.of(info))

    @field_validator("equity", mode="before")
    @classmethod
    def _shocks(cls, value: Any) -> Any:
        if isinstance(value, list):
            return value
        return [value if isinstance(value, Mapping) else {"change": value}]

    @field_validator("set")
    @classmethod
    def _paths(cls, value: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        return dict(_flattened(value, "", Origin.of(info)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(getattr(self, key) not in ({}, ()) for key in self.model_fields_set - {"name"}):
            raise InputError("it changes nothing; give curve, equity, a volatility, or set")
        return self

    def apply(self, base: Model) -> Model:
        with within("set"):
            model = base.changed(self.set)
        if self.curve is not None:
            model = stress.move_curve(model, self._move)
        shocked: list[str] = []
        for shock in self.equity:
            names = _needed("equity", shock.assets or list(model.assets))
            for name in names:
                if name not in model.assets:
                    raise unknown("asset", name, model.assets)
                if name in shocked:
                    raise InputError(f"equity: {name} is shocked twice; list each shock's assets")
                shocked.append(name)
            model = stress.scale_spots(model, shock.factor, names)
        if self.rate_volatility is not None:
            _needed("rate_volatility", [r for r in model.rates().values() if r.drivers()])
            model = stress.scale_rate_volatility(model, self.rate_volatility)
        for key, indices in (
            ("equity_volatility", list(model.assets)),
            ("inflation_volatility", ["cpi"] * bool(model.inflation)),
        ):
            if (factor := getattr(self, key)) is not None:
                model = stress.move_volatility(model, _needed(key, indices), factor)
        return model

    def _move(self, curve: Curve) -> Curve:
        if isinstance(self.curve, RateShock):
            return self.curve.apply(curve)
        return _RATE_SHOCKS[str(self.curve)](curve)


def _needed(key: str, targets: Any) -> Any:
    if not targets:
        raise InputError(f"{key}: the model has nothing that this would move; remove it")
    return targets


def _flattened(table: Mapping[str, Any], prefix: str, origin: Origin) -> Iterator[tuple[str, Any]]:
    """TOML reads nominal.a without quotes as a nested table; both mean the same here."""
    for key, value in table.items():
        path = prefix + key
        if path in ("nominal.curve", "real.curve", "real.breakeven"):
            with within(path):
                yield path, resolve_curve(value, origin)
        elif isinstance(value, Mapping) and not path.endswith(".jumps"):
            yield from _flattened(value, f"{path}.", origin)
        else:
            yield path, value
