"""Swaptions as a target of the nominal rates, with errors in normal (Bachelier) volatility."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr
from typing_extensions import override

from esg.calibration.targets.base import Layout, Pricer, Smiles, TableColumn, number_labels
from esg.calibration.targets.contracts import Hedge, Swaptions
from esg.calibration.targets.rate_options import RateSurface, normal_volatilities
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.swaptions import read_swaptions
from esg.models import prices
from esg.models.model import Model
from esg.models.names import split
from esg.models.prices.formulas import sign_of
from esg.numerics.arrays import Array
from esg.scenarios.description import Universe


def swaptions_title(currency: str | None) -> str:
    """Return "swaptions" for the home currency, and otherwise a name like "USD swaptions"."""
    return f"{currency} swaptions" if currency else "swaptions"


@dataclass(frozen=True, kw_only=True)
class SwaptionSurface(RateSurface):
    """Swaptions by expiry, tenor and strike. The numeraire is the swap's annuity."""

    tenor: Array  # in whole years

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        """The side of each swaption that is out of the money: "receiver" or "payer"."""
        return _out_of_the_money(self.strike, self.forward)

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
    def fast_pricer(self, model: Model) -> Pricer | None:
        rates = model.rates()[self.name]
        pricer = rates.fast_swaption_pricer(self.expiry, self.tenor, self.strike)
        if pricer is None:
            return None
        return lambda models: pricer([trial.rates()[self.name] for trial in models])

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
    def smiles(self) -> Smiles | None:
        offsets = 1e4 * (self.strike - self.forward)
        return Smiles.if_any(self.expiry, self.tenor, "Strike less forward (bp)", offsets)

    @override
    def contract_name(self, quote: int) -> str:
        swap = f"{self.expiry[quote]:.3g}y{self.tenor[quote]:g}y"
        offset = round(1e4 * (self.strike[quote] - self.forward[quote]))
        return f"{swap} at {offset:+} bp" if offset else swap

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
    swaptions = SwaptionSurface(
        **quotes.shared(),
        name=name,
        basis=f"{quotes.type_name} volatilities",
        currency=split(name)[0],
        tenor=quotes.tenor,
        strike=strike,
        forward=forward,
        numeraire=annuity,
        volatility=normal_volatilities(quotes, forward, strike, expiry, "forward swap rate"),
    )
    swaptions.refuse_worthless()
    layers = np.round(strike - forward, 4) if swaptions.is_by_offset else strike
    swaptions.warn_of_spikes(expiry, quotes.tenor, layers)
    return swaptions


def _out_of_the_money(strike: Array, forward: Array) -> NDArray[np.str_]:
    return np.where(strike < forward, "receiver", "payer")
