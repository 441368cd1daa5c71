"""The correlation of all drivers: built from pairs, checked, completed and repaired."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from esg.errors import InputError, unknown, warn
from esg.io.spec import Origin, Rho, Switch
from esg.io.tables.table import TableKeys
from esg.numerics.arrays import Array, Flags
from esg.numerics.completion import largest_determinant

Pair = tuple[str, str, float]
TOLERANCE = 1e-12  # an eigenvalue this far below 0 is rounding


class CorrelationTable(TableKeys):
    """The `[correlation]` table."""

    pairs: tuple[tuple[str, str, Rho], ...] = ()
    file: str | None = None
    repair: Switch = False
    complete: Switch = False
    # In a manifest, where `pairs` are the resolved ones: those that the user gave.
    requested: tuple[tuple[str, str, Rho], ...] = ()

    def with_pairs(self, pairs: Sequence[Pair]) -> "CorrelationTable":
        """These in place of any between the same drivers."""
        replaced = [{a, b} for a, b, _ in pairs]
        kept = [pair for pair in self.pairs if set(pair[:2]) not in replaced]
        return self.replace(pairs=(*kept, *pairs)) if pairs else self

    def resolve(
        self,
        drivers: Sequence[str],
        periods: Sequence[Sequence[Array]],
        apart: Sequence[tuple[str, str]],
        origin: Origin,
    ) -> tuple[tuple[Pair, ...], tuple[Pair, ...]]:
        """The pairs of a valid matrix, and those asked for if they differ. `apart` stay at 0.

        `periods` has the components' own blocks today, and after each change of parameters.
        """
        blocks = periods[0]
        asked = cross_pairs(drivers, blocks, self.read(drivers, origin))
        for first, second, value in asked:
            if value and (first, second) in apart:
                raise InputError(
                    f"{second} cannot be correlated with {first}, since corporate bonds are priced "
                    "with the two independent; remove the pair, and correlate credit with assets"
                )
        known, pairs = [*asked, *((a, b, 0.0) for a, b in apart)], _not_zero(asked)
        completes = self.complete and not self.requested
        if completes:
            pairs = _completed_throughout(drivers, periods, known)
        if not is_valid(matrix := assemble(drivers, blocks, pairs)):
            if not self.repair:
                remedy = "change them, or set repair = true to use the nearest valid matrix"
                if not completes and is_valid(
                    assemble(drivers, blocks, _completed(drivers, blocks, known))
                ):
                    remedy = (
                        "pairs that are not given count as 0, so set complete = true to fill those "
                        f"in and keep yours; or {remedy}"
                    )
                check(drivers, matrix, remedy)
            pairs = repair(drivers, blocks, pairs, apart)
        requested = tuple(asked) if completes or pairs != _not_zero(asked) else ()
        return tuple(pairs), self.requested or requested

    def read(self, drivers: Sequence[str], origin: Origin) -> list[Pair]:
        if self.file is None:
            return list(self.pairs)
        if self.pairs:
            raise InputError("give pairs or file, not both")
        return _matrix_pairs(origin.locate(self.file), self, drivers)


def _matrix_pairs(path: Path, keys: CorrelationTable, drivers: Sequence[str]) -> list[Pair]:
    from esg.io.tables.shapes.matrix import read_correlation_matrix

    labels, matrix = read_correlation_matrix(path, drivers, keys=keys, keep_blanks=keys.complete)
    pairs = [(labels[i], labels[j], float(matrix[i, j])) for j, i in _below(len(labels))]
    return [pair for pair in pairs if not np.isnan(pair[2])]


def _below(size: int) -> list[tuple[int, int]]:
    return [(j, i) for j in range(size) for i in range(j)]


def assemble(drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]) -> Array:
    """The matrix with each component's own block on its diagonal, and the pairs off it."""
    matrix = block_diag(np.zeros((0, 0)), *blocks)
    position = {driver: i for i, driver in enumerate(drivers)}
    for first, second, value in pairs:
        i, j = position[first], position[second]
        matrix[i, j] = matrix[j, i] = value
    return matrix


def cross_pairs(
    drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]
) -> list[Pair]:
    """The pairs between components, in the order of the drivers, after checking each."""
    own, fixed = assemble(drivers, blocks, []), _own_entries(blocks)
    found: dict[tuple[int, int], float] = {}
    for first, second, value in pairs:
        for name in (first, second):
            if name not in drivers:
                raise unknown("driver", name, drivers)
        i, j = sorted((drivers.index(first), drivers.index(second)))
        if i == j:
            raise InputError(f"{first} is paired with itself; remove the pair")
        if fixed[i, j] and abs(value - own[i, j]) > 1e-9:
            raise InputError(
                f"{first} and {second} have correlation {value:g} here but rho = {own[i, j]:g} "
                "in their own table; make the two agree"
            )
        if found.setdefault((i, j), value) != value:
            raise InputError(f"{first} and {second} are given twice, with different values")
    return [
        (drivers[i], drivers[j], value)
        for (i, j), value in sorted(found.items())
        if not fixed[i, j]
    ]


def _not_zero(pairs: Sequence[Pair]) -> list[Pair]:
    return [pair for pair in pairs if pair[2]]


def _pairs_of(drivers: Sequence[str], matrix: Array, fixed: Flags) -> list[Pair]:
    """Only rounding can take an entry past ±1."""
    entries = np.argwhere(np.triu(~fixed & (np.abs(matrix) > 1e-15))).tolist()
    return [(drivers[i], drivers[j], float(np.clip(matrix[i, j], -1, 1))) for i, j in entries]


def _completed(drivers: Sequence[str], blocks: Sequence[Array], known: list[Pair]) -> list[Pair]:
    """With the other pairs as conditional independence gives them. It is valid if any can be."""
    ones = [np.ones_like(block) for block in blocks]
    stated = assemble(drivers, ones, [(a, b, 1.0) for a, b, _ in known]) > 0
    matrix = largest_determinant(assemble(drivers, blocks, known), stated)
    return _pairs_of(drivers, matrix, _own_entries(blocks))


def _completed_throughout(
    drivers: Sequence[str], periods: Sequence[Sequence[Array]], known: list[Pair]
) -> list[Pair]:
    """Pairs hold at all times. Where today's would not, those for the mean of each rho may."""

    def holds(pairs: list[Pair]) -> bool:
        return all(is_valid(assemble(drivers, blocks, pairs)) for blocks in periods)

    today = _completed(drivers, periods[0], known)
    if len(periods) == 1 or holds(today):
        return today
    means = [np.mean(blocks, axis=0) for blocks in zip(*periods, strict=True)]
    between = _completed(drivers, means, known)
    return between if holds(between) else today


def _own_entries(blocks: Sequence[Array]) -> Flags:
    return block_diag(np.zeros((0, 0)), *(np.ones_like(block) for block in blocks)) > 0


def is_valid(matrix: Array) -> bool:
    return len(matrix) == 0 or bool(np.linalg.eigvalsh(matrix)[0] >= -TOLERANCE)


def check(drivers: Sequence[str], matrix: Array, remedy: str) -> None:
    """Refuse an impossible matrix, naming a set of drivers from which none can be spared."""
    if is_valid(matrix):
        return
    at_fault = list(range(len(drivers)))
    for spare in np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0])):
        rest = [i for i in at_fault if i != spare]
        if not is_valid(matrix[np.ix_(rest, rest)]):
            at_fault = rest
    values = "; ".join(
        f"{drivers[at_fault[i]]} with {drivers[at_fault[j]]} {matrix[at_fault[i], at_fault[j]]:g}"
        for j, i in _below(len(at_fault))
    )
    raise InputError(
        f"the correlations of {', '.join(drivers[i] for i in at_fault)} are impossible together, "
        f"as the matrix is not positive semi-definite ({values}); {remedy}"
    )


def repair(
    drivers: Sequence[str],
    blocks: Sequence[Array],
    pairs: Sequence[Pair],
    apart: Sequence[tuple[str, str]] = (),
) -> list[Pair]:
    """The pairs of the nearest valid matrix that keeps each component's own rho."""
    given = assemble(drivers, blocks, pairs)
    zeros = assemble(drivers, [0 * block for block in blocks], [(a, b, 1.0) for a, b in apart]) > 0
    nearest, fixed = _nearest(given, blocks, zeros), _own_entries(blocks) | zeros
    free = [(i, j) for j, i in _below(len(drivers)) if not fixed[i, j]]
    changes = "".join(
        f"\n  {drivers[i]} with {drivers[j]}: {given[i, j]:g} -> {nearest[i, j]:.6f}"
        for i, j in free
        if abs(nearest[i, j] - given[i, j]) >= 5e-7
    )
    warn(f"the correlation matrix was impossible, and is repaired to the nearest one:{changes}")
    return _pairs_of(drivers, nearest, fixed)


def _nearest(given: Array, blocks: Sequence[Array], zeros: Flags) -> Array:
    """Higham's alternating projections (2002) in the Frobenius norm, with the blocks fixed."""
    # Work in the range of the blocks: with rho = ±1 the projections would otherwise crawl.
    spans = [vectors[:, values > TOLERANCE] for values, vectors in map(np.linalg.eigh, blocks)]
    reduced = [span.T @ block @ span for span, block in zip(spans, blocks, strict=True)]
    basis, own, fixed = block_diag(*spans), block_diag(*reduced), _own_entries(reduced)
    fixed = fixed | (np.abs(basis.T) @ zeros @ np.abs(basis) > 0)  # between whole components
    current, carried = basis.T @ given @ basis, np.zeros_like(own)
    for _ in range(20_000):
        start = current - carried
        values, vectors = np.linalg.eigh(start)
        valid = (vectors * np.maximum(values, 0)) @ vectors.T
        carried, current = valid - start, np.where(fixed, own, valid)
        if np.abs(current - valid).max() < 1e-13:
            break
    # The iterate can lie just outside; step towards the blocks alone until it is inside.
    scale = 1 / np.sqrt(np.diag(own))
    lowest = np.linalg.eigvalsh(current * np.outer(scale, scale))[0]
    return basis @ (own + (current - own) / (1 + max(-lowest, 0.0))) @ basis.T
