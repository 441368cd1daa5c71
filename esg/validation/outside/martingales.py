"""The martingale tests of an outside file, as far as its terms and dates reach.

They are the tests of a set, with wider ranges for what is not known: the generator's time steps,
the digits that it wrote, the error of an interpolated bond, and how its means were corrected, if
they were. The allowances are judgements, which `docs/how-to/import.md` states.

A holding is bought at each date and sold at the next, and its mean deflated value over today's
price should be 1. A schedule is a group of holdings that are tested on the same dates. A file
counts as corrected if its generator adjusted the scenarios so that such means are exact, which
moves their sampling error into the holdings that are rolled over.
"""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace

import numpy as np
from typing_extensions import override

from esg.numerics.arrays import Array
from esg.scenarios.imported.interpolation import interpolation_weights, is_among
from esg.scenarios.imported.paths import LenientPaths
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage.holdings import FUND, Delivered, Holding, HoldingKey, Kind, bill_key
from esg.validation.arbitrage.martingales import Martingales, Prior
from esg.validation.arbitrage.tails import Tail
from esg.validation.checks import Check, Statistic, margins
from esg.validation.dynamics.allowances import allowed_drift
from esg.validation.families import Family
from esg.validation.limits import Limits
from esg.validation.outside.contents import Contents
from esg.validation.outside.schedules import Rolling, Schedule, columns_in, not_tested, schedules_of
from esg.validation.results import Findings

ROUNDING = 5e-4  # of any mean, for the digits of a file and its day counts
KINK = 0.01  # a jump of the forward rate that may hide between two terms
LARGE_MOVE = 0.5  # of an index whose model is not known, as a share of its value
_CORRECTION_ERRORS = 4.5  # standard errors that a correction may move; about a check's own limit
# A mean counts as corrected if it is within this many standard errors of 1 at every date, as chance
# leaves it once in 60 at one date. With fewer than three dates, it must be ten times nearer.
_CORRECTED = 0.02
_DIGITS = 1e-6  # what the rounding of a file may leave of a corrected mean's gap
_LEAST_ERROR = 2e-5  # with a smaller standard error, that rounding hides whether it was corrected
_INDICES = (Kind.ASSET, Kind.CREDIT_INDEX)
_DEFLATOR = bill_key(None)
_CASH_ACCOUNT = HoldingKey(Kind.CASH_ACCOUNT)
_LOG_DEFLATOR = "log deflator"  # the key of the evidence that moments were matched


class FileMartingales(Family):
    """The tests of all of a file's schedules.

    Whether the file was corrected shows only once it is read. So each schedule is measured twice in
    that one pass: with plain errors, and with those of a file in which every mean was corrected.
    `declared` is what the user says of that, or None. `currency` is "" for the whole file, and
    otherwise names the economy that `contents` has alone, on its own deflator.
    """

    def __init__(
        self, contents: Contents, currency: str, limits: Limits, declared: bool | None
    ) -> None:
        super().__init__(contents.description(contents.grid), limits)
        self.contents = contents
        self.currency = currency
        self.schedules = schedules_of(contents)
        self.declared = declared
        self.plain, self.as_corrected = (
            [_Scheduled(contents, limits, schedule, corrected) for schedule in self.schedules]
            for corrected in (False, True)
        )

    @override
    def measure(self, raw: LenientPaths, delivered: LenientPaths) -> MomentsByKey:
        moments = MomentsByKey()
        economy = self.contents.block(delivered.block, delivered.values)
        for part in (*self.plain, *self.as_corrected):
            block = economy.on(part.schedule.dates)
            moments |= {(part, key): entry for key, entry in part.measure(block, block).items()}
        return moments

    def tested_columns(self) -> set[str]:
        """Return the set's columns that are bought or sold as they stand in some test."""
        sources = self.contents.sources
        return {
            sources[name] for name in columns_in(self.contents, self.schedules) & sources.keys()
        }

    def is_corrected(self, moments: MomentsByKey) -> bool:
        """Tell whether any means were corrected, as the user says or else as they show."""
        return any(self._evidence(moments).values()) if self.declared is None else self.declared

    def _evidence(self, moments: MomentsByKey) -> dict[Hashable, bool]:
        """Return, by random holding, whether its means are nearer to 1 than chance makes them."""
        evidence: dict[Hashable, bool] = {}
        for part in self.plain:
            evidence |= part.evidence_of_correction(_moments_of(part, moments))
        return evidence

    def _is_all_corrected(self, moments: MomentsByKey) -> bool:
        """Tell whether every mean was corrected, with those of some bonds to show it."""
        evidence = self._evidence(moments)
        holdings = (holding for schedule in self.schedules for holding in schedule.holdings)
        bonds = (holding.key for holding in holdings if holding.kind is Kind.BOND)
        return all(evidence.values()) and any(key in evidence for key in bonds)

    def _corrected_cash(self, moments: MomentsByKey) -> set[Hashable]:
        """Return the holdings of home cash in which a correction cannot have left a leak.

        If the bonds were corrected along with the deflator, a bill costs on average what it pays.
        The longest bond whose mean can be tested shows whether they were: the mean of a short one
        is nearly the deflator's, and looks exact when only that is. The cash account is left out if
        its deflated value is random and not exact, since its own error is then not known.
        """
        evidence = self._evidence(moments)
        exact_by_term = {
            holding.term: evidence[holding.key]
            for holding in self.schedules[0].holdings
            if holding.kind is Kind.BOND
            and not (holding.currency or holding.index)
            and holding.key in evidence
        }
        has_exact_bonds = bool(exact_by_term) and exact_by_term[max(exact_by_term)]
        if not (has_exact_bonds and evidence.get(_DEFLATOR, True)):
            return set()
        return {key for key in (_DEFLATOR, _CASH_ACCOUNT) if evidence.get(key, True)}

    def _untouched(self, moments: MomentsByKey) -> set[Hashable]:
        """Return the holdings whose means show that no correction was aimed at them.

        An index is one if its own means are not exact. Home bonds and cash all are, if the deflator
        is not exact and none of them is. Otherwise one rescaled index would excuse a leak in them.
        """
        evidence = self._evidence(moments)
        holdings = [holding for schedule in self.schedules for holding in schedule.holdings]
        indices = {holding.key for holding in holdings if holding.kind in _INDICES}
        untouched: set[Hashable] = {key for key in indices if evidence.get(key) is False}
        on_home_rates = {
            holding.key
            for holding in holdings
            if holding.kind in (Kind.BILL, Kind.BOND, Kind.CASH_ACCOUNT)
            and not (holding.currency or holding.index)
        }
        has_exact = any(evidence.get(key) for key in (_LOG_DEFLATOR, *on_home_rates))
        if _DEFLATOR in evidence and not has_exact:
            untouched |= on_home_rates
        return untouched

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings, corrected = Findings(), self.is_corrected(moments)
        all_corrected = corrected and self._is_all_corrected(moments)
        untouched = set() if self.declared else self._untouched(moments)
        cash = self._corrected_cash(moments) if corrected else set()
        for plain, as_corrected in zip(self.plain, self.as_corrected, strict=True):
            part = as_corrected if all_corrected else plain
            checks = list(part.checks(_moments_of(part, moments), corrected, untouched))
            if cash:  # its checks are those without an allowance for the correction
                sharp = as_corrected.checks(_moments_of(as_corrected, moments), False, ())
                checks = [
                    narrow if _is_of(cash, wide) else wide
                    for wide, narrow in zip(checks, sharp, strict=True)
                ]
            findings.checks += checks
        findings.not_tested += not_tested(self.contents, self.schedules)
        if self.currency:
            label = f"{self.currency} on its own deflator"
            findings.checks = [
                replace(check, name=f"{label}: {check.name}", holding=(label, check.holding))
                for check in findings.checks
            ]
            findings.not_tested = [f"{label}. {line}" for line in findings.not_tested]
        return findings

    def allowances(self, corrected: bool) -> list[str]:
        """Return what the ranges allow in a file that was or was not corrected, in words."""
        lines = [
            "The generator's steps are not known, so any holding may drift by "
            f"{1e4 * allowed_drift(self.limits):.3g} bp a year. "
            f"Any mean may also be off by {ROUNDING:.2%}, for rounding and day counts."
        ]
        if any(Rolling.INTERPOLATED in schedule.rolling.values() for schedule in self.schedules):
            lines.append(
                "An interpolated holding buys a term that the file lacks, priced by a cubic spline "
                "in the log prices. It is allowed twice what that differs from straight lines, and "
                f"a jump of {KINK:.1%} in the forward rate between two terms."
            )
        if corrected:
            lines.append(
                "A correction moves sampling error into rolled holdings and returns. Its method is "
                "not known, so each is allowed the error of its own mean and of the deflator's. An "
                "index whose own means are not exact is allowed only the deflator's, and that is "
                "none if the deflator shows no correction. If the bonds were corrected too, cash "
                "is allowed nothing for the correction."
            )
        return lines


def _is_of(holdings: Collection[Hashable], check: Check) -> bool:
    """Tell whether a check is of one of some holdings, and is not that of the deflator's mean."""
    if not isinstance(check.holding, tuple):
        return False
    key, _ = check.holding
    is_deflator = key == _DEFLATOR and check.statistic is Statistic.VALUE
    return key in holdings and not is_deflator


def _moments_of(part: "_Scheduled", moments: MomentsByKey) -> MomentsByKey:
    return {key: entry for (owner, key), entry in moments.items() if owner is part}


class _Scheduled(Martingales):
    """The tests of one schedule. With `corrected`, every mean is taken to have been corrected."""

    def __init__(
        self, contents: Contents, limits: Limits, schedule: Schedule, corrected: bool
    ) -> None:
        scenarios = contents.description(contents.grid.at(schedule.dates))
        super().__init__(scenarios, limits, schedule.holdings, corrected=corrected)
        self.schedule = schedule
        self.terms = contents.terms

    @override
    def must_be_exact(self, holding: Holding) -> bool:
        return False  # it was found to be so, which is no test

    @override
    def priors(self) -> list[Prior]:
        """Return priors by which any holding may drift, and any but a home bond may jump."""
        priors = []
        for holding in self.holdings:
            may_jump = holding.currency or holding.kind in _INDICES
            tail = Tail.none(self.grid, LARGE_MOVE if may_jump else 0.0)
            priors.append(Prior(tail, drift=allowed_drift(self.limits)))
        return priors

    def _is_interpolated(self, holding: Holding) -> bool:
        return self.schedule.rolling.get(holding.key) is Rolling.INTERPOLATED

    @override
    def measure(self, raw: Delivered, delivered: Delivered) -> MomentsByKey:
        """Return the usual moments, the mean log prices of bonds, and the squared log deflator.

        The log prices size the error of interpolation, and the squares show whether moments were
        matched.
        """
        moments, deflator = super().measure(raw, delivered), delivered.deflator()
        for rates in {holding.rates for holding in self.holdings if self._is_interpolated(holding)}:
            bonds = (delivered.bond(term, rates=rates) for term in self.terms[rates])
            mean_logs = np.mean([np.log(prices[:-1]) for prices in bonds], axis=2).ravel()
            size = deflator.shape[1]
            moments[rates, "log prices"] = RunningMoments.constant(mean_logs, size, self.grid)
        if self.holdings[0].key == _DEFLATOR:
            logs = np.log(deflator[1:] / self.holdings[0].today[:, None])
            moments[_DEFLATOR, "squared log"] = RunningMoments.of(logs**2, self.grid)
        return moments

    def evidence_of_correction(self, moments: MomentsByKey) -> dict[Hashable, bool]:
        """Return, by random holding, whether its means are nearer to 1 than chance makes them."""
        evidence: dict[Hashable, bool] = {}
        for holding in self.holdings:
            values = moments[holding.key, "value"]
            error = values.standard_error(self.grid)
            telling = self.schedule.priced[holding.key] & (error > _LEAST_ERROR)
            if not holding.has_own_factor or not telling.any():
                continue
            evidence[holding.key] = _is_too_near(values.mean[telling] - 1, error[telling])
            if holding.key == _DEFLATOR:
                # Moment matching makes E[ln D] + Var(ln D)/2 exact, and not the mean itself.
                mean = moments[_DEFLATOR, "value", "log"].mean
                gap = mean + (moments[_DEFLATOR, "squared log"].mean - mean**2) / 2
                if _is_too_near(gap[telling], error[telling]):
                    evidence[_LOG_DEFLATOR] = True
        return evidence

    def checks(
        self, moments: MomentsByKey, corrected: bool, untouched: Collection[Hashable]
    ) -> Iterator[Check]:
        """Yield the checks that the file allows, widened for what is not known of it.

        A mean is tested only at the dates where today's price is known. Rolled values and pooled
        returns are tested only for the holdings that the file has the bonds to roll over, and are
        allowed the error of interpolating those bonds. `untouched` has the holdings whose means
        show no correction.
        """
        checks, years = self.conclude(moments).checks, self.grid.years
        noise = self._correction_noise(checks, corrected, untouched)
        errors: dict[Hashable, Array] = {
            holding.key: self._interpolation_error(holding, moments) for holding in self.holdings
        }
        noise[FUND], errors[FUND] = self._of_fund(noise), self._of_fund(errors)
        priced: dict[Hashable, np.ndarray] = dict(self.schedule.priced.items())
        endings = self._endings()
        for check in checks:
            key, ending = check.holding, endings.get(check.holding)
            # A holding can be in several schedules. Its leak is read from returns rolled alike.
            holding = None if ending is None else (key, ending)
            if check.statistic is Statistic.VALUE:
                allowance = check.allowance + ROUNDING
                widened = replace(check, allowance=allowance, noise=noise[key], holding=holding)
                if priced[key].any():
                    yield widened.at(np.flatnonzero(priced[key]))
            elif ending is not None:
                extra, wider = errors[key] + ROUNDING, noise[key]
                if check.statistic is Statistic.EXCESS_RETURN:
                    extra, wider = errors[key][-1] / years, wider[-1] / years
                name, allowance = check.name + ending, check.allowance + extra
                yield replace(check, name=name, allowance=allowance, noise=wider, holding=holding)

    def _endings(self) -> dict[Hashable, str]:
        """Return the end of the name of each holding that can be rolled over, and of the fund."""
        endings: dict[Hashable, str] = {
            key: rolling.value for key, rolling in self.schedule.rolling.items()
        }
        parts = [holding for holding in self.holdings if holding.key in self.fund_shares]
        has_bonds = any(part.kind is Kind.BOND and not part.index for part in parts)
        endings[FUND] = "" if has_bonds else " without bonds"
        if any(map(self._is_interpolated, parts)):
            endings[FUND] += Rolling.INTERPOLATED.value
        return endings

    def _of_fund(self, by_holding: dict[Hashable, Array]) -> Array:
        """Return the mixed fund's share of some amounts by date."""
        parts = [share * by_holding[key] for key, share in self.fund_shares.items()]
        return np.sum([np.zeros(self.grid.periods), *parts], axis=0)

    def _correction_noise(
        self, checks: list[Check], corrected: bool, untouched: Collection[Hashable]
    ) -> dict[Hashable, Array]:
        """Return how far a correction of unknown method may have moved each holding, by date.

        That is the sampling error of its own mean and of the deflator's. One that is `untouched`
        was moved only through the deflator of its currency, if that was.
        """
        nothing = np.zeros(self.grid.periods)
        values = [check for check in checks if check.statistic is Statistic.VALUE]
        if not corrected:
            return {check.holding: nothing for check in values}
        moves = {
            check.holding: np.maximum(*margins(check, self.grid, _CORRECTION_ERRORS))
            for check in values
        }
        if _DEFLATOR in untouched:
            moves[_DEFLATOR] = nothing
        noise = {key: move + moves.get(_DEFLATOR, nothing) for key, move in moves.items()}
        for holding in self.holdings:
            if holding.key in untouched:
                noise[holding.key] = moves.get(bill_key(holding.currency), nothing)
        return noise

    def _interpolation_error(self, holding: Holding, moments: MomentsByKey) -> Array:
        """Return what interpolating the bond that it buys may cost a rolled holding by each date.

        That is twice what the spline differs from straight lines, and an unseen kink, each added up
        over the periods. If the term τ lies between the file's terms a and b, a jump of KINK in the
        forward rate puts its log price at most KINK · (τ − a)(b − τ)/(b − a) off the straight line.
        `inside` is (τ − a)(b − τ). The sum for the kink is capped, since it passes only once.
        """
        if not self._is_interpolated(holding):
            return np.zeros(self.grid.periods)
        terms, bought = self.terms[holding.rates], holding.term + self.periods
        log_prices = moments[holding.rates, "log prices"].mean.reshape(len(terms), -1)
        weight_gaps = [
            interpolation_weights(terms, term) - interpolation_weights(terms, term, linear=True)
            for term in bought.tolist()
        ]
        spline_error = np.abs(np.einsum("dk,kd->d", weight_gaps, log_prices)).cumsum()
        knots = np.array([0.0, *terms])
        above = np.searchsorted(knots, bought).clip(1, len(terms))
        inside = (bought - knots[above - 1]) * (knots[above] - bought) * ~is_among(bought, terms)
        # A kink costs each period while it passes between the two terms, and nothing after that.
        kink_error = np.cumsum(inside / np.diff(knots)[above - 1])
        kink_error = np.minimum(kink_error, np.max(inside / self.periods) / 2)
        return 2 * spline_error + KINK * kink_error


def _is_too_near(gaps: Array, errors: Array) -> bool:
    """Tell whether all gaps by date are smaller than chance leaves them, given their errors."""
    limit = _CORRECTED if len(gaps) >= 3 else _CORRECTED / 10
    return bool(np.max((np.abs(gaps) - _DIGITS) / errors) < limit)
