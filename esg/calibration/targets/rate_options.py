"""What swaptions and caps share as targets of nominal rates, with errors in normal volatility."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from esg.calibration.parameters import Parameter
from esg.calibration.targets.base import Pricer, Pricing, Scale
from esg.calibration.targets.volatilities import WORTHLESS_DEVIATIONS, Surface
from esg.errors import InputError, warn
from esg.io.tables.hints import setting
from esg.market.quotes.rate_options import RateQuotes
from esg.models import prices
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.statistics.spikes import spikes

_NEAR_THE_MONEY = 0.1  # standard deviations; a strike that is the rounded forward lies within them
_MOST_SPIKES_NAMED = 10


@dataclass(frozen=True, kw_only=True)
class RateSurface(Surface):
    """Options on the nominal rates of one currency."""

    is_normal = True

    @property
    @override
    def scale(self) -> Scale:
        # The limit is the Dutch central bank's for its CP2022 scenario set.
        return Scale("bp", 1e4, limit=0.0015)

    @property
    def is_by_offset(self) -> bool:
        """Whether the strikes line up by their distance from the forward, and not as rates."""
        offsets = np.round(self.strike - self.forward, 4)
        return len(np.unique(offsets)) < len(np.unique(self.strike))

    @override
    def check_priceable(self, model: Model) -> None:
        rates = model.rates()[self.name]
        if not rates.drivers():
            table = f"economies.{self.name}" if self.currency else self.name
            raise InputError(
                f"the {self.name} rates are deterministic, so {self.layout().contracts} have "
                f'nothing to fit; in [{table}], set model to "hull-white", "hull-white-2f", '
                '"g2++" or "cheyette"'
            )
        prices.swaption(rates, "payer", 1.0, 1, 0.0)  # rates without a formula say so here

    @abstractmethod
    def fast_pricer(self, model: Model) -> Pricer | None:
        """Return the rates' fast approximation of these quotes, or None if they have none."""

    @override
    def pricing(self, model: Model) -> Pricing:
        starts, fast = model.rates()[self.name].search_starts(), self.fast_pricer(model)
        if fast is None:
            return replace(super().pricing(model), starts=starts)
        return Pricing(self.model_values, fast, starts, biased=True)

    @override
    def determines(self, parameter: Parameter) -> bool:
        """Return False for the parameters of a smile, if all the quotes are at the money."""
        if not parameter.shapes_smile or parameter.guessed:
            return True
        deviations = (self.strike - self.forward) / (self.volatility * np.sqrt(self.expiry))
        return bool(np.abs(deviations).max() > _NEAR_THE_MONEY)

    @override
    def formula_error(self, model: Model) -> float:
        return model.rates()[self.name].formula_error()

    @override
    def is_exact(self, model: Model) -> bool:
        return not self.formula_error(model)

    def refuse_worthless(self) -> None:
        """Refuse a quote whose strike is so far away that its unit must be wrong."""
        self.refuse(
            np.abs(self.deviations_from_forward()) > WORTHLESS_DEVIATIONS,
            "the strike {:.3%} is so far from the forward {:.3%} that the option is worthless; "
            f"check {setting('strike_unit')}, or leave the quote out",
            self.strike,
            self.forward,
        )

    def warn_of_spikes(self, rows: Array, columns: Array, layers: Array) -> None:
        """Warn of quotes far from their neighbours, in the grid that each layer of them forms."""
        neighbours: dict[int, float] = {}
        for layer in np.unique(layers):
            members = np.flatnonzero(layers == layer)
            in_layer = spikes(rows[members], columns[members], self.volatility[members])
            neighbours |= {int(members[i]): level for i, level in in_layer.items()}
        if not neighbours:
            return
        named = [
            f"{self.contract_name(i)} has {1e4 * self.volatility[i]:.1f} bp among about "
            f"{1e4 * neighbours[i]:.0f} ({self.place[i].removeprefix(self.source + ', ')})"
            for i in sorted(neighbours)[:_MOST_SPIKES_NAMED]
        ]
        if len(neighbours) > len(named):
            named.append(f"and {len(neighbours) - len(named)} more")
        warn(
            f"{self.source}: {len(neighbours)} quote(s) are far from their neighbours, and are "
            f"used as they stand: {'; '.join(named)}; check each, and correct it or leave it blank"
        )

    @abstractmethod
    def contract_name(self, quote: int) -> str:
        """Return the name that a trader would give the quote at this position."""


def normal_volatilities(
    quotes: RateQuotes, forward: Array, strike: Array, expiry: Array, forward_name: str
) -> Array:
    """Return the normal volatilities that give the same prices as the quoted ones.

    The quotes run along the last axis of `forward` and `expiry`, which may have a row for each
    option of a strip. An error calls the forward `forward_name`.
    """
    if quotes.volatility_type == "normal":
        return quotes.volatility
    for what, rate in ((forward_name, np.atleast_2d(forward).min(axis=0)), ("strike", strike)):
        quotes.refuse(
            rate + quotes.shift <= 0,
            f"the {what} is {{:.3%}} and the shift {{:.3%}}, so a log-normal volatility has no "
            "meaning; use normal or shifted volatilities, or leave the quote out",
            rate,
            quotes.shift,
        )
    kind = np.where(strike < forward, "put", "call")
    value = prices.black(kind, forward, strike, quotes.volatility, expiry, quotes.shift)
    return prices.bachelier_volatility(kind, value, forward, strike, expiry)
