"""Settles the length of a step, for a file whose dates are whole numbers without a unit.

The mean deflator at time t is the price today of a bond that matures at t. So the step is the one
under which the mean deflators follow the file's own curve at time 0. Without a deflator, the
reciprocal of cash stands in. Dates that are headed as times are never taken for anything but years:
if they look like months, the user is asked.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.hints import setting
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR, Variable, cash_column

_CANDIDATES = (0.1, 0.2, 0.5, 1, 2, 3, 4, 6, 12, 52)  # steps a year
# How many times better than the next the best must fit. It is a judgement: a higher one asks the
# user more often, and a lower one lets sampling error decide.
_MARGIN = 3
_GOOD_FIT = 0.25  # a relative gap that sampling error explains, and a wrong step does not
_MAX_USUAL_YEARS = 100  # a longer projection is rarer than one that counts months
_YEARLY_BY_DEFAULT = 1, "a step is taken as a year; set outputs_per_year if it is not"


def steps_per_year(
    path: Path, steps: Array, values: Mapping[str, Array], variables: Mapping[str, Variable]
) -> tuple[float, str]:
    """Return the number of steps in a year, and a note that tells the user how it was found.

    `steps` are the file's dates, and `values` are some of its scenarios as [date, scenario].
    """
    misfits = _misfits(steps, values, variables)
    if not misfits:
        _ask_if_like_months(path, "its steps", steps[-1], may_be_ours=False)
        return _YEARLY_BY_DEFAULT
    best, second = sorted(misfits, key=lambda per_year: misfits[per_year])[:2]
    if _MARGIN * misfits[best] < misfits[second]:
        evidence = "the deflators follow" if DEFLATOR in values else "cash follows"
        return best, f"its steps are read as {best:g} a year, at which {evidence} the curve"
    if misfits[1] <= _MARGIN * misfits[best]:
        return _YEARLY_BY_DEFAULT
    raise InputError(
        f"{path}: its steps have no unit, and its deflators and curve do not tell one; set "
        "outputs_per_year, 1 for years or 12 for months"
    )


def check_years(
    path: Path,
    header: str,
    times: Array,
    values: Mapping[str, Array],
    variables: Mapping[str, Variable],
) -> None:
    """Refuse whole-numbered times that seem to count months or quarters, and not years."""
    misfits = _misfits(times, values, variables)
    if not misfits:
        # Our own exports have the header `time`, in lower case, and count years.
        _ask_if_like_months(
            path, f"its dates ('{header}')", times[-1], may_be_ours=header == "time"
        )
        return
    best = min(misfits, key=lambda per_year: misfits[per_year])
    if best > 1 and _MARGIN * misfits[best] < misfits[1] and misfits[best] < _GOOD_FIT < misfits[1]:
        raise InputError(
            f"{path}: its dates ('{header}') have no unit, and its curve fits {best:g} of them to "
            f"a year; say which is right, with {setting('outputs_per_year', round(best), 1)}"
        )


def _ask_if_like_months(path: Path, dates: str, last: float, may_be_ours: bool) -> None:
    """Refuse dates that run as far as a count of months would, and warn if they only might."""
    if last < 12:
        return
    doubt = f"{path}: {dates} run to {last:g}, and nothing shows whether they are months or years"
    if last > _MAX_USUAL_YEARS or (last % 12 == 0 and not may_be_ours):
        raise InputError(f"{doubt}; say which, with {setting('outputs_per_year', 12, 1)}")
    warn(f"{doubt}; they are read as years, unless you set {setting('outputs_per_year', 12)}")


def _misfits(
    steps: Array, values: Mapping[str, Array], variables: Mapping[str, Variable]
) -> dict[float, float]:
    """Return each candidate's relative gap between the logs of mean deflators and of the curve.

    The result is empty if the file lacks what the comparison needs.
    """
    curve = sorted(
        (variable.term, values[name][0, 0])
        for name, variable in variables.items()
        if variable.kind == "zcb" and not variable.economy
    )
    has_deflator = DEFLATOR in values
    if not (has_deflator or cash_column() in values) or not curve or steps[0] or len(steps) < 2:
        return {}
    terms = np.array([term for term, _ in curve])
    with np.errstate(all="ignore"):
        deflator = values[DEFLATOR] if has_deflator else 1 / values[cash_column()]
        log_prices = np.log([1, *(price for _, price in curve)])
        log_means = np.log(deflator.mean(axis=1) / deflator[0, 0])
    # The curve is known only at its terms, and the first few have the least sampling error.
    # Real-world cash soon leaves the curve.
    term_count = 3 if has_deflator else 1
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
