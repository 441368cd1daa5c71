"""European options on an index as a target, with errors in Black volatility.

`OptionSurface` serves assets as it stands. Inflation options and options on an exchange rate are
subclasses, in modules of their own.

The time value of an option is its price less its intrinsic value, and so the whole price of one
that is out of the money. `universe` is today's market as the model has it: curves, spots and
dividend yields.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr
from typing_extensions import override

from esg.calibration.targets.base import Layout, Pricing, Scale, TableColumn, number_labels
from esg.calibration.targets.contracts import Hedge, IndexOptions
from esg.calibration.targets.option_checks import select_by_spot, within_arbitrage_bounds
from esg.calibration.targets.simulated import Simulated, simulate_options
from esg.calibration.targets.volatilities import WORTHLESS_DEVIATIONS, MarketForwards, Surface
from esg.errors import InputError, warn
from esg.io.tables.hints import setting
from esg.market.quotes.common import check_volatilities
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import ASSET, OptionMarket, OptionQuotes, read_options
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split
from esg.models.prices import fast
from esg.models.prices.formulas import sign_of
from esg.models.prices.forward import RateEffect
from esg.models.prices.fourier import Rule
from esg.models.prices.options import (
    RATE_SMILE_ERROR,
    has_rate_smile,
    obstacle,
    time_values,
    with_still_rates,
)
from esg.numerics.arrays import Array
from esg.options.validation import FORWARD_GAP
from esg.scenarios.description import Universe
from esg.scenarios.workers import Workers

_ROUNDING = 1e-6  # a gap between forwards below this share is not worth a line in the report
_LARGEST_OVER_USUAL = 2.5  # one volatility may pass the usual range by this factor, in the wings


@dataclass(frozen=True, kw_only=True)
class OptionSurface(Surface):
    """Calls and puts by expiry and strike. The numeraire is the discount factor.

    Volatilities are compared at equal strike over forward. So `strike` is as far from the model's
    forward as the quoted strike is from the market's.
    """

    is_normal = False

    underlying: str  # an asset, "cpi", "USD.cpi" or "USD.fx"
    quoted_strike: Array  # a level, or for inflation a yearly rate
    market_forward: Array  # the model's stands in where the market gives none

    @classmethod
    def from_quotes(
        cls,
        quotes: OptionQuotes,
        universe: Universe,
        *,
        name: str,
        underlying: str,
        market: OptionMarket,
    ) -> Self:
        """Return the quotes as Black volatilities, checked against the model's forwards."""
        curve_ends = [curve.quoted_to for curve in universe.curves_of(underlying)]
        quotes.warn_if_past(min(filter(None, curve_ends), default=None), float(quotes.expiry.max()))

        forward, discount = _forward_and_discount(universe, underlying, quotes.expiry)
        quotes = replace(
            quotes,
            forward=np.where(np.isnan(quotes.forward), forward, quotes.forward),
            discount=np.where(np.isnan(quotes.discount), discount, quotes.discount),
        )
        if quotes.are_prices:
            quotes = within_arbitrage_bounds(quotes, market)
            forward, discount = _forward_and_discount(universe, underlying, quotes.expiry)
        strike = market.strike_levels(quotes)
        basis = "prices" if quotes.are_prices else "Black volatilities"
        if quotes.forwards_from_parity:
            basis += ", with forwards from put-call parity"
        surface = cls(
            **quotes.shared(),
            **cls._further_fields(quotes),
            name=name,
            basis=basis,
            underlying=underlying,
            currency=universe.currency_of(underlying),
            strike=strike * (forward / quotes.forward),
            quoted_strike=quotes.strike,
            forward=forward,
            market_forward=quotes.forward,
            numeraire=discount,
            volatility=_black_volatilities(quotes, strike, market),
        )
        surface._warn_of_other_forwards(universe)
        return surface

    @classmethod
    def _further_fields(cls, quotes: OptionQuotes) -> dict[str, Any]:
        """Return the values of the fields that a subclass adds."""
        return {}

    def _warn_of_other_forwards(self, universe: Universe) -> None:
        """Warn if the model's forwards are off, since it then fits well and still misprices."""
        times, first = np.unique(self.expiry, return_index=True)
        log_gaps = np.log(self.forward / self.market_forward)[first]
        worst = np.abs(log_gaps).argmax()
        if abs(log_gaps[worst]) <= FORWARD_GAP:
            return
        warn(
            f"{self.source}: at {times[worst]:.3g} years the model's forward is "
            f"{np.expm1(log_gaps[worst]):+.1%} from the market's, so volatilities are compared at "
            "equal strike over forward and prices will differ; "
            f"{self._forward_advice(universe, times, log_gaps)}"
        )

    def _forward_advice(self, universe: Universe, times: Array, log_gaps: Array) -> str:
        """Return how to close these gaps, ln(model's forward / market's), at these times."""
        # `kept` is exp(−∫q) for the model's dividend yield q, so this is the ∫q that the market's
        # forwards imply. The best single yield is its least-squares slope against time.
        dividends = log_gaps - np.log(universe.underlyings[self.underlying].kept(times))
        best_yield = times @ dividends / (times @ times)
        return (
            f"check the spot and the curve, then calibrate with {setting('fit_dividends', True)} "
            f"(the best single yield is dividend_yield = {best_yield:.4f})"
        )

    @property
    def _forward_inputs(self) -> str:
        """What the model's forwards follow from, in words."""
        return "spot, dividend_yield and curve"

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        """The side of each option that is out of the money: "put" or "call"."""
        return np.where(self.strike < self.forward, "put", "call")

    @property
    @override
    def scale(self) -> Scale:
        # The limit is the Dutch central bank's for its CP2022 scenario set.
        return Scale("points", 100, limit=0.015, decimals=3)

    @override
    def model_prices(self, model: Model) -> Array:
        return prices.approximate_european(
            model, self.underlying, self.kind, self.strike, self.expiry
        )

    @override
    def model_values(self, model: Model, rules: dict[float, list[Rule]] | None = None) -> Array:
        """Return the model's Black volatilities, without the checks of `model_prices`.

        `rules` keeps the quadrature of each maturity, for the next call at nearby parameters.
        """
        moneyness = self.strike / self.forward
        values = time_values(model, self.underlying, moneyness, self.expiry, rules)
        return self._implied_by_time_values(values)

    @override
    def formula_error(self, model: Model) -> float:
        if not has_rate_smile(model, self.underlying):
            return 0.0
        effect = np.abs(self.model_values(model) - self.model_values(with_still_rates(model)))
        return RATE_SMILE_ERROR * float(effect @ self.weight / (self.volatility @ self.weight))

    def _implied_by_time_values(self, values: Array) -> Array:
        """Return the volatilities of undiscounted time values per unit of forward."""
        moneyness = self.strike / self.forward
        # A wild trial point can price an option at its upper bound, where no volatility is finite.
        values = np.clip(values, 0.0, np.minimum(moneyness, 1) * (1 - 1e-12))
        return prices.black_volatility(self.kind, values, 1.0, moneyness, self.expiry)

    @override
    def implied(self, price: ArrayLike) -> Array:
        value = np.asarray(price) / self.numeraire
        return prices.black_volatility(self.kind, value, self.forward, self.strike, self.expiry)

    @override
    def vega(self, volatility: ArrayLike) -> Array:
        slope = prices.black_vega(self.forward, self.strike, volatility, self.expiry)
        return self.numeraire * slope

    @override
    def check_priceable(self, model: Model) -> None:
        if reason := obstacle(model, self.underlying, exact=False):
            raise InputError(f"{self.name} cannot be calibrated, as {reason}")

    @override
    def pricing(self, model: Model) -> Pricing:
        """Return a Fourier integral on a fixed grid for the search, and adaptive ones behind it."""
        moneyness = self.strike / self.forward
        deviations = self.volatility * np.sqrt(self.expiry)
        fixed_grid = fast.FastOptions(model, self.underlying, moneyness, self.expiry, deviations)

        def approximate(models: Sequence[Model]) -> Array:
            return self._implied_by_time_values(fixed_grid.time_values(models))

        def accurate(models: Sequence[Model]) -> Array:
            # With one quadrature for all the bumped models, their differences are smooth.
            rules: dict[float, list[Rule]] = {}
            return np.array([self.model_values(trial, rules) for trial in models])

        return Pricing(self.model_values, approximate, starts=2, accurate=accurate)

    @property
    @override
    def depends_on_correlations(self) -> bool:
        return True

    @override
    def unreachable_rms(self, model: Model) -> float:
        """Return the size of the smile, if the index has a term structure to fit and no smile."""
        index = model.index(self.underlying)
        if index.lognormal_variance(1.0) is None or not index.volatility_scale().times:
            return 0.0
        _, group = np.unique(self.expiry, return_inverse=True)
        means = np.bincount(group, self.weight * self.volatility) / np.bincount(group, self.weight)
        return self.rms(self.volatility - means[group])

    @override
    def is_exact(self, model: Model) -> bool:
        return prices.has_closed_form(model, self.underlying)

    @override
    def simulate(self, model: Model, scenarios: int, workers: Workers) -> Simulated:
        """Return simulated volatilities, from a run for each expiry, as those lie on no grid."""
        surface = self
        if self.currency:  # the options depend on their own economy alone
            model = model.alone(self.currency)
            surface = replace(self, underlying=split(self.underlying)[1], currency=None)
        model = model.around(surface.underlying)
        scenarios += scenarios % 2  # they come in antithetic pairs
        price, price_error = np.full((2, len(self)), np.nan)
        grid_effect = np.zeros(len(self))
        skipped = []
        for seed, expiry in enumerate(np.unique(self.expiry).tolist()):
            due = self.expiry == expiry
            expiring = surface.without(~due, "other expiries")
            stage = f"Simulating {self.name}"
            result = simulate_options(model, expiring.contracts(), scenarios, seed, workers, stage)
            if result is None:
                skipped.append(expiry)
                continue
            price[due], price_error[due] = result.price, result.standard_error
            if result.model is not model:
                # Changes of parameters were moved to the nearest step. The approximation is good
                # enough to undo so small a move.
                moved = expiring.model_values(result.model)
                grid_effect[due] = expiring.model_values(model) - moved
        volatility = self.implied(price) + grid_effect
        vega = self.vega(np.nan_to_num(volatility))
        error = np.divide(price_error, vega, out=np.full(len(vega), np.inf), where=vega > 1e-100)
        return Simulated(volatility, error, scenarios, tuple(skipped))

    @override
    def advice(self, model: Model) -> str:
        last = float(self.expiry.max())
        from_rates = math.sqrt(RateEffect(model, self.underlying).variance(last) / last)
        quoted = self.volatility[self.expiry == last].min()
        if from_rates > quoted:
            return (
                f"at {last:.3g} years the rates alone give a volatility of {from_rates:.1%}, above "
                f"the market's {quoted:.1%}, so change their correlations or fit them with "
                f"{setting('free', 'DRIVER:DRIVER')}"
            )
        return self._usual_advice(model)

    def _usual_advice(self, model: Model) -> str:
        """Return what to try about a poor fit that the rates alone do not explain."""
        return super().advice(model)

    @property
    @override
    def filter_keys(self) -> tuple[str, ...]:
        return ("expiries", "moneyness")

    @override
    def layout(self) -> Layout:
        return Layout(
            contracts="options",
            measure="Black volatility",
            unit="%",
            axis_name="Strike",
            positions=self.quoted_strike,
            labels=number_labels(self.quoted_strike),
        )

    @override
    def facts(self) -> dict[str, str]:
        gaps = self.forward / self.market_forward - 1
        if np.abs(gaps).max() <= _ROUNDING:
            return {}
        return {
            "Forwards": f"the model's are {gaps.min():+.2%} to {gaps.max():+.2%} from the "
            "market's; volatilities are compared at equal strike over forward"
        }

    @override
    def contract_columns(self) -> dict[str, TableColumn]:
        return {"Forward": TableColumn(self.market_forward, ".6g")}

    @property
    @override
    def title(self) -> str:
        return f"options on {self.underlying}"

    @override
    def grid_axis(self) -> tuple[str, Array]:
        return "Strike", self.quoted_strike

    @override
    def market_forwards(self) -> MarketForwards:
        any_quoted = bool((self.market_forward != self.forward).any())
        return MarketForwards(
            self.underlying, self.market_forward, any_quoted, self._forward_inputs
        )

    @override
    def at_expiries(self, expiry: Array, universe: Universe) -> Self:
        forward, discount = _forward_and_discount(universe, self.underlying, expiry)
        strike = self.strike * (forward / self.forward)
        return replace(self, expiry=expiry, strike=strike, forward=forward, numeraire=discount)

    @override
    def contracts(self, hedged: bool = False) -> IndexOptions:
        hedge = None
        if hedged:
            deviation = self.volatility * np.sqrt(self.expiry)
            d1 = np.log(self.forward / self.strike) / deviation + deviation / 2
            sign = sign_of(self.kind)
            hedge = Hedge(sign * ndtr(sign * d1), self.forward)
        return IndexOptions(
            underlying=self.underlying,
            kind=self.kind,
            expiry=self.expiry,
            strike=self.strike,
            currency=self.currency,
            hedge=hedge,
        )


def asset_surface(file: QuoteFile, universe: Universe, name: str) -> OptionSurface:
    """Read a file of options on the asset `name`, and set them against the model's forwards."""
    quotes = select_by_spot(read_options(file.path, file.keys), universe, name, file.keys)
    return OptionSurface.from_quotes(quotes, universe, name=name, underlying=name, market=ASSET)


def _forward_and_discount(
    universe: Universe, underlying: str, expiry: Array
) -> tuple[Array, Array]:
    discount = universe.discount_curve(underlying).discount(expiry)
    return universe.forward(underlying, expiry), discount


def _black_volatilities(quotes: OptionQuotes, strike: Array, market: OptionMarket) -> Array:
    """Return each quote's volatility, after refusing any whose size suggests a wrong unit."""
    volatility = quotes.value
    what = market.volatility_name
    if quotes.are_prices:
        undiscounted = quotes.value / quotes.discount
        volatility = prices.black_volatility(
            quotes.kind, undiscounted, quotes.forward, strike, quotes.expiry
        )
        what += ", as this price implies it"
    usual = market.usual_volatility
    check_volatilities(quotes, volatility, usual, _LARGEST_OVER_USUAL * usual[1], what, "")
    distance = np.abs(np.log(strike / quotes.forward))
    quotes.refuse(
        distance > WORTHLESS_DEVIATIONS * volatility * np.sqrt(quotes.expiry),
        "the strike is so far from the forward {:.6g} that the option is worthless; "
        f"check the spot and {setting('strike_unit')}, or leave the quote out",
        quotes.forward,
    )
    return volatility
