"""Market quotes, repriced from the scenarios as they are delivered.

The gap is mostly the error of the calibration, which no number of scenarios removes. So each file
is judged against tolerances, and not by a z. What the set cannot price, its model does.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from esg.calibration.targets.surfaces import OptionSurface, Surface, SwaptionSurface
from esg.calibration.targets.volatilities import swaption_volatilities
from esg.io.tables.hints import setting
from esg.market.quotes.common import describe
from esg.models import prices
from esg.models.model import Model
from esg.models.names import is_asset, split
from esg.models.prices.options import discount_curve
from esg.numerics.arrays import Array, Flags
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.prices.contracts import Contracts
from esg.validation.prices.options import swaptions_of
from esg.validation.report_data import Volatilities
from esg.validation.results import Findings, Test
from esg.validation.tally import Tallies

STANDARD_ERRORS = 3
MIN_IN_THE_MONEY = 30  # scenarios, as the market's volatility expects them
# Quotes by calendar date miss the output dates by some days.
SLACK_YEARS, SLACK_SHARE = 14 / 365, 0.05
LATE = "expire after the set ends"


@dataclass(frozen=True)
class QuotedFile:
    quotes: Surface
    in_set: Flags  # the quotes that the scenarios price
    on_grid: Surface | None  # those, moved to the output dates
    left: dict[str, int]  # the others, counted by reason

    @classmethod
    def of(cls, quotes: Surface, run: Run, model: Model, beyond: Flags) -> "QuotedFile":
        expiry = quotes.expiry
        slack = np.minimum(SLACK_YEARS, SLACK_SHARE * expiry)
        late = expiry > run.years + slack
        between = ~late & (np.abs(_nearest(expiry, run) - expiry) > slack)
        if isinstance(quotes, SwaptionSurface):
            distance = quotes.strike - quotes.forward
        else:
            distance = np.log(quotes.strike / quotes.forward)
        chance = ndtr(-np.abs(distance) / (quotes.volatility * np.sqrt(expiry)))
        beyond = beyond & ~late & ~between
        rare = ~(late | between | beyond) & (chance * run.scenarios < MIN_IN_THE_MONEY)
        reasons = {
            LATE: late,
            "expire between output dates": between,
            "need bonds that the file lacks": beyond,
            "would pay in too few scenarios": rare,
        }
        left = {reason: int(mask.sum()) for reason, mask in reasons.items() if mask.any()}
        usable = ~(late | between | beyond | rare)
        moved = _on_grid(quotes.without(~usable, "left"), run, model) if usable.any() else None
        return cls(quotes, usable, moved, left)

    @property
    def title(self) -> str:
        if isinstance(self.quotes, OptionSurface):
            return f"Quoted options on {self.quotes.underlying}"
        return f"Quoted {swaptions_of(self.quotes.name)}"


class Market(Family):
    modelled = True  # whether the model made the scenarios, and so can price what they cannot

    def __init__(
        self, run: Run, model: Model, limits: Limits, surfaces: Mapping[str, Surface]
    ) -> None:
        super().__init__(run, model, limits)
        self.files = {
            name: QuotedFile.of(surface, run, model, self._beyond(surface))
            for name, surface in surfaces.items()
        }

    def _beyond(self, quotes: Surface) -> Flags:
        """The quotes that need bonds which the scenarios lack."""
        return np.zeros(len(quotes), bool)

    def _contracts(self, quotes: Surface) -> Contracts:
        terms = quotes.kind, quotes.expiry, quotes.strike, _tenors(quotes)
        if isinstance(quotes, OptionSurface):
            return Contracts(quotes.underlying, *terms, self.model.currency_of(quotes.underlying))
        return Contracts("", *terms, split(quotes.name)[0])

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        """The last row is the weighted sum of the volatilities, to first order, for its error."""
        tallies = Tallies()
        for name, file in self.files.items():
            if (quotes := file.on_grid) is not None:
                weights = quotes.weight / quotes.vega(quotes.volatility)
                tallies[name,] = self._contracts(quotes).tally(delivered, self.run, weights)
        return tallies

    def conclude(self, tallies: Tallies) -> Findings:
        findings = Findings()
        for name, file in self.files.items():
            quotes = file.quotes
            own = _model_volatilities(self.model, quotes) if self.modelled else None
            found = np.full(len(quotes), np.nan) if own is None else own.copy()
            errors, sum_error = np.zeros(len(quotes)), 0.0
            if (moved := file.on_grid) is not None:
                tally = tallies[name,]
                *each, sum_error = tally.standard_error(self.run)
                found[file.in_set] = moved.implied(tally.mean[:-1])
                errors[file.in_set] = np.array(each) / moved.vega(moved.volatility)
            tested = file.in_set | (own is not None)
            if tested.any():
                findings.tests += self._volatility_tests(file, tested, found, errors, sum_error)
                findings.volatilities.append(_grid(file, tested, found, errors))
            if own is not None and file.in_set.any():
                # The model's own prices have no sampling error for a wrong level to hide in.
                name = f"{file.title}, mean volatility error of the model"
                findings.tests.append(self._mean_test(name, quotes, own, 0.0))
            findings.tests += self._forward_tests(file)
            self._account_for_the_rest(file, own is not None, findings)
        return findings

    def _volatility_tests(
        self, file: QuotedFile, tested: Flags, found: Array, errors: Array, sum_error: float
    ) -> Iterator[Test]:
        quotes, found = file.quotes.without(~tested, "not priced"), found[tested]
        gap, noise = quotes.rms(_gaps(quotes, found)), quotes.rms(errors[tested])
        detail = f"{len(quotes)} quotes of {quotes.source}; {_share(gap, quotes)}"
        name, room = f"{file.title}, RMS volatility error", self.limits.market_tolerance
        yield replace(_test(name, gap, room * _level(quotes), noise, detail), lowest=0.0)
        name = f"{file.title}, mean volatility error"
        yield self._mean_test(name, quotes, found, float(sum_error / quotes.weight.sum()))

    def _mean_test(self, name: str, quotes: Surface, found: Array, error: float) -> Test:
        gap = float(np.average(_gaps(quotes, found), weights=quotes.weight))
        return _test(
            name, gap, self.limits.mean_tolerance * _level(quotes), error, _share(gap, quotes)
        )

    def _forward_tests(self, file: QuotedFile) -> Iterator[Test]:
        """The martingale tests tie the set's forwards to these, which have no sampling error."""
        quotes = file.quotes
        if isinstance(quotes, OptionSurface) and _has_forwards(quotes):
            gaps = quotes.forward / quotes.market_forward - 1
            i = int(np.abs(gaps).argmax())
            remedy = "spot, dividend_yield and curve" if is_asset(quotes.underlying) else "curves"
            detail = (
                f"at {quotes.expiry[i]:.3g} years it is {quotes.forward[i]:.6g} and the market's "
                f"is {quotes.market_forward[i]:.6g}; it follows from the {remedy}"
            )
            name = f"{file.title}, largest error of the forward"
            yield _test(name, float(gaps[i]), self.limits.forward_tolerance, 0.0, detail)

    def _account_for_the_rest(self, file: QuotedFile, priced: bool, findings: Findings) -> None:
        quotes, count = file.quotes, sum(file.left.values())
        if not count:
            return
        some = f"{count} of the {len(quotes)} quotes in {quotes.source}"
        if priced:
            findings.not_tested.append(
                f"{some} on the scenarios: {describe(file.left)}. They were priced from the model "
                "in the manifest instead, and count in the tests of that file."
            )
        else:
            findings.not_tested.append(f"{some}: {describe(file.left)}.")
        untested = not priced if self.modelled else count == len(quotes)
        if untested or file.left.get(LATE) == len(quotes):
            why = "all expire after the set ends" if priced else "the model has no formula for them"
            why = why if self.modelled else "the scenarios can price none"
            detail = (
                f"{why}; change the run to reach them, or leave them out with {setting('expiries')}"
            )
            name = f"{file.title}, quotes that could not be tested"
            findings.tests.append(Test.at_most("market", name, count, 0, detail))

    def statements(self) -> list[str]:
        limits = self.limits
        lines = [
            "Against market quotes, for the calibration: the root mean square error of the implied "
            f"volatilities may be {100 * limits.market_tolerance:g}% of their mean, and their mean "
            f"error {100 * limits.mean_tolerance:.3g}%, each with {STANDARD_ERRORS} standard "
            f"errors more. A forward may be {100 * limits.forward_tolerance:g}% from the market's."
        ]
        lines += [
            f"{file.quotes.source} gives no forwards, nor calls and puts to find them from, so its "
            "volatilities are taken at the model's."
            for file in self.files.values()
            if isinstance(file.quotes, OptionSurface) and not _has_forwards(file.quotes)
        ]
        return lines if self.files else []


def _test(name: str, gap: float, allowance: float, error: float, detail: str) -> Test:
    room = allowance + STANDARD_ERRORS * error
    return Test.near("market", name, gap, 0.0, room, error, allowance, detail)


def _gaps(quotes: Surface, found: Array) -> Array:
    """A price above every volatility's is as wrong as a price of nothing."""
    return np.nan_to_num(found) - quotes.volatility


def _level(quotes: Surface) -> float:
    return float(np.average(quotes.volatility, weights=quotes.weight))


def _share(gap: float, quotes: Surface) -> str:
    return f"the error is {gap / _level(quotes):.1%} of their mean volatility"


def _has_forwards(quotes: OptionSurface) -> bool:
    """Where the market gives none, the model's stand in."""
    return bool((quotes.market_forward != quotes.forward).any())


def _model_volatilities(model: Model, quotes: Surface) -> Array | None:
    try:
        if isinstance(quotes, SwaptionSurface):
            return swaption_volatilities(model, quotes)
        assert isinstance(quotes, OptionSurface)
        terms = quotes.underlying, quotes.kind, quotes.strike, quotes.expiry
        return quotes.implied(prices.approximate_european(model, *terms))
    except prices.NoClosedForm:
        return None


def _grid(file: QuotedFile, tested: Flags, found: Array, errors: Array) -> Volatilities:
    quotes = file.quotes
    across, name = _tenors(quotes), "Tenor"
    if isinstance(quotes, OptionSurface):
        across = quotes.quoted_strike if quotes.delta is None else quotes.delta
        name = "Strike" if quotes.delta is None else "Delta"
    normal = isinstance(quotes, SwaptionSurface)
    columns = (x[tested] for x in (quotes.expiry, across, quotes.volatility, found, errors))
    return Volatilities("market", file.title, normal, name, *columns)


def _nearest(expiry: np.ndarray, run: Run) -> np.ndarray:
    return run.times[np.searchsorted((run.times[:-1] + run.times[1:]) / 2, expiry)]


def _on_grid(surface: Surface, run: Run, model: Model) -> Surface:
    """The same volatilities, as far from the forward, at the nearest output dates."""
    expiry = _nearest(surface.expiry, run)
    if isinstance(surface, OptionSurface):
        forward, numeraire = (
            prices.forward_price(model, surface.underlying, expiry),
            discount_curve(model, surface.underlying).discount(expiry),
        )
        strike = surface.strike * (forward / surface.forward)
    else:
        curve = model.rates()[surface.name].curve
        swaps = list(zip(expiry, _tenors(surface).astype(int), strict=True))
        forward = np.array([curve.swap_rate(*swap) for swap in swaps])
        numeraire = np.array([curve.annuity(*swap) for swap in swaps])
        strike = surface.strike - surface.forward + forward
    return replace(surface, expiry=expiry, strike=strike, forward=forward, numeraire=numeraire)


def _tenors(surface: Surface) -> Array:
    return surface.tenor if isinstance(surface, SwaptionSurface) else np.zeros(len(surface))
