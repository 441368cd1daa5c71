"""The `[real_world]` table: where rates, prices and returns are expected to go."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, field_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import NonNegative, Number, Positive, Spec, in_decimals
from esg.models.names import qualified
from esg.models.rates.base import GaussianRates

if TYPE_CHECKING:
    from esg.models.model import Model

Rate = Annotated[Number, in_decimals(0.5, "a rate is a decimal, 0.03 for 3%")]


class RateTarget(Spec):
    """The mean of that term's annually compounded zero rate at that time."""

    time: Annotated[Positive, Field(le=1000)]
    term: Annotated[Positive, Field(le=200)]
    rate: Rate


class InflationTarget(Spec):
    """From that time on, the log of the price index grows by ln(1 + rate) a year on average."""

    time: Annotated[NonNegative, Field(le=1000)]
    rate: Rate


class EconomyViews(Spec):
    nominal: tuple[RateTarget, ...] = ()
    real: tuple[RateTarget, ...] = ()
    inflation: tuple[InflationTarget, ...] = ()

    @field_validator("nominal", "real", "inflation")
    @classmethod
    def _in_order(cls, targets: tuple[Any, ...]) -> tuple[Any, ...]:
        if len({(one.time, getattr(one, "term", 0)) for one in targets}) < len(targets):
            raise InputError("two targets are for the same time and term; remove one")
        return tuple(sorted(targets, key=lambda one: one.time))


class Views(EconomyViews):
    premiums: dict[str, Rate] = Field(default_factory=dict)  # by asset, or "USD.fx"
    returns: dict[str, Rate] = Field(default_factory=dict)
    economies: dict[str, EconomyViews] = Field(default_factory=dict)
    credit: Literal["historical"] | None = None

    @field_validator("premiums", "returns", mode="before")
    @classmethod
    def _dotted(cls, table: Any) -> Any:
        """TOML reads USD.fx without quotes as a nested table."""
        return dict(_flattened(table, "")) if isinstance(table, Mapping) else table

    def _each(self) -> list[tuple[str | None, EconomyViews]]:
        return [(None, self), *self.economies.items()]

    def rate_targets(self) -> dict[str, tuple[RateTarget, ...]]:
        """Under "nominal", "real", "USD.nominal", …"""
        found = {
            qualified(currency, kind): getattr(views, kind)
            for currency, views in self._each()
            for kind in ("nominal", "real")
        }
        return {name: targets for name, targets in found.items() if targets}

    def inflation_targets(self) -> dict[str, tuple[InflationTarget, ...]]:
        """Under "cpi", "USD.cpi", …"""
        return {
            qualified(c, "cpi"): views.inflation for c, views in self._each() if views.inflation
        }

    def without_a_view(self, model: "Model") -> list[str]:
        """All that could have one, and keeps its risk-neutral drift."""
        stated = {*self.rate_targets(), *self.inflation_targets(), *self.premiums, *self.returns}
        rates = [name for name, one in model.rates().items() if one.factors()]
        names = [name for name in (*rates, *model.indices()) if name not in stated]
        return names + ["credit"] * bool(model.credit and not self.credit)

    def check(self, model: "Model") -> None:
        for currency in self.economies:
            with within("economies"):
                if not model.foreign(currency):
                    raise InputError(f"{currency} is home; its views stand in [real_world] itself")
        for name, targets in self.rate_targets().items():
            with within(name):
                _check_rates(model, name, {target.term for target in targets})
        for name in self.inflation_targets():
            if name not in model.indices():
                raise InputError(f"inflation: the model has no {name}; add its inflation table")
        tradable = [*model.assets, *(f"{currency}.fx" for currency in model.economies)]
        for key in ("premiums", "returns"):
            for name in getattr(self, key):
                if name not in tradable:
                    raise InputError(f"{key}: {unknown('asset', name, tradable)}")
        for name in self.returns:
            if name in self.premiums:
                raise InputError(f"{name} has both a premium and a return; keep one of them")
            if getattr(model.index(name), "displacement", 0) > 0:
                raise InputError(
                    f"returns: with a displacement {name} can fall below 0, so it has no mean "
                    "log return; give it a premium"
                )
        if self.credit and not model.credit:
            raise InputError("credit: the model has no [credit] table; add one, or remove this")


def _check_rates(model: "Model", name: str, terms: set[float]) -> None:
    rates = model.rates().get(name)
    if rates is None:
        raise InputError(f"the model has no {name} rates; add their table, or remove the view")
    if not isinstance(rates, GaussianRates):
        raise InputError(f"a view needs Gaussian rates, which {rates.model} is not; remove it")
    if not rates.loadings().any():
        raise InputError(
            "these rates are deterministic, so any other path for them would be an arbitrage; "
            "choose a model with volatility, or remove the view"
        )
    if len(terms) > len(rates.factors()):
        count = len(rates.factors())
        raise InputError(
            f"there are targets for {len(terms)} terms, and {rates.model} has {count} "
            f"factor{'s' * (count > 1)}; keep one term for each factor"
        )


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
