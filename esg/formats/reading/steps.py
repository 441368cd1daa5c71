"""The length of a step, for a file that only counts them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from esg.errors import InputError
from esg.formats.layouts.names import Variable
from esg.numerics.arrays import Array

_PER_YEAR = (0.1, 0.2, 0.5, 1, 2, 3, 4, 6, 12, 52)
_MARGIN = 3  # how many times better than the next the best must fit
_UNTOLD = 1, "a step is taken as a year; set outputs_per_year if it is not"


def steps_per_year(
    path: Path, steps: Array, values: Mapping[str, Array], variables: Mapping[str, Variable]
) -> tuple[float, str]:
    """The one under which the mean deflator follows the curve of time 0, and a note to say so."""
    bonds = sorted(
        (one.term, values[name][0, 0])
        for name, one in variables.items()
        if one.kind == "zcb" and not one.economy
    )
    with np.errstate(all="ignore"):
        deflator = values.get("deflator", 1 / values["cash"] if "cash" in values else None)
        if deflator is None or not bonds or steps[0] or len(steps) < 2:
            return _UNTOLD
        terms, logs = np.array([0, *(t for t, _ in bonds)]), np.log([1, *(p for _, p in bonds)])
        means = np.log(deflator.mean(axis=1) / deflator[0, 0])
    misses = {}
    for per_year in _PER_YEAR:
        # The curve is known only at its terms, and the first few have the least sampling error.
        # Real-world cash soon leaves the curve.
        at = terms[1:][terms[1:] * per_year <= steps[-1]][: 3 if "deflator" in values else 1]
        at = at if at.size else steps[-1:] / per_year
        ours, theirs = np.interp(at, terms, logs), np.interp(at * per_year, steps, means)
        misses[per_year] = np.abs(ours - theirs).sum() / (np.abs(ours).sum() + 1e-12)
    best, second = sorted(misses, key=misses.__getitem__)[:2]
    if not _MARGIN * misses[best] < misses[second]:
        if misses[1] <= _MARGIN * misses[best]:
            return _UNTOLD
        raise InputError(
            f"{path}: its steps have no unit, and its deflators and curve do not tell one; set "
            "outputs_per_year, 1 for years or 12 for months"
        )
    what = "the deflators follow" if "deflator" in values else "cash follows"
    return best, f"its steps are read as {best:g} a year, at which {what} the curve"
