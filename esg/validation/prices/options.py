"""Swaptions in each currency, and options on each index, against the model's own formulas.

These tests need no quotes. They show whether the simulation has the distribution of its model, on a
grid of options around the money. A foreign payoff, converted and deflated at home, is worth the
spot rate times its price abroad, so foreign options are compared in their own currency.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from esg.calibration.targets.contracts import EuropeanOptions, IndexOptions, Swaptions
from esg.calibration.targets.swaptions import swaptions_title
from esg.models import prices
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.models.prices.options import RATE_SMILE_ERROR, has_rate_smile, with_still_rates
from esg.models.rates.random_variance import log_bond_moments
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage import tails
from esg.validation.arbitrage.holdings import components_of
from esg.validation.checks import Check, landmarks
from esg.validation.dynamics.allowances import APPROXIMATION
from esg.validation.dynamics.cache import cached, without_prices
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits
from esg.validation.prices.payoffs import payoff_moments
from esg.validation.report_data import Volatilities
from esg.validation.results import Findings

# The grid spans what markets quote, and stays near the money, where many scenarios pay.
LAST_EXPIRY = 30
TENORS = (1, 2, 5, 10, 20, 30)
DEVIATIONS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # ln(strike / forward), in standard deviations


@dataclass(frozen=True, kw_only=True)
class _OptionGrid:
    """The options on one underlying with their model prices. Arrays have an entry for each."""

    family: str  # of tests, as the results name it
    subject: str  # the name of the check
    points: list[str]  # the name of each option
    axis_name: str  # what tells the options of one expiry apart
    axis: Array
    is_normal: bool  # whether the report shows normal volatilities, rather than Black's
    contracts: EuropeanOptions
    forward: Array
    numeraire: Array  # the annuity or the discount factor
    price: Array
    allowance: Array  # for the bias of the scheme, as a price
    reach: Array  # the size of a rare large payoff, which a small sample may lack
    is_approximate: bool = False


class Options(ModelFamily):
    """The tests of each grid of options, by the name of its underlying or its nominal rates."""

    def __init__(
        self, run: Run, model: Model, limits: Limits, left_out: Collection[str] = ()
    ) -> None:
        super().__init__(run, model, limits)
        times = run.times[1:][landmarks(run)]
        self.expiries = times[times <= max(LAST_EXPIRY, times[0])]
        self.grids: dict[str, _OptionGrid] = {}
        self.not_tested = []
        self._rates = [qualified(currency, "nominal") for currency in (None, *model.economies)]
        for name in (*self._rates, *model.indices()):
            # An option on what is certain is worth its forward, which the martingales test.
            if name in left_out or self.allowances.certain(self._price_components(name)):
                continue
            build = self._swaptions if name in self._rates else self._index_options
            try:
                self.grids[name] = build(name)
            except prices.NoClosedForm as error:
                self.not_tested.append(f"{self._title(name)} against the model: {error.reason}.")

    def _title(self, name: str) -> str:
        if name not in self._rates:
            return f"Options on {name}"
        title = swaptions_title(split(name)[0])
        return title[0].upper() + title[1:]

    def _price_components(self, name: str) -> set[str]:
        """Return the components on which the options' prices in their own currency depend."""
        if name in self._rates:
            return {name}
        components = components_of(self.model, name)
        currency = self.model.currency_of(name)
        if currency:
            components -= {"nominal", f"{currency}.fx"}
        return components

    def _deflator_reach(self, expiry: Array, currency: str | None) -> Array:
        """Return E[D²] / E[D]² of the deflator D, which scales the tail of every payoff.

        Rates that do not know the variance of their deflator add nothing, so the sample decides.

        For a log-normal D that is exp(Var ln D). Abroad, it is multiplied by the same ratio of the
        exchange rate.
        """
        rates = self.model.economy(currency).nominal
        variance = rates.log_deflator_variance(expiry)
        if variance is None:
            variance = log_bond_moments(rates, 2.0, expiry)
        if variance is None:
            return self._exchange_reach(expiry, currency)
        return (1 + tails.reach(variance)) * self._exchange_reach(expiry, currency)

    def _exchange_reach(self, expiry: Array, currency: str | None) -> Array:
        """Return E[M²] of the exchange rate's martingale M at each expiry, or 1 at home."""
        if not currency:
            return np.ones(len(expiry))
        moments = tails.log_second_moments(self.model.index(f"{currency}.fx"), self.expiries)
        return 1 + tails.reach(moments[np.searchsorted(self.expiries, expiry)])

    def _swaptions(self, name: str) -> _OptionGrid:
        """Return payers at the money. Their payoff is at most the deflator, so has little skew.

        A rare large payoff is taken to be three times the price, and more abroad for the exchange
        rate's tail.
        """
        rates, currency = self.model.rates()[name], split(name)[0]
        swaps = [(expiry, tenor) for expiry in self.expiries.tolist() for tenor in TENORS]
        forward = np.array([rates.curve.swap_rate(*swap) for swap in swaps])
        annuity = np.array([rates.curve.annuity(*swap) for swap in swaps])
        expiry, tenor = np.array(swaps).T
        price = prices.swaption(rates, "payer", expiry, tenor, forward)
        kind = np.full(len(swaps), "payer")
        bias = self.allowances.option(components_of(self.model, "", currency), expiry)
        bias = bias + rates.formula_error()
        return _OptionGrid(
            family="swaption",
            subject=f"payer {swaptions_title(currency)}",
            points=[f"{start:.5g} into {years:g}" for start, years in swaps],
            axis_name="Tenor",
            axis=tenor,
            is_normal=True,
            contracts=Swaptions(
                kind=kind, expiry=expiry, strike=forward, tenor=tenor, currency=currency
            ),
            forward=forward,
            numeraire=annuity,
            price=price,
            allowance=bias * price,
            reach=3 * price * self._exchange_reach(expiry, currency),
        )

    def _index_options(self, name: str) -> _OptionGrid:
        """Return puts at strikes up to the forward, and calls above it.

        The strikes are forward · exp(k · s), for each k in DEVIATIONS. Here s is the standard
        deviation of the log index at expiry, as the model's price at the money implies it. Prices,
        allowances and reaches are found for a forward and a discount factor of 1, and then scaled.
        """
        model, expiries = self.model, self.expiries
        index, currency = model.index(name), model.currency_of(name)
        unit_model = without_prices(model.around(name))
        key = name, expiries.tobytes()
        unit = cached(unit_model, key, partial(_unit_prices, unit_model, name, expiries))

        def per_option(by_expiry: Array) -> Array:
            return np.repeat(by_expiry, len(DEVIATIONS))

        expiry, deviation = per_option(expiries), per_option(unit.deviation)
        forward = per_option(prices.forward_price(model, name, expiries))
        discount = per_option(model.economy(currency).nominal.curve.discount(expiries))
        distance = np.tile(DEVIATIONS, len(expiries))
        is_call = distance > 0
        kind = np.where(is_call, "call", "put")
        strike = forward * np.exp(distance * deviation)

        bias = self.allowances.option(components_of(model, name), expiry)
        allowance = bias * per_option(unit.at_the_money)
        allowance = allowance + self._approximation_share(name) * per_option(
            unit.approximated_effect
        )

        # A put pays at most its strike. A call also has the index's whole upper tail.
        large_move = per_option(np.minimum(tails.log_move(index, expiries), 1.0))
        upper_tail = per_option(tails.reach(tails.log_second_moments(index, expiries)))
        reach = np.maximum(np.minimum(deviation, 1.0), large_move)
        reach = np.where(is_call, np.maximum(reach, upper_tail), reach)
        return _OptionGrid(
            family="option",
            subject=f"options on {name}",
            points=[f"{expiry[i]:.5g}-year {kind[i]} at {strike[i]:.5g}" for i in range(len(kind))],
            axis_name="Strike, in deviations from the forward",
            axis=distance,
            is_normal=False,
            contracts=IndexOptions(
                underlying=name, kind=kind, expiry=expiry, strike=strike, currency=currency
            ),
            forward=forward,
            numeraire=discount,
            price=unit.price * forward * discount,
            allowance=allowance * forward * discount,
            reach=reach * forward * discount * self._deflator_reach(expiry, currency),
            is_approximate=not prices.has_closed_form(model, name),
        )

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        return {
            (name,): payoff_moments(grid.contracts, raw, self.run)
            for name, grid in self.grids.items()
        }

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = Findings(not_tested=list(self.not_tested))
        for name, grid in self.grids.items():
            payoffs = moments[name,]
            check = Check(
                grid.family,
                grid.subject,
                grid.points,
                payoffs,
                grid.price,
                allowance=grid.allowance,
                reach_up=grid.reach,
                rounding=1e-9 * float(np.abs(grid.forward).max()) + 1e-12,
            )
            findings.checks.append(check)
            findings.volatilities.append(self._volatilities(name, grid, payoffs))
        return findings

    @override
    def statements(self) -> list[str]:
        errors = {name: rates.formula_error() for name, rates in self.model.rates().items()}
        of_swaptions = [
            f"{self._title(name)} have no exact formula under these rates. They are compared with "
            f"an approximation, which is allowed {errors[name]:.0%} of the price."
            for name in self.grids
            if errors.get(name)
        ]
        approximate = [name for name, grid in self.grids.items() if grid.is_approximate]
        return of_swaptions + [self._approximation_statement(name) for name in approximate]

    def _approximation_share(self, name: str) -> float:
        """Return the share of the approximated part's effect by which a price may be off."""
        return RATE_SMILE_ERROR if has_rate_smile(self.model, name) else APPROXIMATION

    def _approximation_statement(self, name: str) -> str:
        """Return why an index's options have no exact price, and what that allows them."""
        reason, effect = "this is Heston correlated with the rates", "that correlation"
        if has_rate_smile(self.model, name):
            reason, effect = "the rates have a stochastic variance", "the rates' volatility"
        share = self._approximation_share(name)
        return (
            f"{self._title(name)} have no exact formula, as {reason}. They are compared with an "
            f"approximation, which is allowed {share:.0%} of the effect of {effect}."
        )

    def _volatilities(self, name: str, grid: _OptionGrid, payoffs: RunningMoments) -> Volatilities:
        """Return the model's and the scenarios' prices as implied volatilities, for the report."""
        options = grid.contracts
        implied = prices.bachelier_volatility if grid.is_normal else prices.black_volatility
        vega = prices.bachelier_vega if grid.is_normal else prices.black_vega

        def volatility(price: Array) -> Array:
            value = price / grid.numeraire
            return implied(options.kind, value, grid.forward, options.strike, options.expiry)

        by_model = volatility(grid.price)
        slope = vega(grid.forward, options.strike, np.nan_to_num(by_model), options.expiry)
        slope = grid.numeraire * slope
        return Volatilities(
            family=grid.family,
            title=self._title(name),
            normal=grid.is_normal,
            across_name=grid.axis_name,
            expiry=options.expiry,
            across=grid.axis,
            reference=by_model,
            scenarios=volatility(payoffs.mean),
            standard_error=payoffs.standard_error(self.run) / np.where(slope > 0, slope, np.nan),
        )


class _UnitPrices(NamedTuple):
    """The grid of options in a model whose forwards and discount factors are all 1."""

    deviation: Array  # of the log index, by expiry, as the price at the money implies it
    at_the_money: Array  # that price, by expiry
    price: Array  # of each option
    # By expiry, the most that the approximated part adds to a price. That is the correlation with
    # the rates, or all their volatility if they have a smile.
    approximated_effect: Array


def _unit_prices(model: Model, name: str, expiries: Array) -> _UnitPrices:
    """Return the prices per unit of forward, which all cases with the same volatilities share."""
    at_the_money = prices.approximate_european(model, name, "put", 1.0, expiries)
    # A displaced index can have a put worth more than any Black volatility gives.
    deviation = np.nan_to_num(prices.black_volatility("put", at_the_money, 1.0, 1.0, 1), nan=1.0)
    kind = np.where(np.array(DEVIATIONS) > 0, "call", "put")
    strike, expiry = np.exp(np.outer(deviation, DEVIATIONS)), expiries[:, None]
    price = prices.approximate_european(model, name, kind, strike, expiry)
    exact = price
    if not prices.has_closed_form(model, name):
        simpler = prices.independent(model, name)
        if has_rate_smile(model, name):
            simpler = with_still_rates(simpler)
        exact = prices.european(simpler, name, kind, strike, expiry)
    effect = np.abs(price - exact).max(axis=1)
    return _UnitPrices(deviation, at_the_money, price.ravel(), effect)
