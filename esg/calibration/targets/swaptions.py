"""Swaptions as a target of the nominal rates, with errors in normal (Bachelier) volatility."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr
from typing_extensions import override

from esg.calibration.targets.base import Layout, Pricing, Scale, TableColumn, number_labels
from esg.calibration.targets.contracts import Hedge, Swaptions
from esg.calibration.targets.volatilities import WORTHLESS_DEVIATIONS, Surface
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.rate_options import RateQuotes
from esg.market.quotes.swaptions import read_swaptions
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split
from esg.models.prices.formulas import sign_of
from esg.numerics.arrays import Array
from esg.scenarios.description import Universe

_TYPE_NAMES = {"normal": "normal", "lognormal": "log-normal", "shifted": "shifted log-normal"}
_STARTS = 8  # two-factor rates have several local minima


def swaptions_title(currency: str | None) -> str:
    """Return "swaptions" for the home currency, and otherwise a name like "USD swaptions"."""
    return f"{currency} swaptions" if currency else "swaptions"


@dataclass(frozen=True, kw_only=True)
class SwaptionSurface(Surface):
    """Swaptions by expiry, tenor and strike. The numeraire is the swap's annuity."""

    is_normal = True

    tenor: Array  # in whole years

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        """The side of each swaption that is out of the money: "receiver" or "payer"."""
        return _out_of_the_money(self.strike, self.forward)

    @property
    @override
    def scale(self) -> Scale:
        # The limit is the Dutch central bank's for its CP2022 scenario set.
        return Scale("bp", 1e4, limit=0.0015)

    @override
    def model_prices(self, model: Model) -> Array:
        rates = model.rates()[self.name]
        return prices.swaption(rates, self.kind, self.expiry, self.tenor, self.strike)

    @override
    def implied(self, price: ArrayLike) -> Array:
        value = np.asarray(price) / self.numeraire
        return prices.bachelier_volatility(self.kind, value, self.forward, self.strike, self.expiry)

    @override
    def vega(self, volatility: ArrayLike) -> Array:
        slope = prices.bachelier_vega(self.forward, self.strike, volatility, self.expiry)
        return self.numeraire * slope

    @override
    def check_priceable(self, model: Model) -> None:
        rates = model.rates()[self.name]
        if not rates.drivers():
            table = f"economies.{self.name}" if self.currency else self.name
            raise InputError(
                f"the {self.name} rates are deterministic, so swaptions have nothing to "
                f'fit; in [{table}], set model to "hull-white", "hull-white-2f" or "g2++"'
            )
        prices.swaption(rates, "payer", 1.0, 1, 0.0)  # rates without a formula say so here

    @override
    def pricing(self, model: Model) -> Pricing:
        """Return the rates' fast approximation for the search, if they have one."""
        rates = model.rates()[self.name]
        fast_pricer = rates.fast_swaption_pricer(self.expiry, self.tenor, self.strike)
        if fast_pricer is None:
            return replace(super().pricing(model), starts=_STARTS)

        def approximate(models: Sequence[Model]) -> Array:
            return fast_pricer([trial.rates()[self.name] for trial in models])

        return Pricing(self.model_values, approximate, _STARTS, biased=True)

    @property
    @override
    def filter_keys(self) -> tuple[str, ...]:
        return ("expiries", "tenors")

    @override
    def layout(self) -> Layout:
        return Layout(
            contracts="swaptions",
            measure="normal volatility",
            unit="bp",
            axis_name="Swap tenor (years)",
            positions=self.tenor,
            labels=number_labels(self.tenor),
        )

    @override
    def contract_columns(self) -> dict[str, TableColumn]:
        return {
            "Strike": TableColumn(self.strike, ".3%"),
            "Forward": TableColumn(self.forward, ".3%"),
        }

    @property
    @override
    def title(self) -> str:
        return swaptions_title(self.currency)

    @override
    def grid_axis(self) -> tuple[str, Array]:
        return "Tenor", self.tenor

    @property
    @override
    def longest_bond(self) -> Array:
        return self.tenor

    @override
    def at_expiries(self, expiry: Array, universe: Universe) -> Self:
        curve = universe.curves[self.name]
        swaps = list(zip(expiry, self.tenor.astype(int), strict=True))
        forward = np.array([curve.swap_rate(start, tenor) for start, tenor in swaps])
        annuity = np.array([curve.annuity(start, tenor) for start, tenor in swaps])
        strike = self.strike - self.forward + forward
        return replace(self, expiry=expiry, strike=strike, forward=forward, numeraire=annuity)

    @override
    def contracts(self, hedged: bool = False) -> Swaptions:
        hedge = None
        if hedged:
            sign = sign_of(self.kind)
            hedge = Hedge(sign * ndtr(-sign * self.deviations_from_forward()), self.forward)
        return Swaptions(
            kind=self.kind,
            expiry=self.expiry,
            strike=self.strike,
            tenor=self.tenor,
            currency=self.currency,
            hedge=hedge,
        )


def swaption_surface(file: QuoteFile, universe: Universe, name: str) -> SwaptionSurface:
    """Read a file of swaptions, and set them against the curve of the nominal rates `name`."""
    quotes = read_swaptions(file.path, file.keys)
    curve = universe.curves[name]
    expiry = quotes.expiry
    quotes.warn_if_past(curve.quoted_to, float((expiry + quotes.tenor).max()))
    swaps = zip(expiry, quotes.tenor.astype(int), strict=True)
    annuity = np.array([curve.annuity(start, tenor) for start, tenor in swaps])
    forward = (curve.discount(expiry) - curve.discount(expiry + quotes.tenor)) / annuity
    strike = np.where(np.isnan(quotes.strike), forward + quotes.offset, quotes.strike)
    volatility = _normal_volatilities(quotes, forward, strike)
    quotes.refuse(
        np.abs(strike - forward) > WORTHLESS_DEVIATIONS * volatility * np.sqrt(expiry),
        "the strike {:.3%} is so far from the forward {:.3%} that the option is worthless; "
        f"check {setting('strike_unit')}, or leave the quote out",
        strike,
        forward,
    )
    return SwaptionSurface(
        **quotes.shared(),
        name=name,
        basis=f"{_TYPE_NAMES[quotes.volatility_type]} volatilities",
        currency=split(name)[0],
        tenor=quotes.tenor,
        strike=strike,
        forward=forward,
        numeraire=annuity,
        volatility=volatility,
    )


def _normal_volatilities(quotes: RateQuotes, forward: Array, strike: Array) -> Array:
    """Return the normal volatilities that give the same prices as the quoted ones."""
    if quotes.volatility_type == "normal":
        return quotes.volatility
    for what, rate in (("forward swap rate", forward), ("strike", strike)):
        quotes.refuse(
            rate + quotes.shift <= 0,
            f"the {what} is {{:.3%}} and the shift {{:.3%}}, so a log-normal volatility has no "
            "meaning; use normal or shifted volatilities, or leave the quote out",
            rate,
            quotes.shift,
        )
    kind = _out_of_the_money(strike, forward)
    value = prices.black(kind, forward, strike, quotes.volatility, quotes.expiry, quotes.shift)
    return prices.bachelier_volatility(kind, value, forward, strike, quotes.expiry)


def _out_of_the_money(strike: Array, forward: Array) -> NDArray[np.str_]:
    return np.where(strike < forward, "receiver", "payer")
