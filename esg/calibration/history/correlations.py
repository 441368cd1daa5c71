"""Correlations between drivers from their innovations, and a valid matrix that holds them.

Each pair is measured over all the months that its two histories share. So the estimates can be
impossible together, or beside the pairs that the user holds. They are then moved to the nearest
valid matrix, the least certain ones furthest.

A driver is one of a component's Brownian motions, and a pair is two drivers of different
components. A driver's `signal` is the share of its innovations' variance that is not noise. A block
is the matrix of the correlations within one component, which are never moved here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from esg.calibration.history.fit import Shocks
from esg.errors import warn
from esg.models.correlation import TOLERANCE, Pair, assemble, is_valid, stated_entries
from esg.models.model import Model
from esg.numerics.arrays import Array, Flags, Integers
from esg.numerics.completion import largest_determinant
from esg.statistics.time_series import error_of_mean

# These limits are judgements.
LEAST_CHANGES = 20  # with fewer, a correlation near 0 has a standard error of about 0.25 or more
NOTABLE = 0.005  # a repair names the correlations that it moves by enough to show in two decimals
_LEAST_SIGNAL = 0.25  # with less, allowing for the noise would more than double a correlation
_LEAST_ERROR = 0.01  # no estimate counts as surer than this in a repair, so that all can move
_ROOM = 1e-4  # the smallest eigenvalue of a repaired matrix, which keeps it valid once rounded


@dataclass(frozen=True)
class Correlation:
    """The correlation of two drivers as history shows it."""

    value: float  # an allowance for noise or for averages can take it past ±1
    standard_error: float
    observations: int
    start: str  # the first and last month, as YYYY-MM
    end: str


Measured = Mapping[tuple[str, str], Correlation]  # by pair of drivers


def measure(shocks: Mapping[str, Mapping[str, Shocks]]) -> dict[tuple[str, str], Correlation]:
    """Return the correlation of each pair of drivers that belong to different components.

    `shocks` are by component and then by driver. A pair that cannot be measured gets a warning.
    """
    for by_driver in shocks.values():
        for driver, innovations in by_driver.items():
            if innovations.signal < _LEAST_SIGNAL:
                warn(f"history shows too little of {driver} to estimate its correlations")
    measured = {}
    for name, other in combinations(shocks, 2):
        for (a, first), (b, second) in product(shocks[name].items(), shocks[other].items()):
            if min(first.signal, second.signal) < _LEAST_SIGNAL:
                continue
            if correlation := _between(first, second):
                measured[a, b] = correlation
            else:
                warn(
                    f"the histories of {name} and {other} share fewer than {LEAST_CHANGES} "
                    "changes, so their correlation is not estimated"
                )
    return measured


def consistent(
    model: Model, held: Sequence[Pair], measured: Measured, completes: bool
) -> tuple[list[Pair], bool]:
    """Return the estimates as they can be written, and whether other pairs must be filled in.

    `model` has the new rho of each component, and `held` are the pairs that must stay.
    `completes` is whether its file has the other pairs filled in already.
    """
    drivers = model.drivers()
    blocks = [component.own_correlation() for component in model.components().values()]
    pairs = [(a, b, correlation.value) for (a, b), correlation in measured.items()]
    given = assemble(drivers, blocks, [*held, *pairs])
    if not measured or (is_valid(given) and not completes):
        return pairs, completes
    # The firm entries may not move: the blocks, the held pairs, and those that must be 0.
    zeros = [(a, b, 0.0) for a, b in model.independent_pairs()]
    firm = stated_entries(drivers, blocks, [*held, *zeros])
    if not is_valid(largest_determinant(given, firm)):
        return pairs, completes  # the file's own pairs are at fault, and the model will say so
    weights = [
        (a, b, max(correlation.standard_error, _LEAST_ERROR) ** -2)
        for (a, b), correlation in measured.items()
    ]
    weight = assemble(drivers, [0 * block for block in blocks], weights)
    stated = firm | (weight > 0)
    if abs(given).max() > 1 or not is_valid(largest_determinant(given, stated)):
        nearest = _nearest(given, assemble(drivers, blocks, []), firm, weight / weight.max())
        position = drivers.index
        pairs = [(a, b, float(nearest[position(a), position(b)].clip(-1, 1))) for a, b in measured]
        _warn_of_repair(pairs, measured)
    complete = completes or not is_valid(assemble(drivers, blocks, [*held, *pairs]))
    if complete and not completes and not stated.all():
        warn(
            "the correlations that history does not give cannot all be 0 beside those that it "
            "does, so the new model has complete = true, which fills them in"
        )
    return pairs, complete


def _summed(shocks: Shocks, ends: Integers, months: int) -> Array:
    """Return the sum of the innovations over so many months up to each end; NaN if any lacks."""
    wanted = ends[:, None] - np.arange(0, months, shocks.step)
    positions = np.searchsorted(shocks.months, wanted).clip(max=len(shocks.months) - 1)
    present = shocks.months[positions] == wanted
    return np.where(present, shocks.values[positions], np.nan).sum(axis=1)


def _between(first: Shocks, second: Shocks) -> Correlation | None:
    """Return the correlation of two drivers, or None if they share too few changes.

    The finer series is summed to the steps of the coarser. Noise and averaging both dilute a
    correlation by a known share, which is undone: √(signal × signal) for noise, and √3/2 where a
    change of averages is set against the other driver's shocks of the same two periods. It is
    None too if the coarser step is not a multiple of the finer.
    """
    fine, coarse = sorted((first, second), key=lambda shocks: (shocks.step, shocks.averaged))
    if coarse.step % fine.step:
        return None
    ends, dilution = coarse.months, np.sqrt(first.signal * second.signal)
    x, y = coarse.values, _summed(fine, ends, coarse.step)
    if coarse.averaged != fine.averaged and (coarse.averaged or coarse.step == fine.step):
        # A change of averages holds half of this period's shock and half of the last one's.
        y = y + _summed(fine, ends - coarse.step, coarse.step)
        dilution = dilution * np.sqrt(3) / 2
    shared = ~np.isnan(y)
    count = int(shared.sum())
    if count < LEAST_CHANGES:
        return None
    x, y = ((values - values.mean()) / values.std() for values in (x[shared], y[shared]))
    rho = float(np.mean(x * y))
    # This term is each observation's influence on a sample correlation, whatever the tails.
    robust_error = error_of_mean(x * y - rho * (x**2 + y**2) / 2)
    normal_error = (1 - rho**2) / np.sqrt(count - 3)
    error = max(robust_error, normal_error)
    start, end = (str(month) for month in ends[shared][[0, -1]].astype("datetime64[M]"))
    return Correlation(float(rho / dilution), float(error / dilution), count, start, end)


def _nearest(given: Array, blocks: Array, firm: Flags, weight: Array) -> Array:
    """Return the valid matrix nearest to `given` that keeps the `firm` entries.

    An entry moves less, the more weight it has. The method is that of alternating directions. It
    works in the range of `blocks`, the components' own matrix, which a rho of ±1 makes smaller.

    It minimises Σ weight · (entry − given)². Each round finds `valid` by raising the eigenvalues to
    `room`, and then `current` as a weighted mean of that and `given`. The multipliers add up the
    gap between the two until they agree.
    """
    values, vectors = np.linalg.eigh(blocks)
    basis = vectors[:, values > TOLERANCE]
    room = min(_ROOM, values[values > TOLERANCE][0] / 2)
    current, multipliers, penalty = given, np.zeros_like(given), 0.3
    # Beside a rho near ±1, only a far stronger penalty reaches a valid matrix, so it grows.
    growth = 1.005
    for _ in range(5_000):
        values, vectors = np.linalg.eigh(basis.T @ (current - multipliers) @ basis)
        vectors = basis @ vectors
        valid = (vectors * np.maximum(values, room)) @ vectors.T
        mixed = (weight * given + penalty * (valid + multipliers)) / (weight + penalty)
        before, current = current, np.where(firm, given, mixed)
        multipliers = (multipliers + valid - current) / growth
        penalty *= growth
        if max(abs(valid - current).max(), abs(current - before).max()) < 1e-13:  # < TOLERANCE
            break
    return np.where(firm, given, valid)


def _warn_of_repair(pairs: Sequence[Pair], measured: Measured) -> None:
    """Warn that the estimates had to move to these pairs, naming those that moved notably."""
    moved = ""
    for a, b, rho in pairs:
        estimate = measured[a, b]
        if abs(rho - estimate.value) >= NOTABLE:
            moved += (
                f"\n  {a} with {b}: {estimate.value:.3f} -> {rho:.3f} (standard error "
                f"{estimate.standard_error:.3f});"
            )
    warn(
        "the estimated correlations are impossible together, or beside those that the model "
        f"holds, so they are repaired to the nearest that are possible:{moved} "
        f"no other moves by {NOTABLE}"
    )
