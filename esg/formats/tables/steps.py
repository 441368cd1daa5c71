"""Settles the length of a step, for a file whose dates are whole numbers without a unit.

There are two kinds of evidence. Where the rate is higher by 1%, a step's interest is higher by 1%
times its length, so the differences between scenarios show that length whatever the means are.
Failing that, the mean deflators follow the curve of time 0 at the right length. Validation tests
those means, so a reading that rests on them alone comes with a warning. Without a deflator, the
reciprocal of cash stands in.

Dates that are headed as times are never taken for anything but years: if they look like months, the
user is asked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.hints import listing, setting
from esg.market.compounding import continuous_rate
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR, Variable, cash_column

_CANDIDATES = (0.1, 0.2, 0.5, 1, 2, 3, 4, 6, 12, 52)  # steps a year
# How many times better than the next the best must fit. It is a judgement: a higher one asks the
# user more often, and a lower one lets sampling error decide.
_MARGIN = 3
_GOOD_FIT = 0.25  # a relative gap that sampling error explains, and a wrong step does not
_SHORT_TERM = 1  # in years; a longer rate moves too differently from the interest of a step
_MOST_SLOPE_ERROR = 0.1  # relative; neighbouring candidates differ by a third or more
_STILL = 1e-7  # a standard deviation of rates below this is the rounding of the file
_MAX_USUAL_YEARS = 100  # a longer projection is rarer than one that counts months
# No month is taken to have more than these, which make 15% and 42% a year. They are judgements.
_MOST_MONTHLY_INTEREST = 0.0125
_MOST_MONTHLY_VOLATILITY = 0.12
_YEARLY_BY_DEFAULT = 1, "a step is taken as a year; set outputs_per_year if it is not"


@dataclass(frozen=True)
class WholeDates:
    """A file's whole-numbered dates, with some of its scenarios as [date, scenario] by variable."""

    path: Path
    steps: Array
    values: Mapping[str, Array]
    variables: Mapping[str, Variable]
    unrecognised: Sequence[str]

    def steps_per_year(self) -> tuple[float, str]:
        """Return the number of steps in a year, and a note that tells the user how it was found."""
        misfits = self._misfits()
        if not misfits:
            self._ask_if_like_months("its steps", may_be_ours=False)
            return _YEARLY_BY_DEFAULT
        follow = "the deflators follow" if DEFLATOR in self.values else "cash follows"
        best, second = sorted(misfits, key=lambda per_year: misfits[per_year])[:2]
        is_clear = _MARGIN * misfits[best] < misfits[second]
        by_moves = self._by_moves()
        if by_moves and (by_moves in (1, best) or not is_clear):
            note = f"its steps are read as {by_moves:g} a year, at which {follow} the rates' moves"
            return by_moves, note
        if is_clear:
            note = f"its steps are read as {best:g} a year, at which {follow} the curve"
            if best != 1 or by_moves:
                warn(
                    f"{self.path}: {note}; a leak would look the same, so confirm it with "
                    f"{setting('outputs_per_year', best)}"
                )
            return best, note
        if misfits[1] <= _MARGIN * misfits[best]:
            return _YEARLY_BY_DEFAULT
        raise InputError(
            f"{self.path}: its steps have no unit, and its deflators and curve do not tell one; "
            "set outputs_per_year, 1 for years or 12 for months"
        )

    def check_years(self, header: str) -> None:
        """Refuse times that seem to count months or quarters, and not years."""
        misfits = self._misfits()
        if not misfits:
            # Our own exports have the header `time`, in lower case, and count years.
            self._ask_if_like_months(f"its dates ('{header}')", may_be_ours=header == "time")
            return
        per_year = self._by_moves()
        best = min(misfits, key=lambda per_year: misfits[per_year])
        if not per_year and _MARGIN * misfits[best] < misfits[1] and misfits[best] < _GOOD_FIT:
            per_year = best
        if per_year and per_year > 1 and misfits[1] > _GOOD_FIT:
            raise InputError(
                f"{self.path}: its dates ('{header}') have no unit, and its curve fits "
                f"{per_year:g} of them to a year; say which is right, with "
                f"{setting('outputs_per_year', per_year, 1)}"
            )

    def _ask_if_like_months(self, dates: str, may_be_ours: bool) -> None:
        """Refuse dates that run as far as a count of months would, and warn if they only might."""
        last = self.steps[-1]
        if last < 12:
            return
        doubt = (
            f"{self.path}: {dates} run to {last:g}, and nothing shows whether they are months or "
            "years"
        )
        runs_like_months = last > _MAX_USUAL_YEARS or (last % 12 == 0 and not may_be_ours)
        if not runs_like_months or self._moves_too_much_for_months():
            warn(
                f"{doubt}; they are read as years, unless you set {setting('outputs_per_year', 12)}"
            )
            return
        raise InputError(
            f"{doubt}; say which, with {setting('outputs_per_year', 12, 1)}{self._deflator_hint()}"
        )

    def _deflator_hint(self) -> str:
        """Return the way to name a deflator that may hide among the columns, or ""."""
        if DEFLATOR in self.values or not self.unrecognised:
            return ""
        return (
            ". It also has no deflator that is recognised; if one is among "
            f"{listing(self.unrecognised)}, name it with --variable deflator=LABEL"
        )

    @np.errstate(all="ignore")  # a file may hold prices that have no logarithm
    def _moves_too_much_for_months(self) -> bool:
        """Return whether a step's interest, or an asset's volatility, is too large for a month."""
        lengths = np.diff(self.steps)[:, None]
        interest = self._interest()
        if interest is not None and interest.mean() > _MOST_MONTHLY_INTEREST:
            return True
        return any(
            np.std(np.diff(np.log(self.values[name]), axis=0) / np.sqrt(lengths))
            > _MOST_MONTHLY_VOLATILITY
            for name, variable in self.variables.items()
            if variable.kind in ("price", "total_return")
        )

    @np.errstate(all="ignore")
    def _deflator(self) -> Array | None:
        """Return the home deflator, or else the reciprocal of cash, if the file has either."""
        if DEFLATOR in self.values:
            return self.values[DEFLATOR]
        return 1 / self.values[cash_column()] if cash_column() in self.values else None

    @np.errstate(all="ignore")
    def _interest(self) -> Array | None:
        """Return the log interest for one step in each period, as [period, scenario]."""
        deflator = self._deflator()
        if deflator is None:
            return None
        return -np.diff(np.log(deflator), axis=0) / np.diff(self.steps)[:, None]

    def _bonds(self) -> dict[float, Array]:
        """Return the prices of the home nominal bonds, by rising term."""
        bonds = {
            variable.term: self.values[name]
            for name, variable in self.variables.items()
            if variable.kind == "zcb" and not variable.economy
        }
        return dict(sorted(bonds.items()))

    @np.errstate(all="ignore")
    def _by_moves(self) -> float | None:
        """Return the candidate nearest to what differences between scenarios show, if they do.

        A step's length is the slope of its interest on the shortest rate at its start, with each
        date's means taken out.
        """
        interest, bonds = self._interest(), self._bonds()
        term = min(bonds, default=np.inf)
        if interest is None or term > _SHORT_TERM:
            return None
        rates = continuous_rate(bonds[term][:-1], term)
        rates, interest = (x - x.mean(axis=1, keepdims=True) for x in (rates, interest))
        squares = np.sum(rates**2)
        length = np.sum(rates * interest) / squares
        error = np.std(interest - length * rates) / np.sqrt(squares)
        if not (rates.std() > _STILL and error < _MOST_SLOPE_ERROR * length):
            return None
        return min(_CANDIDATES, key=lambda per_year: abs(np.log(per_year * length)))

    @np.errstate(all="ignore")
    def _misfits(self) -> dict[float, float]:
        """Return each candidate's relative gap between the logs of mean deflators and of the curve.

        The result is empty if the file lacks what the comparison needs.
        """
        steps, deflator, bonds = self.steps, self._deflator(), self._bonds()
        if deflator is None or not bonds or steps[0] or len(steps) < 2:
            return {}
        terms = np.array(list(bonds))
        log_prices = np.log([1, *(prices[0, 0] for prices in bonds.values())])
        log_means = np.log(deflator.mean(axis=1) / deflator[0, 0])
        # The curve is known only at its terms, and the first few have the least sampling error.
        # Real-world cash soon leaves the curve.
        term_count = 3 if DEFLATOR in self.values else 1
        misfits = {}
        for per_year in _CANDIDATES:
            times = terms[terms * per_year <= steps[-1]][:term_count]
            if not times.size:
                times = steps[-1:] / per_year
            on_curve = np.interp(times, np.append(0, terms), log_prices)
            simulated = np.interp(times * per_year, steps, log_means)
            size = np.abs(on_curve).sum() + 1e-12  # a curve of zero rates must not divide by 0
            misfits[per_year] = np.abs(on_curve - simulated).sum() / size
        return misfits
