"""The `[real_world]` table: where rates, spreads and returns are expected to go, and how widely.

A view changes no price. `simulation/real_world/` turns the views into the drifts of a real-world
run.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import NonNegative, Number, Positive, Spec, in_decimals
from esg.models.credit.jlt import Credit
from esg.models.indices.base import IndexModel
from esg.models.names import is_asset, qualified, split
from esg.models.rates.base import GaussianRates, RateModel

Rate = Annotated[Number, in_decimals(0.5, "a rate is a decimal, 0.03 for 3%")]
Deviation = Annotated[Positive, in_decimals(0.5, "a deviation is a decimal, 0.015 for 1.5%")]
Spread = Annotated[Positive, in_decimals(0.5, "a spread is a decimal, 0.0144 for 144 bp")]

_LATEST_DEVIATION = 200  # years, as no run is longer
# Past this condition number of their shocks' correlations, two factors count as having one driver.
_ONE_DRIVER = 1e8


class RateTarget(Spec):
    """The mean of one term's annually compounded zero rate at one time, and its dispersion."""

    time: Positive = Field(le=1000, description="When the target is met, in years.")
    term: Positive = Field(le=200, description="The term of the zero rate, in years.")
    rate: Rate = Field(description="The mean of the annually compounded zero rate.")
    deviation: Deviation | None = Field(
        None, description="Its standard deviation, which a real-world mean reversion meets."
    )


class SpreadTarget(Spec):
    """The mean gap between a rated and the nominal annually compounded zero rate at one time."""

    time: Positive = Field(le=200, description="When the target is met, in years.")
    rating: str = Field(description="The rating that the issuer has at that time.")
    term: Positive = Field(le=200, description="The term of both zero rates, in years.")
    spread: Spread = Field(description="The mean of the rated zero rate less the nominal one.")


class InflationTarget(Spec):
    """The mean rate of inflation from one time on."""

    time: Annotated[NonNegative, Field(le=1000)] = Field(
        description="When the target starts to hold, in years."
    )
    rate: Rate = Field(
        description="The log of the price index grows by ln(1 + rate) a year on average."
    )


class EconomyViews(Spec):
    """The targets for one currency's rates and inflation, each list in order of time."""

    nominal: tuple[RateTarget, ...] = Field(
        default=(),
        description="Targets for nominal zero rates, in order of time, with at most one term "
        "for each factor.",
    )
    real: tuple[RateTarget, ...] = Field(
        default=(), description="Targets for real zero rates, in the same form."
    )
    inflation: tuple[InflationTarget, ...] = Field(
        default=(), description="Targets for inflation, in order of time."
    )

    @field_validator("nominal", "real", "inflation")
    @classmethod
    def _in_order(cls, targets: tuple[Any, ...]) -> tuple[Any, ...]:
        points = {(target.time, getattr(target, "term", None)) for target in targets}
        if len(points) < len(targets):
            raise InputError("two targets are for the same time and term; remove one")
        return tuple(sorted(targets, key=lambda target: target.time))


class Views(EconomyViews):
    """The whole table: the home economy's targets, and all other views."""

    premiums: dict[str, Rate] = Field(
        default_factory=dict,
        description="Continuous risk premiums by asset: the mean of total return over cash "
        "grows as exp(premium · t), both in the asset's currency. For `USD.fx` it "
        "is dollar cash over home cash.",
    )
    returns: dict[str, Rate] = Field(
        default_factory=dict,
        description="Geometric returns by asset or exchange rate: the log of the total return, "
        "or of the exchange rate, grows by ln(1 + return) a year on average.",
    )
    economies: dict[str, EconomyViews] = Field(
        default_factory=dict, description="The targets of each foreign economy, by currency."
    )
    credit: Literal["historical", "historical-migration"] | None = Field(
        None,
        description="Issuers migrate and default by the published matrix. With `historical`, "
        "mean spreads also stay near today's, unless there are views on spreads. "
        "With `historical-migration` they keep their risk-neutral drift.",
    )
    # It is None and not empty by default, so that a stored model lacks the key if its file does.
    spreads: tuple[SpreadTarget, ...] | None = Field(
        None, description="Targets for the mean credit spread, at most one for each time."
    )

    @field_validator("spreads")
    @classmethod
    def _one_at_a_time(cls, targets: tuple[SpreadTarget, ...] | None) -> Any:
        """Put the targets in order of time, and refuse two for one time."""
        if not targets:
            return None
        if len({target.time for target in targets}) < len(targets):
            raise InputError(
                "two targets are for the same time, but all spreads move together with the pace "
                "of migration; keep one"
            )
        return tuple(sorted(targets, key=lambda target: target.time))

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

    def with_rate_targets(self, name: str, targets: Sequence[RateTarget]) -> Self:
        """Return a checked copy in which the rates of this name have these targets."""
        currency, kind = split(name)
        keys = {kind: [target.model_dump() for target in targets]}
        if currency is None:
            return self.replace(**keys)
        abroad = self.economies.get(currency, EconomyViews()).replace(**keys)
        return self.replace(economies=self.economies | {currency: abroad})

    def without_assets_and_credit(self) -> Self:
        """Return a copy with only the views on rates, inflation and exchange rates."""
        premiums, returns = (
            {name: rate for name, rate in table.items() if not is_asset(name)}
            for table in (self.premiums, self.returns)
        )
        return self.replace(premiums=premiums, returns=returns, credit=None, spreads=None)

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
                _check_rates(name, rates.get(name), targets)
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

    def check_credit(self, credit: Credit | None) -> None:
        """Refuse a view on credit or on a rating that the model does not have."""
        if credit is None:
            if self.credit or self.spreads:
                key = "credit" if self.credit else "spreads"
                raise InputError(f"{key}: the model has no [credit] table; add one, or remove this")
            return
        with within("spreads"):
            for target in self.spreads or ():
                credit.position(target.rating)

    def _by_currency(self) -> dict[str | None, EconomyViews]:
        return dict([(None, self), *self.economies.items()])


def viewed_part(rates: RateModel) -> GaussianRates:
    """Return the Gaussian part of some rates, on whose factors the views act."""
    gaussian = rates.gaussian_part()
    if gaussian is None:
        raise InputError(
            f"a view needs rates with a Gaussian part, which {rates.model} lacks; remove it"
        )
    return gaussian


def _check_rates(name: str, rates: RateModel | None, targets: Sequence[RateTarget]) -> None:
    """Refuse targets unless the rates have a random factor to meet each with."""
    if rates is None:
        raise InputError(f"the model has no {name} rates; add their table, or remove the view")
    gaussian = viewed_part(rates)
    if not gaussian.loadings().any():
        raise InputError(
            "these rates are deterministic, so any other path for them would be an arbitrage; "
            "choose a model with volatility, or remove the view"
        )
    if not all(gaussian.volatility_scale().values):
        raise InputError(
            "while their scale is 0 these rates are deterministic, so any other path for them "
            "would be an arbitrage; raise the scale, or remove the view"
        )
    terms, count = {target.term for target in targets}, len(gaussian.factors())
    if len(terms) > count:
        raise InputError(
            f"there are targets for {len(terms)} terms, and {rates.model} has {count} "
            f"{'factors' if count > 1 else 'factor'}; keep one term for each factor"
        )
    if stated := [target.time for target in targets if target.deviation is not None]:
        _check_deviations(gaussian, stated)


def _check_deviations(rates: GaussianRates, times: Sequence[float]) -> None:
    """Refuse deviations at these times if no change of the mean reversion could give them."""
    if max(times) > _LATEST_DEVIATION:
        raise InputError(f"a deviation can be for year {_LATEST_DEVIATION} at the latest")
    if max(map(times.count, times)) > 2:
        raise InputError("at most two terms can have a deviation at one time; remove the others")
    moving = np.diag(rates.covariance(1.0)[0])[:-1] > 0
    loadings = rates.loadings()[moving]
    shocks = loadings @ rates.own_correlation() @ loadings.T
    sizes = np.sqrt(np.diag(shocks))
    if not sizes.all() or np.linalg.cond(shocks / np.outer(sizes, sizes)) > _ONE_DRIVER:
        raise InputError(
            "a factor of these rates moves without a shock of its own, so another mean reversion "
            "would be an arbitrage; give it a volatility and a rho within ±1, or remove deviation"
        )


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield each value of nested tables under its keys joined by dots."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
