"""Swaptions in each currency, and options on each index, against the model's closed forms.

A foreign payoff, converted and deflated at home, is worth the spot rate times its price abroad.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.models import prices
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import components_of
from esg.validation.checks import Check, landmarks
from esg.validation.dynamics.allowances import APPROXIMATION
from esg.validation.dynamics.cache import bare, once
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.prices.contracts import Contracts
from esg.validation.report_data import Volatilities
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally

LAST_EXPIRY = 30
TENORS = (1, 2, 5, 10, 20, 30)
DEVIATIONS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # of the log strike from the log forward


@dataclass(frozen=True)
class _Grid:
    contracts: Contracts
    across: Array
    forward: Array
    numeraire: Array
    price: Array
    allowance: Array
    reach: Array
    approximate: bool = False


class Options(Family):
    """Each grid goes by the name of its underlying, or of its nominal rates."""

    def __init__(
        self, run: Run, model: Model, limits: Limits, left_out: Collection[str] = ()
    ) -> None:
        super().__init__(run, model, limits)
        times = run.times[1:][landmarks(run)]
        self.expiries = times[times <= max(LAST_EXPIRY, times[0])]
        self.grids: dict[str, _Grid] = {}
        self.not_tested = []
        rates = [qualified(currency, "nominal") for currency in (None, *model.economies)]
        for name in (*rates, *model.indices()):
            # An option on what is certain is worth its forward, which the martingales test.
            if name not in left_out and not self.allowances.certain(self._own(name)):
                try:
                    self.grids[name] = (self._swaptions if name in rates else self._options)(name)
                except prices.NoClosedForm as error:
                    reason = str(error).split(";")[0]
                    self.not_tested.append(f"{_title(name)} against the model: {reason}.")

    def _own(self, name: str) -> set[str]:
        """The components on which its price abroad depends."""
        if _is_rates(name):
            return {name}
        currency = self.model.currency_of(name)
        beyond = {"nominal", f"{currency}.fx"} if currency else set()
        return components_of(self.model, name) - beyond

    def _deflator_reach(self, expiry: Array, currency: str | None) -> Array:
        """The second moment of the deflator over its price, which scales every payoff's tail."""
        rates = self.model.economy(currency).nominal
        assert isinstance(rates, GaussianRates)  # no others have closed forms
        variance = rates.covariance(expiry)[:, -1, -1]
        return (1 + tails.reach(variance)) * self._exchange_reach(expiry, currency)

    def _exchange_reach(self, expiry: Array, currency: str | None) -> Array:
        if not currency:
            return np.ones(len(expiry))
        moments = tails.log_second_moments(self.model.index(f"{currency}.fx"), self.expiries)
        return 1 + tails.reach(moments[np.searchsorted(self.expiries, expiry)])

    def _swaptions(self, name: str) -> _Grid:
        """Payers at the money. Their payoff is at most the deflator, and so has little skew."""
        rates, currency = self.model.rates()[name], split(name)[0]
        curve = rates.curve
        cells = [(expiry, tenor) for expiry in self.expiries.tolist() for tenor in TENORS]
        forward = np.array([curve.swap_rate(*cell) for cell in cells])
        annuity = np.array([curve.annuity(*cell) for cell in cells])
        expiry, tenor = np.array(cells).T
        price = prices.swaption(rates, "payer", expiry, tenor, forward)
        contracts = Contracts("", np.full(len(cells), "payer"), expiry, forward, tenor, currency)
        allowance = self.allowances.option(components_of(self.model, "", currency), expiry) * price
        reach = 3 * price * self._exchange_reach(expiry, currency)
        return _Grid(contracts, tenor, forward, annuity, price, allowance, reach)

    def _options(self, name: str) -> _Grid:
        """Puts up to the forward, and calls above it."""
        model, index, count = self.model, self.model.index(name), len(DEVIATIONS)
        small, currency = bare(model.around(name)), model.currency_of(name)
        key = name, self.expiries.tobytes()
        deviation, money, price, effect = once(
            small, key, partial(_per_forward, small, name, self.expiries)
        )
        forward = prices.forward_price(model, name, self.expiries)
        discount = model.economy(currency).nominal.curve.discount(self.expiries)
        upper = tails.reach(tails.log_second_moments(index, self.expiries))
        moves = np.minimum(tails.log_move(index, self.expiries), 1.0)
        expiry, forward, discount, money, deviation, effect, upper, moves = (
            np.repeat(x, count)
            for x in (self.expiries, forward, discount, money, deviation, effect, upper, moves)
        )
        across = np.tile(DEVIATIONS, len(self.expiries))
        kind, strike = np.where(across > 0, "call", "put"), forward * np.exp(across * deviation)
        allowance = self.allowances.option(components_of(model, name), expiry) * money
        allowance = (allowance + APPROXIMATION * effect) * forward * discount
        price, approximate = price * forward * discount, not prices.has_closed_form(model, name)
        sizes = np.maximum(np.minimum(deviation, 1.0), moves)
        sizes = np.where(across > 0, np.maximum(sizes, upper), sizes)
        reach = sizes * forward * discount * self._deflator_reach(expiry, currency)
        contracts = Contracts(name, kind, expiry, strike, np.zeros(len(expiry)), currency)
        return _Grid(contracts, across, forward, discount, price, allowance, reach, approximate)

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        return {(name,): grid.contracts.tally(raw, self.run) for name, grid in self.grids.items()}

    def conclude(self, tallies: Tallies) -> Findings:
        findings = Findings(not_tested=list(self.not_tested))
        for name, grid in self.grids.items():
            one = grid.contracts
            if one.underlying:
                terms = zip(one.expiry, one.kind, one.strike, strict=True)
                points = [f"{t:.5g}-year {kind} at {strike:.5g}" for t, kind, strike in terms]
            else:
                points = [f"{t:.5g} into {n:g}" for t, n in zip(one.expiry, one.tenor, strict=True)]
            findings.checks.append(
                Check(
                    "option" if one.underlying else "swaption",
                    f"options on {name}" if one.underlying else f"payer {swaptions_of(name)}",
                    points,
                    tallies[name,],
                    grid.price,
                    allowance=grid.allowance,
                    reach_up=grid.reach,
                    rounding=1e-9 * float(np.abs(grid.forward).max()) + 1e-12,
                )
            )
            findings.volatilities.append(self._volatilities(name, grid, tallies[name,]))
        return findings

    def statements(self) -> list[str]:
        return [
            f"{_title(name)} have no exact formula, as this is Heston correlated with the "
            "rates. They are set against an approximation, which is allowed "
            f"{APPROXIMATION:.0%} of the effect of that correlation."
            for name, grid in self.grids.items()
            if grid.approximate
        ]

    def _volatilities(self, name: str, grid: _Grid, tally: Tally) -> Volatilities:
        one = grid.contracts
        implied = prices.black_volatility if one.underlying else prices.bachelier_volatility
        vega = prices.black_vega if one.underlying else prices.bachelier_vega
        model, scenarios = (
            implied(one.kind, price / grid.numeraire, grid.forward, one.strike, one.expiry)
            for price in (grid.price, tally.mean)
        )
        slope = grid.numeraire * vega(grid.forward, one.strike, np.nan_to_num(model), one.expiry)
        return Volatilities(
            "option" if one.underlying else "swaption",
            _title(name),
            normal=not one.underlying,
            across_name="Strike, in deviations from the forward" if one.underlying else "Tenor",
            expiry=one.expiry,
            across=grid.across,
            reference=model,
            scenarios=scenarios,
            standard_error=tally.standard_error(self.run) / np.where(slope > 0, slope, np.nan),
        )


def _per_forward(model: Model, name: str, expiries: Array) -> tuple[Array, Array, Array, Array]:
    """Of a bare model, whose forwards and discount factors are 1.

    By expiry: the deviation of the log, and the price at the money. Then each option's price, and
    by expiry the most that the correlation with the rates adds to one, if that is approximated.
    """
    money = prices.approximate_european(model, name, "put", 1.0, expiries)
    # A displaced index can have a put worth more than any Black volatility gives.
    deviation = np.nan_to_num(prices.black_volatility("put", money, 1.0, 1.0, 1), nan=1.0)
    kind = np.where(np.array(DEVIATIONS) > 0, "call", "put")
    terms = name, kind, np.exp(np.outer(deviation, DEVIATIONS)), expiries[:, None]
    price = apart = prices.approximate_european(model, *terms)
    if not prices.has_closed_form(model, name):
        apart = prices.european(prices.independent(model, name), *terms)
    return deviation, money, price.ravel(), np.abs(price - apart).max(axis=1)


def _is_rates(name: str) -> bool:
    return split(name)[1] == "nominal"


def swaptions_of(rates: str) -> str:
    return rates.replace(".", " ").replace("nominal", "swaptions")


def _title(name: str) -> str:
    text = swaptions_of(name) if _is_rates(name) else f"options on {name}"
    return text[0].upper() + text[1:]
