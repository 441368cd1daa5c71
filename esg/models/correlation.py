"""The correlation of all drivers: built from pairs, checked, and repaired on request."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from esg.errors import InputError, unknown, warn
from esg.numerics.arrays import Array
from esg.spec import Origin, Rho, Spec, Switch

Pair = tuple[str, str, float]
TOLERANCE = 1e-12  # an eigenvalue this far below 0 is rounding


class CorrelationTable(Spec):
    """The `[correlation]` table."""

    pairs: tuple[tuple[str, str, Rho], ...] = ()
    file: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    repair: Switch = False
    requested: tuple[tuple[str, str, Rho], ...] = ()  # in a manifest: the pairs before a repair

    def read(self, drivers: Sequence[str], origin: Origin) -> list[Pair]:
        if self.file is None:
            return list(self.pairs)
        if self.pairs:
            raise InputError("give pairs or file, not both")
        return _matrix_pairs(origin.locate(self.file), self, drivers)


def _matrix_pairs(path: Path, keys: CorrelationTable, drivers: Sequence[str]) -> list[Pair]:
    from esg.tables.matrix import read_correlation_matrix

    labels, matrix = read_correlation_matrix(path, drivers, keys.sheet, encoding=keys.encoding)
    return [(labels[i], labels[j], float(matrix[i, j])) for j, i in _below(len(labels))]


def _below(size: int) -> list[tuple[int, int]]:
    return [(j, i) for j in range(size) for i in range(j)]


def assemble(drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]) -> Array:
    """The matrix with each component's own block on its diagonal, and the pairs off it."""
    matrix = block_diag(np.zeros((0, 0)), *blocks)
    for first, second, value in pairs:
        i, j = drivers.index(first), drivers.index(second)
        matrix[i, j] = matrix[j, i] = value
    return matrix


def cross_pairs(
    drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]
) -> list[Pair]:
    """The non-zero pairs between components, after checking every pair given."""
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
        if value and not fixed[i, j]
    ]


def _own_entries(blocks: Sequence[Array]) -> Array:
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


def repair(drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs of the nearest valid matrix that keeps each component's own rho."""
    given = assemble(drivers, blocks, pairs)
    nearest, fixed = _nearest(given, blocks), _own_entries(blocks)
    free = [(i, j) for j, i in _below(len(drivers)) if not fixed[i, j]]
    changes = "".join(
        f"\n  {drivers[i]} with {drivers[j]}: {given[i, j]:g} -> {nearest[i, j]:.6f}"
        for i, j in free
        if abs(nearest[i, j] - given[i, j]) >= 5e-7
    )
    warn(f"the correlation matrix was impossible, and is repaired to the nearest one:{changes}")
    return [
        (drivers[i], drivers[j], float(np.clip(nearest[i, j], -1, 1)))
        for i, j in sorted(free)
        if abs(nearest[i, j]) > 1e-15
    ]


def _nearest(given: Array, blocks: Sequence[Array]) -> Array:
    """Higham's alternating projections (2002) in the Frobenius norm, with the blocks fixed."""
    # Work in the range of the blocks: with rho = ±1 the projections would otherwise crawl.
    spans = [vectors[:, values > TOLERANCE] for values, vectors in map(np.linalg.eigh, blocks)]
    reduced = [span.T @ block @ span for span, block in zip(spans, blocks, strict=True)]
    basis, own, fixed = block_diag(*spans), block_diag(*reduced), _own_entries(reduced)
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
