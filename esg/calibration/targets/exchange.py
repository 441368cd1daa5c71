"""Options on an exchange rate as a target, whichever way round the market quotes the pair.

The model's rate is the home currency for one unit of the foreign one. The market's pair EURUSD is
dollars for one euro, and its call is a call on the euro. The volatility at the strike K of one
direction is that at 1/K of the other. Quotes by delta are turned into strikes here, since that
takes the model's curves.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri
from typing_extensions import override

from esg.calibration.targets.base import Layout, Note, Scale, TableColumn
from esg.calibration.targets.option_checks import select_by_spot
from esg.calibration.targets.options import OptionSurface
from esg.errors import InputError, warn
from esg.io.tables.hints import for_target, setting
from esg.market.quotes.common import QuoteKeys
from esg.market.quotes.deltas import DeltaQuotes, read_deltas, stated_pair
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import ASSET, OptionQuotes, read_options
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.numerics.arrays import Array
from esg.scenarios.description import Universe

_SPOT_DELTA_UNTIL = 1 + 10 / 365  # a year, with its leap day and holidays
_LONG_EXPIRY = 3  # years; a judgement of where the two rates begin to shape the volatility
_UNNAMED_CURRENCY = "XXX"  # stands for the home currency if the model does not name it


@dataclass(frozen=True, kw_only=True)
class ExchangeRateSurface(OptionSurface):
    """Options on an exchange rate, with strikes in the units of the model's `spot`."""

    delta: Array | None = None  # if they were quoted so: −0.25 for that put, 0 at the money
    convention: str = ""  # how deltas became strikes, in words

    @classmethod
    @override
    def _further_fields(cls, quotes: OptionQuotes) -> dict[str, Any]:
        return {"delta": quotes.delta, "convention": quotes.convention}

    @property
    @override
    def scale(self) -> Scale:
        # The limit is a judgement, set at that of inflation options.
        return replace(super().scale, limit=0.005)

    @override
    def usable_by(self, model: Model) -> Self:
        """Return only the quotes at the money for a flat smile, which the wings would lift."""
        if self.delta is None or self.delta.all():
            return self
        if model.index(self.underlying).lognormal_variance(1.0) is None:
            return self
        return self.without(self.delta != 0, "off the money, as the model has no smile")

    @property
    @override
    def lacks_smile(self) -> bool:
        return self.delta is not None and not self.delta.any()

    @override
    def _usual_advice(self, model: Model) -> str:
        if self.expiry.max() <= _LONG_EXPIRY:
            return super()._usual_advice(model)
        return (
            "the two rates shape the volatility at long expiries, so check their correlations "
            f"or fit one with {setting('free', 'DRIVER:DRIVER')}; or choose a richer model, or "
            f"fit fewer quotes with {setting('expiries')}"
        )

    @override
    def _forward_advice(self, universe: Universe, times: Array, log_gaps: Array) -> str:
        return "check the spot and the curves"

    @property
    @override
    def _forward_inputs(self) -> str:
        return "curves"

    @override
    def json_fields(self, errors: Array) -> dict[str, Any]:
        return {"convention": self.convention} if self.convention else {}

    @override
    def note(self, errors: Array) -> Note | None:
        return Note("Convention", f"quoted {self.convention}") if self.convention else None

    @override
    def layout(self) -> Layout:
        if self.delta is None:
            return super().layout()
        # A 25-delta call has about the strike of a 75-delta put, so this orders them by strike.
        put_delta = np.where(self.delta == 0, 0.5, -self.delta % 1)
        return replace(
            super().layout(),
            axis_name="Put delta (%)",
            positions=put_delta * 100,
            labels=np.array([_delta_label(delta) for delta in self.delta]),
            labels_name="Delta (%)",
        )

    @override
    def contract_columns(self) -> dict[str, TableColumn]:
        if self.delta is None:
            return super().contract_columns()
        return {"Strike": TableColumn(self.quoted_strike, ".6g")} | super().contract_columns()

    @override
    def grid_axis(self) -> tuple[str, Array]:
        return super().grid_axis() if self.delta is None else ("Delta", self.delta)


def _delta_label(delta: float) -> str:
    if not delta:
        return "ATM"
    side = "P" if delta < 0 else "C"
    return f"{abs(delta) * 100:g}{side}"


def exchange_rate_surface(file: QuoteFile, universe: Universe, name: str) -> ExchangeRateSurface:
    """Read a file of options by strike or by delta for the component `name`, such as "USD.fx"."""
    with for_target(file.keys.target):
        quotes = _read_quotes(file, universe, name)
    quotes = select_by_spot(quotes, universe, name, file.keys)
    return ExchangeRateSurface.from_quotes(
        quotes, universe, name=name, underlying=name, market=ASSET
    )


@dataclass(frozen=True)
class _Pair:
    """The direction in which a file quotes the exchange rate."""

    letters: str  # such as "EURUSD"
    is_inverse: bool  # whether it counts the foreign currency for one unit of the home currency


def _read_quotes(file: QuoteFile, universe: Universe, name: str) -> OptionQuotes:
    """Return the file's quotes with strikes in the model's direction."""
    keys = file.keys
    foreign = str(split(name)[0])
    home = universe.currency or _UNNAMED_CURRENCY
    pair_setting = setting("pair", home + foreign, foreign + home)
    pair = _find_pair(file, foreign, universe.currency, pair_setting)
    quotes = read_deltas(file.path, keys)
    if quotes is None:
        return _by_strike(read_options(file.path, keys), universe, name, pair, pair_setting)
    if pair is None and quotes.delta.any():
        warn(
            f"{quotes.source}: only the quotes at the money are used, since the file does not "
            f"say which currency its calls buy; to use the smile too, name the pair with that "
            f"currency first: {pair_setting}"
        )
        quotes = quotes.without(quotes.delta != 0, f"by delta, without {setting('pair')}")
    if pair is None and keys.atm == "straddle":
        raise InputError(f"{quotes.source}: a straddle's strike needs the pair; set {pair_setting}")
    return _by_delta(quotes, universe, name, keys, pair)


def _find_pair(file: QuoteFile, foreign: str, home: str | None, pair_setting: str) -> _Pair | None:
    """Return the pair that the user or the file names, or None if neither does."""
    currencies = [foreign, home or _UNNAMED_CURRENCY]
    named = file.keys.pair or stated_pair(file.path, file.keys, currencies)
    if named is None:
        return None
    letters = re.sub(r"[\W_]", "", named).upper()
    home_pattern = re.escape(home.upper()) if home else "[A-Z0-9]+"
    if re.fullmatch(foreign.upper() + home_pattern, letters):
        return _Pair(letters, is_inverse=False)
    if re.fullmatch(home_pattern + foreign.upper(), letters):
        return _Pair(letters, is_inverse=True)
    raise InputError(
        f"{file.path}: the pair {named:.20} is not that of {foreign} and the home currency; "
        f"set {pair_setting}"
    )


def _by_strike(
    quotes: OptionQuotes, universe: Universe, name: str, pair: _Pair | None, pair_setting: str
) -> OptionQuotes:
    """Return quotes by strike in the model's direction; refuse any that seem turned round."""
    if pair and pair.is_inverse:
        if quotes.are_prices:
            raise InputError(
                f"{quotes.source}: prices must be in the home currency, of options on the foreign "
                "one; convert them, or give volatilities"
            )
        return replace(quotes, strike=1 / quotes.strike, forward=1 / quotes.forward)
    if pair is None and not quotes.relative:
        log_strike = np.log(quotes.strike)
        log_forward = np.log(universe.forward(name, quotes.expiry))
        distance = np.abs(log_strike - log_forward).mean()
        distance_if_inverse = np.abs(log_strike + log_forward).mean()
        if distance_if_inverse < distance / 2:
            spot = universe.underlyings[name].spot
            raise InputError(
                f"{quotes.source}: the strikes lie around {1 / spot:.4g} rather than the spot "
                f"{spot:.4g}, so they may be quoted the other way round; set {pair_setting}"
            )
    return quotes


def _by_delta(
    quotes: DeltaQuotes, universe: Universe, name: str, keys: QuoteKeys, pair: _Pair | None
) -> OptionQuotes:
    """Return quotes by delta with their strikes, by the user's conventions or the market's."""
    expiry = quotes.expiry
    is_inverse = pair is not None and pair.is_inverse
    # Between banks the premium is paid in dollars, or else in the pair's first currency. It is
    # part of the delta if it is paid in the first.
    premium_included = pair is None or not pair.letters.endswith("USD")
    if keys.premium:
        premium_included = keys.premium == "included"
    at_straddle = pair is not None and not quotes.at_forward
    if keys.atm:
        at_straddle = keys.atm == "straddle"
    is_spot_delta = keys.delta == "spot" if keys.delta else expiry <= _SPOT_DELTA_UNTIL

    # A spot delta is the forward delta times the discount factor of the pair's first currency.
    first_currency = None if is_inverse else split(name)[0]
    discount = universe.curves[qualified(first_currency, "nominal")].discount(expiry)
    forward_deltas = quotes.delta / np.where(is_spot_delta, discount, 1.0)
    deviations = quotes.volatility * np.sqrt(expiry)
    log_moneyness = np.array(
        [
            _log_moneyness(delta, deviation, premium_included)
            for delta, deviation in zip(forward_deltas, deviations, strict=True)
        ]
    )
    problem = "no strike has this delta at this volatility; leave it out"
    quotes.refuse(np.isnan(log_moneyness), problem)
    if not at_straddle:
        log_moneyness[quotes.delta == 0] = 0.0
    if is_inverse:
        log_moneyness = -log_moneyness

    centre = "the delta-neutral straddle" if at_straddle else "the forward"
    convention = f"at the money at {centre}"
    if pair and (at_straddle or quotes.delta.any()):
        kind = f"{keys.delta} delta" if keys.delta else "spot delta to a year, then forward delta"
        premium = "included" if premium_included else "excluded"
        convention = f"as {pair.letters}; {kind}, premium {premium}; {convention}"
    not_given = np.full(len(quotes), math.nan)
    return OptionQuotes(
        **quotes.shared(),
        strike=universe.forward(name, expiry) * np.exp(log_moneyness),
        relative=False,
        kind=np.full(len(quotes), ""),
        value=quotes.volatility,
        spread=np.zeros(len(quotes)),
        forward=not_given,
        discount=not_given,
        delta=quotes.delta,
        convention=convention,
    )


def _log_moneyness(delta: float, deviation: float, premium_included: bool) -> float:
    """Return ln(K/F) at a forward delta, or NaN if no strike has that delta.

    The delta is ±N(±d₁), or with the premium included ±(K/F) N(±d₂). A delta of 0 stands for the
    delta-neutral straddle. `deviation` is the volatility times the root of the expiry.

    K is the strike, F the forward and N the normal distribution function. The sign is + for a call,
    d₁ = ln(F/K) / deviation + deviation / 2, and d₂ = d₁ − deviation.
    """
    from scipy.optimize import brentq, minimize_scalar  # slow to import

    half_variance = deviation**2 / 2
    if not delta:
        return -half_variance if premium_included else half_variance
    sign, size = math.copysign(1, delta), abs(delta)
    without_premium = half_variance - sign * deviation * float(ndtri(size))
    if not premium_included or math.isnan(without_premium):
        return without_premium

    def excess(k: float) -> float:
        return math.exp(k) * float(ndtr(-sign * (k + half_variance) / deviation)) - size

    # Including the premium lowers the strike, by far less than ten deviations.
    low, high = without_premium - 10 * deviation, without_premium
    if sign > 0:  # a call's delta rises and then falls with the strike; the market means the latter
        low = minimize_scalar(lambda k: -excess(k), bounds=(low, high), method="bounded").x
    if excess(low) * excess(high) <= 0:
        return brentq(excess, low, high, xtol=1e-14)
    return math.nan
