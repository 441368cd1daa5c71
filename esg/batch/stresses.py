"""One `[[stresses]]` table of a batch, and the model that it makes of the base's.

A stress first sets any keys of the model, then moves today's markets (curves, spots and spreads),
and last scales volatilities. The model is not calibrated again. The moves themselves are in
`esg.models.stress`, and `docs/how-to/batch.md` has an example.

The four volatility keys are factors, so 1.25 is a quarter more. A change of `equity` or `fx` is
relative, and one of `spreads` is added, as a decimal. `hold` says whether breakeven inflation or
the real curve stays where it is when a nominal curve moves.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from esg.capital.standard_formula.rules import EQUITY_FALLS
from esg.errors import InputError, unknown, warn, within
from esg.io.spec import NonNegative, Number, Origin, Positive, Rho, Spec, as_table
from esg.market.curves.curve import Curve
from esg.market.curves.definition import resolve_curve
from esg.market.curves.shocks import RateShock, named
from esg.models import stress
from esg.models.credit.transitions import resolve_transitions
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.valuation.product import Rate

SPREAD_TERM = 5.0  # years; where a spread stress is met, unless it names a term
# The upper limits are judgements, meant to catch a percentage that is given for a decimal.
Scale = Annotated[NonNegative, Field(le=10)]
Change = Annotated[Number, Field(gt=-1, le=3)]

# In the key `set`, these tables of a model file are replaced whole, and others key by key.
_WHOLE_TABLES = (".jumps", ".variance_jumps", ".scale", ".dividend_yield")
_CURVE_KEYS = re.compile(r"(economies\.\w+\.)?(nominal\.curve|real\.curve|real\.breakeven)")


class EquityShock(Spec):
    """A change in the spots of some assets, or of all if none is listed.

    It is either a relative `change`, or the standard formula's fall for a type of equity.
    """

    change: Change | None = Field(
        default=None, description="The relative change in the spot: -0.25 for a fall of 25%."
    )
    solvency2: Literal["type-1", "type-2"] | None = Field(
        default=None,
        description="In place of `change`, the standard formula's fall: 39% for type 1, 49% for "
        "type 2.",
    )
    symmetric_adjustment: Rate | None = Field(
        default=None, description="A decimal that is added to the fall of `solvency2`."
    )
    assets: tuple[str, ...] = Field(
        default=(), description="The assets that are shocked. [default: all]"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.change is None) == (self.solvency2 is None):
            raise InputError("give either change or solvency2")
        if (self.solvency2 is None) != (self.symmetric_adjustment is None):
            raise InputError("solvency2 and symmetric_adjustment go together; give both, even 0")
        return self

    @property
    def factor(self) -> float:
        """The factor that multiplies each spot."""
        if self.solvency2 is None:
            return 1 + (self.change or 0.0)
        return 1 - EQUITY_FALLS[self.solvency2] - (self.symmetric_adjustment or 0.0)


class SpreadShock(Spec):
    """A change in today's spreads at one term, for some ratings, or for all if none is listed."""

    change: Rate = Field(
        description="The change in today's spreads, as a decimal. Default rates move to give it."
    )
    ratings: tuple[str, ...] = Field(
        default=(), description="The ratings whose default rates move. [default: all]"
    )
    term: Annotated[Positive, Field(le=200)] = Field(
        default=SPREAD_TERM,
        description="The term, in years, at which spreads move by exactly `change`.",
    )


class NamedShock(Spec):
    """A prescribed shock to a curve, such as "solvency2-up". Its fields are kept for the report."""

    shock: str = Field(description="The name of one of the standard formula's rate shocks.")
    file: str | None = Field(
        default=None, description="For the rules of 2027, a table that replaces the shock by term."
    )
    ufr_move: Any = Field(
        default=None, description="For the rules of 2027, the change in the ultimate forward rate."
    )
    floor: Any = Field(
        default=None,
        description="For the rules of 2027, the lowest rates of the down shock, by term.",
    )
    _move: Callable[[Curve], Curve] = PrivateAttr()

    @classmethod
    def read(cls, keys: Mapping[str, Any], origin: Origin) -> "NamedShock":
        """Return the shock that the key `shock` names, with the other keys as its options."""
        options = {key: value for key, value in keys.items() if key != "shock"}
        move = named(keys["shock"], options, origin)
        shock = cls.parse({key: value for key, value in keys.items() if key in cls.model_fields})
        shock._move = move
        return shock

    def apply(self, curve: Curve) -> Curve:
        """Return the curve after the shock."""
        return self._move(curve)


def _rate_shock(value: Any, origin: Origin) -> RateShock | NamedShock:
    """Return the shock that a name, a number for a parallel shift, or a table stands for."""
    if isinstance(value, str):
        return NamedShock.read({"shock": value}, origin)
    if isinstance(value, int | float):
        return RateShock.parse({"additive": value}, origin)
    if isinstance(value, Mapping) and "shock" in value:
        return NamedShock.read(value, origin)
    return RateShock.parse(value, origin)


class Stress(Spec):
    """The changes that one case makes to the base's model."""

    name: Annotated[str, Field(min_length=1)] = Field(
        description="The name of the case, from which its folder is named."
    )
    set: dict[str, Any] = Field(
        default_factory=dict,
        description="New values for any keys of the model, curves included, by dotted path: `{ "
        '"nominal.a" = 0.1 }`. They are applied first.',
    )
    pairs: tuple[tuple[str, str, Rho], ...] = Field(
        default=(),
        description="Correlations to replace, as two drivers and a value. The others stay.",
    )
    curve: RateShock | NamedShock | None = Field(
        default=None,
        description="The shock to the home nominal curve. A number is added to all annual zero "
        "rates.",
    )
    curves: dict[str, RateShock | NamedShock] = Field(
        default_factory=dict,
        description="The shocks to foreign nominal curves, as in `{ USD = 0.01 }`.",
    )
    hold: stress.Hold | None = Field(
        default=None,
        description="Which stays put when a nominal curve moves: breakeven inflation or real "
        "rates. [default: the one that the model file gives, with a warning]",
    )
    equity: tuple[EquityShock, ...] = Field(
        default=(),
        description="Shocks to the assets' spots. A number alone is a relative change in all of "
        "them.",
    )
    fx: dict[str, Change] = Field(
        default_factory=dict,
        description="The relative change in each foreign currency's worth, as in `{ USD = -0.25 "
        "}`.",
    )
    spreads: SpreadShock | None = Field(
        default=None, description="The shock to credit spreads. A number alone is its `change`."
    )
    rate_volatility: Scale | None = Field(
        default=None,
        description="A factor on the volatilities of nominal and real rates, in every economy.",
    )
    equity_volatility: Scale | None = Field(
        default=None,
        description="A factor on every asset's volatility. For Heston it scales √v0, √θ and σ. "
        "Jumps stay as they are.",
    )
    inflation_volatility: Scale | None = Field(
        default=None, description="The same factor for every price index."
    )
    fx_volatility: Scale | None = Field(
        default=None, description="The same factor for every exchange rate."
    )

    @field_validator("curve", mode="before")
    @classmethod
    def _read_curve(cls, value: Any, info: ValidationInfo) -> Any:
        return _rate_shock(value, Origin.of(info))

    @field_validator("curves", mode="before")
    @classmethod
    def _read_curves(cls, value: Any, info: ValidationInfo) -> Any:
        origin = Origin.of(info)
        return {currency: _rate_shock(shock, origin) for currency, shock in as_table(value).items()}

    @field_validator("spreads", mode="before")
    @classmethod
    def _read_spreads(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"change": value}

    @field_validator("equity", mode="before")
    @classmethod
    def _read_equity(cls, value: Any) -> Any:
        if isinstance(value, list):
            return value
        return [value if isinstance(value, Mapping) else {"change": value}]

    @field_validator("set")
    @classmethod
    def _read_set(cls, value: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        return dict(_flattened(value, "", Origin.of(info)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set - {"name", "hold"}
        if all(getattr(self, key) in ({}, ()) for key in given):
            raise InputError("it changes nothing; give curve, equity, a volatility, or set")
        return self

    def apply(self, base: Model) -> Model:
        """Return the stressed model, and warn of any side effect that the keys leave unsaid."""
        curve_shocks = self._curve_shocks(base)
        self._check_hold(base, list(curve_shocks))
        self._warn_of_dropped_correlations(base)
        with within("pairs" if self.pairs and not self.set else "set"):
            model = stress.holding(base, self.hold).changed(self.set, self.pairs)
        for currency, shock in curve_shocks.items():
            model = stress.move_curve(model, shock.apply, currency)
        model = self._shock_equity(model)
        model = self._shock_exchange_rates(model)
        model = self._shock_spreads(model)
        return self._scale_volatilities(model)

    def _curve_shocks(self, model: Model) -> dict[str | None, RateShock | NamedShock]:
        """Return the shock to each nominal curve by its currency, which is None at home."""
        with within("curves"):
            shocks = {model.foreign(currency): shock for currency, shock in self.curves.items()}
            if self.curve is not None and None in shocks:
                raise InputError("the home curve is shocked by curve already; keep one of them")
        return shocks if self.curve is None else {None: self.curve, **shocks}

    def _check_hold(self, base: Model, shocked: Sequence[str | None]) -> None:
        """Warn if `hold` is needed and missing, and refuse it where it has no effect.

        When a nominal curve moves, either the real curve or breakeven inflation must move with it.
        """
        hold_matters = False
        for currency in (None, *base.economies):
            economy = base.economy(currency)
            nominal = stress.table_of(base, qualified(currency, "nominal"))
            real = stress.table_of(base, qualified(currency, "real"))
            nominal_moves = currency in shocked or f"{nominal}.curve" in self.set
            if economy.real is None or not nominal_moves:
                continue
            hold_matters = True
            real_is_set = f"{real}.curve" in self.set or f"{real}.breakeven" in self.set
            if self.hold is None and not real_is_set:
                held = "the breakevens" if economy.breakeven else "the real rates"
                warn(
                    f"stress '{self.name}' moves a nominal curve and holds {held}, since [{real}] "
                    'gives those; say which is meant with hold = "breakeven" or hold = "real"'
                )
        if self.hold and not hold_matters and base.real:
            raise InputError("hold: no nominal curve with real rates beside it moves; remove it")

    def _warn_of_dropped_correlations(self, base: Model) -> None:
        """Warn if `set` replaces the list of correlations, and leaves out some of the base's."""
        new_pairs = self.set.get("correlation.pairs")
        if not isinstance(new_pairs, list):
            return
        kept = [set(map(str, pair[:2])) for pair in new_pairs if isinstance(pair, list)]
        kept += [{first, second} for first, second, _ in self.pairs]
        dropped = [
            f"{first} with {second}"
            for first, second, rho in base.requested_pairs or base.pairs
            if rho and {first, second} not in kept
        ]
        if dropped:
            warn(
                f"stress '{self.name}' replaces all correlations, and so drops "
                f"{'; '.join(dropped[:5])}; to change single ones, use the stress's key pairs"
            )

    def _shock_equity(self, model: Model) -> Model:
        """Return the model after the key `equity`, which may shock each asset once."""
        shocked: list[str] = []
        for shock in self.equity:
            names = shock.assets or list(model.assets)
            if not names:
                raise _nothing_to_move("equity")
            for name in names:
                if name not in model.assets:
                    raise unknown("asset", name, model.assets)
                if name in shocked:
                    raise InputError(f"equity: {name} is shocked twice; list each shock's assets")
                shocked.append(name)
            model = stress.scale_spots(model, shock.factor, names)
        return model

    def _shock_exchange_rates(self, model: Model) -> Model:
        """Return the model after the key `fx`."""
        for currency, change in self.fx.items():
            with within("fx"):
                if not model.foreign(currency):
                    raise InputError(f"{currency} is the home currency; name a foreign one")
            model = stress.scale_spots(model, 1 + change, [qualified(currency, "fx")])
        return model

    def _shock_spreads(self, model: Model) -> Model:
        """Return the model after the key `spreads`."""
        if self.spreads is None:
            return model
        if model.credit is None:
            raise _nothing_to_move("spreads")
        with within("spreads"):
            ratings = list(dict.fromkeys(self.spreads.ratings or model.credit.ratings))
            return stress.widen_spreads(model, self.spreads.change, ratings, self.spreads.term)

    def _scale_volatilities(self, model: Model) -> Model:
        """Return the model after the four volatility keys. Each component scales its own keys."""
        if self.rate_volatility is not None:
            if not any(rates.drivers() for rates in model.rates().values()):
                raise _nothing_to_move("rate_volatility")
            model = stress.scale_rate_volatility(model, self.rate_volatility)
        price_indices = [name for name in model.indices() if split(name)[1] == "cpi"]
        exchange_rates = [qualified(currency, "fx") for currency in model.economies]
        for key, factor, indices in (
            ("equity_volatility", self.equity_volatility, list(model.assets)),
            ("inflation_volatility", self.inflation_volatility, price_indices),
            ("fx_volatility", self.fx_volatility, exchange_rates),
        ):
            if factor is None:
                continue
            if not indices:
                raise _nothing_to_move(key)
            model = stress.move_volatility(model, indices, factor)
        return model


def _nothing_to_move(key: str) -> InputError:
    return InputError(f"{key}: the model has nothing that this would move; remove it")


def _flattened(table: Mapping[str, Any], prefix: str, origin: Origin) -> Iterator[tuple[str, Any]]:
    """Yield each entry of `set` by its dotted path, with the files of curves and matrices read.

    TOML reads nominal.a without quotes as a nested table, and "nominal.a" as one key. Both give the
    same path here.
    """
    for key, value in table.items():
        path = prefix + key
        if _CURVE_KEYS.fullmatch(path):
            with within(path):
                yield path, resolve_curve(value, origin)
        elif path == "credit.transitions":
            with within(path):
                yield path, resolve_transitions(value, origin)
        elif isinstance(value, Mapping) and not path.endswith(_WHOLE_TABLES):
            yield from _flattened(value, f"{path}.", origin)
        else:
            yield path, value
