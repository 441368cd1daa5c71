"""One `[[stresses]]` table, and the model that it makes of the base."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from esg.errors import InputError, unknown, warn, within
from esg.io.spec import NonNegative, Number, Origin, Positive, Rho, Spec, as_table
from esg.market.curves.curve import Curve
from esg.market.curves.shocks import RateShock, named
from esg.market.curves.table import resolve_curve
from esg.models import stress
from esg.models.credit.transitions import resolve_transitions
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.valuation.product import Rate

_EQUITY_FALLS = {"type-1": 0.39, "type-2": 0.49}  # Delegated Regulation 2015/35, article 169
SPREAD_TERM = 5.0  # years; where a spread stress is met, unless it names a term
Scale = Annotated[NonNegative, Field(le=10)]
Change = Annotated[Number, Field(gt=-1, le=3)]
_WHOLE_TABLES = (".jumps", ".dividend_yield")
_CURVES = re.compile(r"(economies\.\w+\.)?(nominal\.curve|real\.curve|real\.breakeven)")


class EquityShock(Spec):
    change: Change | None = None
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


class SpreadShock(Spec):
    change: Rate
    ratings: tuple[str, ...] = ()
    term: Annotated[Positive, Field(le=200)] = SPREAD_TERM


class NamedShock(Spec):
    shock: str
    file: str | None = None
    ufr_move: Any = None
    floor: Any = None
    _move: Callable[[Curve], Curve] = PrivateAttr()

    def apply(self, curve: Curve) -> Curve:
        return self._move(curve)


def _rate_shock(value: Any, origin: Origin) -> RateShock | NamedShock:
    keys = {"shock": value} if isinstance(value, str) else value
    if isinstance(keys, Mapping) and "shock" in keys:
        rest = {key: entry for key, entry in keys.items() if key != "shock"}
        move = named(keys["shock"], rest, origin)
        shock = NamedShock.parse({key: keys[key] for key in keys if key in NamedShock.model_fields})
        shock._move = move
        return shock
    return RateShock.parse({"additive": value} if isinstance(value, int | float) else value, origin)


class Stress(Spec):
    name: Annotated[str, Field(min_length=1)]
    set: dict[str, Any] = Field(default_factory=dict)
    pairs: tuple[tuple[str, str, Rho], ...] = ()
    curve: RateShock | NamedShock | None = None
    curves: dict[str, RateShock | NamedShock] = Field(default_factory=dict)  # by currency
    hold: stress.Hold | None = None
    equity: tuple[EquityShock, ...] = ()
    fx: dict[str, Change] = Field(default_factory=dict)
    spreads: SpreadShock | None = None
    rate_volatility: Scale | None = None
    equity_volatility: Scale | None = None
    inflation_volatility: Scale | None = None
    fx_volatility: Scale | None = None

    @field_validator("curve", mode="before")
    @classmethod
    def _shock(cls, value: Any, info: ValidationInfo) -> Any:
        return _rate_shock(value, Origin.of(info))

    @field_validator("curves", mode="before")
    @classmethod
    def _by_currency(cls, value: Any, info: ValidationInfo) -> Any:
        return {key: _rate_shock(one, Origin.of(info)) for key, one in as_table(value).items()}

    @field_validator("spreads", mode="before")
    @classmethod
    def _spreads(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"change": value}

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
        given = self.model_fields_set - {"name", "hold"}
        if not any(getattr(self, key) not in ({}, ()) for key in given):
            raise InputError("it changes nothing; give curve, equity, a volatility, or set")
        return self

    def apply(self, base: Model) -> Model:
        shocks = self._curve_shocks(base)
        self._warn_of_what_is_implied(base, list(shocks))
        with within("pairs" if self.pairs and not self.set else "set"):
            model = stress.holding(base, self.hold).changed(self.set, self.pairs)
        for currency, shock in shocks.items():
            model = stress.move_curve(model, shock.apply, currency)
        model = self._shock_equity(model)
        for currency, change in self.fx.items():
            with within("fx"):
                if not model.foreign(currency):
                    raise InputError(f"{currency} is the home currency; name a foreign one")
            model = stress.scale_spots(model, 1 + change, [f"{currency}.fx"])
        if spreads := self.spreads:
            known = _needed("spreads", model.credit).ratings
            with within("spreads"):
                ratings = list(dict.fromkeys(spreads.ratings or known))
                model = stress.widen_spreads(model, spreads.change, ratings, spreads.term)
        return self._scale_volatilities(model)

    def _curve_shocks(self, model: Model) -> dict[str | None, RateShock | NamedShock]:
        with within("curves"):
            shocks = {model.foreign(currency): shock for currency, shock in self.curves.items()}
            if self.curve is not None and None in shocks:
                raise InputError("the home curve is shocked by curve already; keep one of them")
        return shocks if self.curve is None else {None: self.curve, **shocks}

    def _warn_of_what_is_implied(self, base: Model, shocked: list[str | None]) -> None:
        linked = False
        for currency in (None, *base.economies):
            economy, real = (
                base.economy(currency),
                stress.table_of(base, qualified(currency, "real")),
            )
            moves = currency in shocked or f"{real.removesuffix('real')}nominal.curve" in self.set
            if economy.real is None or not moves:
                continue
            linked = True
            if self.hold is None and not {f"{real}.curve", f"{real}.breakeven"} & set(self.set):
                held = "the breakevens" if economy.breakeven else "the real rates"
                warn(
                    f"stress '{self.name}' moves a nominal curve and holds {held}, since [{real}] "
                    'gives those; say which is meant with hold = "breakeven" or hold = "real"'
                )
        if self.hold and not linked and base.real:
            raise InputError("hold: no nominal curve with real rates beside it moves; remove it")
        if isinstance(new := self.set.get("correlation.pairs"), list):
            kept = [set(map(str, pair[:2])) for pair in new if isinstance(pair, list)]
            kept += [{a, b} for a, b, _ in self.pairs]
            asked = base.requested_pairs or base.pairs
            if lost := [f"{a} with {b}" for a, b, rho in asked if rho and {a, b} not in kept]:
                warn(
                    f"stress '{self.name}' replaces all correlations, and so drops "
                    f"{'; '.join(lost[:5])}; to change single ones, use the stress's key pairs"
                )

    def _shock_equity(self, model: Model) -> Model:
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
        return model

    def _scale_volatilities(self, model: Model) -> Model:
        if self.rate_volatility is not None:
            _needed("rate_volatility", [r for r in model.rates().values() if r.drivers()])
            model = stress.scale_rate_volatility(model, self.rate_volatility)
        for key, indices in (
            ("equity_volatility", list(model.assets)),
            ("inflation_volatility", [name for name in model.indices() if split(name)[1] == "cpi"]),
            ("fx_volatility", [f"{currency}.fx" for currency in model.economies]),
        ):
            if (factor := getattr(self, key)) is not None:
                model = stress.move_volatility(model, _needed(key, indices), factor)
        return model


def _needed(key: str, targets: Any) -> Any:
    if not targets:
        raise InputError(f"{key}: the model has nothing that this would move; remove it")
    return targets


def _flattened(table: Mapping[str, Any], prefix: str, origin: Origin) -> Iterator[tuple[str, Any]]:
    """TOML reads nominal.a without quotes as a nested table; both mean the same here."""
    for key, value in table.items():
        path = prefix + key
        if _CURVES.fullmatch(path):
            with within(path):
                yield path, resolve_curve(value, origin)
        elif path == "credit.transitions":
            with within(path):
                yield path, resolve_transitions(value, origin)
        elif isinstance(value, Mapping) and not path.endswith(_WHOLE_TABLES):
            yield from _flattened(value, f"{path}.", origin)
        else:
            yield path, value
