"""The market-consistency test: quoted options, repriced from the scenarios as they are delivered.

The gap to the market is mostly the error of the calibration, which no number of scenarios removes.
So each file of quotes is judged against tolerances, and not by a z-score. Quotes that the scenarios
cannot price are priced by their model's formula, where there is a model.

Each surface says what its options pay and how they move to the output dates, so this module knows
no kind of option.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr
from typing_extensions import override

from esg.calibration.targets.contracts import Contracts, Scenarios
from esg.calibration.targets.volatilities import Surface
from esg.io.tables.hints import setting
from esg.market.quotes.common import describe
from esg.models.model import Model
from esg.models.prices import NoClosedForm
from esg.numerics.arrays import Array, Flags
from esg.scenarios.description import Grid, Universe
from esg.statistics.running_moments import MomentsByKey
from esg.validation.checks import Statistic
from esg.validation.families import Description, Family
from esg.validation.limits import Limits
from esg.validation.prices.payoffs import payoff_moments
from esg.validation.report_data import Volatilities
from esg.validation.results import Findings, Test

STANDARD_ERRORS = 3  # of sampling error, allowed on top of each tolerance
# An option is priced from the scenarios if the market's volatility expects this many to end in the
# money. It is the usual rule of thumb for a mean to be about normal.
MIN_IN_THE_MONEY = 30
# Quotes by calendar date miss the output dates by some days. A quote moves to the nearest one if
# that is within two weeks, and within this share of its expiry.
SLACK_YEARS = 14 / 365
SLACK_SHARE = 0.05


@dataclass(frozen=True)
class QuotedFile:
    """The quotes of one file, divided into those that the scenarios can price and the others."""

    quotes: Surface
    in_set: Flags  # which quotes the scenarios price
    on_grid: Surface | None  # those, moved to the output dates; None if there are none
    left_out: dict[str, int]  # the others, counted by reason
    all_expire_late: bool  # whether every quote expires after the scenarios end

    @classmethod
    def of(
        cls, quotes: Surface, grid: Grid, universe: Universe, lacks_bonds: Flags
    ) -> "QuotedFile":
        """Divide the quotes. `lacks_bonds` marks those whose payoffs the scenarios do not give."""
        expiry = quotes.exercise_dates
        slack = np.minimum(SLACK_YEARS, SLACK_SHARE * expiry)
        nearest_date = _nearest_dates(expiry, grid)
        late = _on_any_date(expiry > grid.years + slack)
        # This is the chance of ending on the far side of the strike from the forward.
        chance_of_paying = ndtr(-np.abs(quotes.deviations_from_forward()))
        obstacles = {
            "expire after the set ends": late,
            "expire between output dates": _on_any_date(np.abs(nearest_date - expiry) > slack),
            "need bonds that the file lacks": lacks_bonds,
            "would pay in too few scenarios": chance_of_paying * grid.scenarios < MIN_IN_THE_MONEY,
        }
        usable = np.ones(len(quotes), bool)
        left_out = {}
        for reason, applies in obstacles.items():  # a quote counts under the first that applies
            if (usable & applies).any():
                left_out[reason] = int((usable & applies).sum())
            usable &= ~applies
        on_grid = None
        if usable.any():
            on_grid = quotes.without(~usable, "left").at_expiries(nearest_date[usable], universe)
        return cls(quotes, usable, on_grid, left_out, bool(late.all()))

    @property
    def title(self) -> str:
        """The start of the names of this file's tests."""
        return f"Quoted {self.quotes.title}"


@dataclass(frozen=True)
class _Repriced:
    """The implied volatility of each quote of a file, by the scenarios or else by their model."""

    tested: Flags  # which quotes have one
    volatility: Array
    standard_error: Array  # 0 where the model priced it
    error_of_sum: float  # the standard error of the weighted sum of the volatilities


class Market(Family):
    """The tests of each file of quoted volatilities, by the name of its component.

    `model` is the one that made the scenarios, if it is known. It prices what they cannot.
    """

    def __init__(
        self,
        scenarios: Description,
        limits: Limits,
        surfaces: Mapping[str, Surface],
        model: Model | None,
    ) -> None:
        super().__init__(scenarios, limits)
        self.model = model
        self.files = {
            name: QuotedFile.of(surface, self.grid, self.universe, self._lacks_bonds(surface))
            for name, surface in surfaces.items()
        }

    def _lacks_bonds(self, quotes: Surface) -> Flags:
        """Return which quotes need bonds that the scenarios lack. A set of ours has every bond."""
        return np.zeros(len(quotes), bool)

    def _contracts(self, quotes: Surface) -> Contracts:
        """Return the quotes as payoffs. Another generator's file overrides this to hedge them."""
        return quotes.contracts()

    @override
    def measure(self, raw: Scenarios, delivered: Scenarios) -> MomentsByKey:
        """Return the moments of the payoffs, and last of the volatilities' sum to first order.

        A small error in a price, over its vega, is the error in its volatility. So weighting each
        payoff by weight / vega gives the sampling error of the weighted sum of the volatilities.
        """
        moments = MomentsByKey()
        for name, file in self.files.items():
            quotes = file.on_grid
            if quotes is not None:
                weights = quotes.weight / quotes.vega(quotes.volatility)
                contracts = self._contracts(quotes)
                moments[name,] = payoff_moments(contracts, delivered, self.grid, weights)
        return moments

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = Findings()
        for name, file in self.files.items():
            by_model = self._model_volatilities(file.quotes)
            repriced = self._repriced(name, by_model, moments)
            if repriced.tested.any():
                findings.tests += self._volatility_tests(file, repriced)
                findings.volatilities.append(_report_grid(file, repriced))
            if by_model is not None and file.in_set.any():
                # The model's own prices have no sampling error for a wrong level to hide in.
                title = f"{file.title}, mean volatility error of the model"
                assert self.model is not None
                bias = file.quotes.formula_error(self.model)
                findings.tests.append(self._mean_test(title, file.quotes, by_model, 0.0, bias))
            findings.tests += self._forward_tests(file)
            self._account_for_left_out(file, by_model is not None, findings)
        return findings

    def _model_volatilities(self, quotes: Surface) -> Array | None:
        """Return the volatilities by the model's formula, or None without a model or a formula."""
        if self.model is None:
            return None
        try:
            return quotes.model_volatilities(self.model)
        except NoClosedForm:
            return None

    def _repriced(self, name: str, by_model: Array | None, moments: MomentsByKey) -> _Repriced:
        """Return a file's volatilities from the scenarios, filled up with those of the model."""
        file = self.files[name]
        count = len(file.quotes)
        volatility = np.full(count, np.nan) if by_model is None else by_model.copy()
        standard_error, error_of_sum = np.zeros(count), 0.0
        if file.on_grid is not None:
            payoffs = moments[name,]
            errors = payoffs.standard_error(self.grid)
            volatility[file.in_set] = file.on_grid.implied(payoffs.mean[:-1])
            standard_error[file.in_set] = errors[:-1] / file.on_grid.vega(file.on_grid.volatility)
            error_of_sum = errors[-1]
        tested = file.in_set | (by_model is not None)
        return _Repriced(tested, volatility, standard_error, error_of_sum)

    def _volatility_tests(self, file: QuotedFile, repriced: _Repriced) -> Iterator[Test]:
        """Yield the tests of the RMS error and of the mean error of a file's volatilities."""
        quotes = file.quotes.without(~repriced.tested, "not priced")
        volatility = repriced.volatility[repriced.tested]
        rms = quotes.rms(_errors(quotes, volatility))
        test = _tolerance_test(
            f"{file.title}, RMS volatility error",
            rms,
            self.limits.market_tolerance * _mean_volatility(quotes),
            quotes.rms(repriced.standard_error[repriced.tested]),
            f"{len(quotes)} quotes of {quotes.source}; {_as_share(rms, quotes)}",
        )
        yield replace(test, lowest=0.0, statistic=_error_statistic(quotes))
        error = float(repriced.error_of_sum / quotes.weight.sum())
        bias = 0.0
        if self.model is not None and (repriced.tested & ~file.in_set).any():
            filled = file.quotes.without(file.in_set, "priced by the scenarios")
            share = filled.volatility @ filled.weight / (quotes.volatility @ quotes.weight)
            bias = filled.formula_error(self.model) * float(share)
        title = f"{file.title}, mean volatility error"
        yield self._mean_test(title, quotes, volatility, error, bias)

    def _mean_test(
        self,
        name: str,
        quotes: Surface,
        volatility: Array,
        standard_error: float,
        bias: float = 0.0,
    ) -> Test:
        """Return the test of the weighted mean error of some volatilities against the quotes.

        `bias` is the share by which an approximate formula may have put the volatilities off.
        """
        gap = float(np.average(_errors(quotes, volatility), weights=quotes.weight))
        tolerance = (self.limits.mean_tolerance + bias) * _mean_volatility(quotes)
        test = _tolerance_test(name, gap, tolerance, standard_error, _as_share(gap, quotes))
        return replace(test, statistic=_error_statistic(quotes))

    def _forward_tests(self, file: QuotedFile) -> Iterator[Test]:
        """Yield a test of the model's forwards against the market's, if that gives any.

        They have no sampling error. The martingale tests tie the scenarios to them.
        """
        quotes = file.quotes
        market = quotes.market_forwards()
        if market is None or not market.any_quoted:
            return
        gaps = quotes.forward / market.values - 1
        i = int(np.abs(gaps).argmax())
        detail = (
            f"at {quotes.expiry[i]:.3g} years it is {quotes.forward[i]:.6g} and the market's "
            f"is {market.values[i]:.6g}; it follows from the {market.model_inputs}"
        )
        name = f"{file.title}, largest error of the forward"
        test = _tolerance_test(name, float(gaps[i]), self.limits.forward_tolerance, 0.0, detail)
        yield replace(test, statistic=Statistic.PERCENT_ERROR)

    def _account_for_left_out(self, file: QuotedFile, by_model: bool, findings: Findings) -> None:
        """List the quotes that the scenarios do not price, and fail if that leaves no real test.

        `by_model` says whether the model's formula priced them instead.
        """
        quotes, count = file.quotes, sum(file.left_out.values())
        if not count:
            return
        which = f"{count} of the {len(quotes)} quotes in {quotes.source}"
        if by_model:
            findings.not_tested.append(
                f"{which} on the scenarios: {describe(file.left_out)}. They were priced from the "
                "model's formula instead, and count in the tests of that file."
            )
        else:
            findings.not_tested.append(f"{which}: {describe(file.left_out)}.")
        if self.model is None and count == len(quotes):
            reason = "the scenarios can price none"
        elif self.model is not None and not by_model:
            reason = "the model has no formula for them"
        elif file.all_expire_late:
            reason = "all expire after the set ends"
        else:
            return
        detail = (
            f"{reason}; change the run to reach them, or leave them out with {setting('expiries')}"
        )
        name = f"{file.title}, quotes that could not be tested"
        findings.tests.append(Test.at_most("market", name, count, 0, detail))

    @override
    def statements(self) -> list[str]:
        if not self.files:
            return []
        limits = self.limits
        lines = [
            "Against market quotes, for the calibration: the root mean square error of the implied "
            f"volatilities may be {100 * limits.market_tolerance:g}% of their mean, and their mean "
            f"error {100 * limits.mean_tolerance:.3g}%, each with {STANDARD_ERRORS} standard "
            f"errors more. A forward may be {100 * limits.forward_tolerance:g}% from the market's."
        ]
        for file in self.files.values():
            if self.model is not None and (bias := file.quotes.formula_error(self.model)):
                lines.append(
                    f"The model's own prices of the {file.quotes.title} are an approximation, so "
                    f"their mean error may be a further {bias:.0%} of the mean volatility."
                )
            forwards = file.quotes.market_forwards()
            if forwards is not None and not forwards.any_quoted:
                lines.append(
                    f"{file.quotes.source} gives no forwards, nor calls and puts to find them "
                    "from, so its volatilities are taken at the model's."
                )
        return lines


def _tolerance_test(
    name: str, gap: float, tolerance: float, standard_error: float, detail: str
) -> Test:
    room = tolerance + STANDARD_ERRORS * standard_error
    return Test.near("market", name, gap, 0.0, room, standard_error, tolerance, detail)


def _error_statistic(quotes: Surface) -> Statistic:
    """Return what an error in these quotes' volatilities is, which decides its unit in a report."""
    return Statistic.RATE_ERROR if quotes.is_normal else Statistic.PERCENT_ERROR


def _errors(quotes: Surface, volatility: Array) -> Array:
    """Return the errors, where a price with no volatility is as wrong as a price of nothing."""
    return np.nan_to_num(volatility) - quotes.volatility


def _mean_volatility(quotes: Surface) -> float:
    return float(np.average(quotes.volatility, weights=quotes.weight))


def _as_share(gap: float, quotes: Surface) -> str:
    return f"the error is {gap / _mean_volatility(quotes):.1%} of their mean volatility"


def _report_grid(file: QuotedFile, repriced: _Repriced) -> Volatilities:
    """Return the market's and the repriced volatilities of the tested quotes, for the report."""
    quotes, tested = file.quotes, repriced.tested
    axis_name, axis = quotes.grid_axis()
    return Volatilities(
        family="market",
        title=file.title,
        normal=quotes.is_normal,
        across_name=axis_name,
        expiry=quotes.expiry[tested],
        across=axis[tested],
        reference=quotes.volatility[tested],
        scenarios=repriced.volatility[tested],
        standard_error=repriced.standard_error[tested],
        smiles=quotes.without(~tested, "not priced").smiles(),
    )


def _on_any_date(holds: Flags) -> Flags:
    """Return for each quote whether a condition holds on any of its exercise dates."""
    return np.asarray(holds.reshape(len(holds), -1).any(axis=1))


def _nearest_dates(expiry: Array, grid: Grid) -> Array:
    midpoints = (grid.times[:-1] + grid.times[1:]) / 2
    return grid.times[np.searchsorted(midpoints, expiry)]
