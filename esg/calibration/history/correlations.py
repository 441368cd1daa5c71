"""Correlations between drivers from their shocks, and a valid matrix that holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from esg.calibration.history.fit import Shocks
from esg.calibration.history.statistics import error_of_mean
from esg.errors import warn
from esg.models.correlation import TOLERANCE, Pair, assemble, is_valid
from esg.models.model import Model
from esg.numerics.arrays import Array, Flags, Integers
from esg.numerics.completion import largest_determinant

LEAST_CHANGES = 20
NOTABLE = 0.005  # a repair names the correlations that it moves by as much
_LEAST_SIGNAL = 0.25
_ROOM = 1e-4  # the smallest eigenvalue of a matrix that had to be moved


@dataclass(frozen=True)
class Correlation:
    value: float  # an allowance for noise or for averages can take it past ±1
    standard_error: float
    observations: int
    start: str  # the first and last month, as YYYY-MM
    end: str


def measure(shocks: Mapping[str, Mapping[str, Shocks]]) -> dict[tuple[str, str], Correlation]:
    """`shocks` are by component and then driver. Each pair uses all the months that it shares."""
    for driver, one in (entry for own in shocks.values() for entry in own.items()):
        if one.signal < _LEAST_SIGNAL:
            warn(f"history shows too little of {driver} to estimate its correlations")
    found = {}
    for (name, own), (other, theirs) in combinations(shocks.items(), 2):
        for (a, first), (b, second) in product(own.items(), theirs.items()):
            if min(first.signal, second.signal) < _LEAST_SIGNAL:
                continue
            if pair := _between(first, second):
                found[a, b] = pair
            else:
                warn(
                    f"the histories of {name} and {other} share fewer than {LEAST_CHANGES} "
                    "changes, so their correlation is not estimated"
                )
    return found


def _summed(shocks: Shocks, ends: Integers, months: int) -> Array:
    """Over so many months up to each end, and NaN where any is missing."""
    wanted = ends[:, None] - np.arange(0, months, shocks.step)
    at = np.searchsorted(shocks.months, wanted).clip(max=len(shocks.months) - 1)
    return np.where(shocks.months[at] == wanted, shocks.values[at], np.nan).sum(axis=1)


def _between(first: Shocks, second: Shocks) -> Correlation | None:
    fine, coarse = sorted((first, second), key=lambda one: (one.step, one.averaged))
    if coarse.step % fine.step:
        return None
    ends, kept = coarse.months, np.sqrt(first.signal * second.signal)
    x, y = coarse.values, _summed(fine, ends, coarse.step)
    if coarse.averaged != fine.averaged and (coarse.averaged or coarse.step == fine.step):
        # A change of averages holds half of this period's shock and half of the last one's.
        y, kept = y + _summed(fine, ends - coarse.step, coarse.step), kept * np.sqrt(3) / 2
    shared = ~np.isnan(y)
    if (count := int(shared.sum())) < LEAST_CHANGES:
        return None
    x, y = ((one[shared] - one[shared].mean()) / one[shared].std() for one in (x, y))
    rho = float(np.mean(x * y))
    error = max(error_of_mean(x * y - rho * (x**2 + y**2) / 2), (1 - rho**2) / np.sqrt(count - 3))
    start, end = (str(month) for month in ends[shared][[0, -1]].astype("datetime64[M]"))
    return Correlation(float(rho / kept), float(error / kept), count, start, end)


def consistent(
    model: Model,
    held: Sequence[Pair],
    found: Mapping[tuple[str, str], Correlation],
    completes: bool,
) -> tuple[list[Pair], bool]:
    """The estimates as they can be written, and whether other pairs must be filled in.

    `model` has the new rho of each component, and `held` are the pairs that must stay.
    `completes` is whether its file has the others filled in already.
    """
    drivers = model.drivers()
    blocks = [part.own_correlation() for part in model.components().values()]
    pairs = [(a, b, one.value) for (a, b), one in found.items()]
    given = assemble(drivers, blocks, [*held, *pairs])
    if not found or (is_valid(given) and not completes):
        return pairs, completes
    apart = [(rate, "credit", 0.0) for rate in model.drivers_of("nominal") if model.credit]
    ones = [np.ones_like(block) for block in blocks]
    firm = assemble(drivers, ones, [(a, b, 1.0) for a, b, _ in (*held, *apart)]) > 0
    weights = [(a, b, max(one.standard_error, 0.01) ** -2) for (a, b), one in found.items()]
    weight = assemble(drivers, [0 * block for block in blocks], weights)
    stated = firm | (weight > 0)
    if not is_valid(largest_determinant(given, firm)):
        return pairs, completes  # the file's own pairs are at fault, and the model will say so
    if abs(given).max() > 1 or not is_valid(largest_determinant(given, stated)):
        own, at = assemble(drivers, blocks, []), drivers.index
        nearest = _nearest(given, own, firm, weight / weight.max())
        pairs = [(a, b, float(nearest[at(a), at(b)].clip(-1, 1))) for a, b in found]
        moved = "".join(
            f"\n  {a} with {b}: {one.value:.3f} -> {rho:.3f} (standard error "
            f"{one.standard_error:.3f});"
            for (a, b, rho), one in zip(pairs, found.values(), strict=True)
            if abs(rho - one.value) >= NOTABLE
        )
        warn(
            "the estimated correlations are impossible together, or beside those that the model "
            f"holds, so they are repaired to the nearest that are possible:{moved} "
            f"no other moves by {NOTABLE}"
        )
    complete = completes or not is_valid(assemble(drivers, blocks, [*held, *pairs]))
    if complete and not completes and not stated.all():
        warn(
            "the correlations that history does not give cannot all be 0 beside those that it "
            "does, so the new model has complete = true, which fills them in"
        )
    return pairs, complete


def _nearest(given: Array, own: Array, firm: Flags, weight: Array) -> Array:
    """By alternating directions. An entry moves less, the more weight it has.

    It works in the range of `own`, the components' blocks, which a rho of ±1 makes smaller.
    """
    values, vectors = np.linalg.eigh(own)
    basis = vectors[:, values > TOLERANCE]
    room = min(_ROOM, values[values > TOLERANCE][0] / 2)
    current, carried, pull = given, np.zeros_like(given), 0.3
    for _ in range(5_000):
        values, vectors = np.linalg.eigh(basis.T @ (current - carried) @ basis)
        vectors = basis @ vectors
        valid = (vectors * np.maximum(values, room)) @ vectors.T
        mixed = (weight * given + pull * (valid + carried)) / (weight + pull)
        before, current = current, np.where(firm, given, mixed)
        # Beside a rho near ±1, only a far stronger pull reaches a valid matrix.
        carried, pull = (carried + valid - current) / 1.005, pull * 1.005
        if max(abs(valid - current).max(), abs(current - before).max()) < 1e-13:
            break
    return np.where(firm, given, valid)
