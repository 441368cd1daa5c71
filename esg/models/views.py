"""The `[real_world]` table: where rates, prices and returns are expected to go.

A view changes no price. `simulation/real_world/` turns the views into the drifts that a real-world
run adds to its risk-neutral paths.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import NonNegative, Number, Positive, Spec, in_decimals
from esg.models.indices.base import IndexModel
from esg.models.names import qualified
from esg.models.rates.base import RateModel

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
    """The targets for one currency's rates and inflation, each list in order of time."""

    nominal: tuple[RateTarget, ...] = ()
    real: tuple[RateTarget, ...] = ()
    inflation: tuple[InflationTarget, ...] = ()

    @field_validator("nominal", "real", "inflation")
    @classmethod
    def _in_order(cls, targets: tuple[Any, ...]) -> tuple[Any, ...]:
        points = {(target.time, getattr(target, "term", None)) for target in targets}
        if len(points) < len(targets):
            raise InputError("two targets are for the same time and term; remove one")
        return tuple(sorted(targets, key=lambda target: target.time))


class Views(EconomyViews):
    """The whole table: the home economy's targets, and all other views.

    `premiums` and `returns` are by asset, or by exchange rate as "USD.fx". A premium is a
    continuous expected return over cash. A return r gives the log a mean growth of ln(1 + r).
    """

    premiums: dict[str, Rate] = Field(default_factory=dict)
    returns: dict[str, Rate] = Field(default_factory=dict)
    economies: dict[str, EconomyViews] = Field(default_factory=dict)
    credit: Literal["historical", "historical-migration"] | None = None

    @field_validator("premiums", "returns", mode="before")
    @classmethod
    def _dotted(cls, table: Any) -> Any:
        """Join nested keys with dots, since TOML reads USD.fx without quotes as a nested table."""
        return dict(_flattened(table, "")) if isinstance(table, Mapping) else table

    def rate_targets(self) -> dict[str, tuple[RateTarget, ...]]:
        """Return the targets of all rates that have any, under "nominal", "USD.real" and so on."""
        by_rates = {}
        for currency, views in self._by_currency().items():
            by_rates[qualified(currency, "nominal")] = views.nominal
            by_rates[qualified(currency, "real")] = views.real
        return {name: targets for name, targets in by_rates.items() if targets}

    def inflation_targets(self) -> dict[str, tuple[InflationTarget, ...]]:
        """Return the targets of each price index that has any, under "cpi", "USD.cpi" and so on."""
        return {
            qualified(currency, "cpi"): views.inflation
            for currency, views in self._by_currency().items()
            if views.inflation
        }

    def check(
        self,
        rates: Mapping[str, RateModel],
        indices: Mapping[str, IndexModel],
        tradable: Sequence[str],
    ) -> None:
        """Refuse a view on what the model does not have, or that its components cannot meet.

        `rates` and `indices` are the model's, and `tradable` names its assets and exchange rates.
        """
        for name, targets in self.rate_targets().items():
            with within(name):
                _check_rates(name, rates.get(name), {target.term for target in targets})
        for name in self.inflation_targets():
            if name not in indices:
                raise InputError(f"inflation: the model has no {name}; add its inflation table")
        for key, table in (("premiums", self.premiums), ("returns", self.returns)):
            for name in table:
                if name not in tradable:
                    raise InputError(f"{key}: {unknown('asset', name, tradable)}")
        for name in self.returns:
            if name in self.premiums:
                raise InputError(f"{name} has both a premium and a return; keep one of them")
            if indices[name].displaced_by() > 0:
                raise InputError(
                    f"returns: with a displacement {name} can fall below 0, so it has no mean "
                    "log return; give it a premium"
                )

    def _by_currency(self) -> dict[str | None, EconomyViews]:
        return dict([(None, self), *self.economies.items()])


def _check_rates(name: str, rates: RateModel | None, terms: set[float]) -> None:
    """Refuse targets for these terms unless the rates have a random factor to meet each with."""
    if rates is None:
        raise InputError(f"the model has no {name} rates; add their table, or remove the view")
    gaussian = rates.as_gaussian()
    if gaussian is None:
        raise InputError(f"a view needs Gaussian rates, which {rates.model} is not; remove it")
    if not gaussian.loadings().any():
        raise InputError(
            "these rates are deterministic, so any other path for them would be an arbitrage; "
            "choose a model with volatility, or remove the view"
        )
    count = len(rates.factors())
    if len(terms) > count:
        raise InputError(
            f"there are targets for {len(terms)} terms, and {rates.model} has {count} "
            f"{'factors' if count > 1 else 'factor'}; keep one term for each factor"
        )


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield each value of nested tables under its keys joined by dots."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
