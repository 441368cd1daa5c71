"""The correlation of all drivers: built from pairs, checked, completed and repaired.

A driver is a Brownian motion, and a component is one equation of the model, such as an asset's.
Each component fixes the correlations among its own drivers, which are a block on the diagonal. The
`[correlation]` table gives pairs between components, and a pair that it leaves out is 0. On
request, such pairs are instead filled in by conditional independence (`complete`), and an
impossible matrix is moved to the nearest valid one by the method of Higham (2002) (`repair`).
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from esg.errors import InputError, unknown, warn
from esg.io.spec import Origin, Rho, Switch
from esg.io.tables.table import TableKeys
from esg.numerics.arrays import Array, Flags
from esg.numerics.completion import largest_determinant

Pair = tuple[str, str, float]  # two drivers and their correlation

# An eigenvalue this far below 0 is rounding. It is a judgement: an eigenvalue of a matrix of n
# drivers is computed to about n times 2e-16, and a model has at most some hundreds of drivers.
TOLERANCE = 1e-12
_SAME_RHO = 1e-9  # a pair that repeats a component's own rho may differ by the rounding of a file
_SHOWN_CHANGE = 5e-7  # a repair lists the changes that show in its six decimals


class CorrelationTable(TableKeys):
    """The `[correlation]` table."""

    pairs: tuple[tuple[str, str, Rho], ...] = Field(
        default=(),
        description="Two drivers and their correlation, for each pair. Other pairs are 0, and a "
        "component's own `rho` stands in its own table.",
    )
    file: str | None = Field(
        default=None, description="A labelled correlation matrix, in place of `pairs`."
    )
    repair: Switch = Field(
        default=False,
        description="Replace an impossible matrix by the nearest valid one that keeps each "
        "component's `rho`, and show every change.",
    )
    complete: Switch = Field(
        default=False,
        description="Fill in the pairs that are not given so that the determinant is largest. A "
        "pair given as 0 stays 0. The pairs are the same at all times: if those for "
        "today's Heston `rho` are impossible after its `changes`, the mean `rho` is "
        "used.",
    )
    # In a manifest, where `pairs` are the resolved ones: those that the user gave.
    requested: tuple[tuple[str, str, Rho], ...] = ()

    def with_pairs(self, pairs: Sequence[Pair]) -> "CorrelationTable":
        """Return the table with these pairs in place of any between the same drivers."""
        if not pairs:
            return self
        replaced = [{first, second} for first, second, _ in pairs]
        kept = [pair for pair in self.pairs if set(pair[:2]) not in replaced]
        return self.replace(pairs=(*kept, *pairs))

    def read(self, drivers: Sequence[str], origin: Origin) -> list[Pair]:
        """Return the pairs as the user gave them, in the table itself or in a matrix file."""
        if self.file is None:
            return list(self.pairs)
        if self.pairs:
            raise InputError("give pairs or file, not both")
        return _matrix_pairs(origin.locate(self.file), self, drivers)

    def resolve(
        self,
        drivers: Sequence[str],
        periods: Sequence[Sequence[Array]],
        independent: Sequence[tuple[str, str]],
        origin: Origin,
    ) -> tuple[tuple[Pair, ...], tuple[Pair, ...]]:
        """Return the pairs of a valid matrix, and those that were asked for if they differ.

        `periods` has the components' own blocks today, and after each change of parameters. The
        `independent` pairs must stay at 0.
        """
        blocks = periods[0]
        asked = cross_pairs(drivers, blocks, self.read(drivers, origin))
        for first, second, value in asked:
            if value and (first, second) in independent:
                raise InputError(
                    f"{second} cannot be correlated with {first}, since corporate bonds are priced "
                    "with the two independent; remove the pair, and correlate credit with assets"
                )
        known = [*asked, *((first, second, 0.0) for first, second in independent)]
        completes = self.complete and not self.requested  # a manifest's pairs are complete already
        pairs = _completed_throughout(drivers, periods, known) if completes else _not_zero(asked)
        matrix = assemble(drivers, blocks, pairs)
        if not is_valid(matrix):
            if not self.repair:
                check(drivers, matrix, _advice(drivers, blocks, known, completes))
            pairs = _repaired(drivers, blocks, pairs, independent)
        requested = tuple(asked) if completes or pairs != _not_zero(asked) else ()
        return tuple(pairs), self.requested or requested


def assemble(drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]) -> Array:
    """Return the matrix with each component's own block on its diagonal, and the pairs off it."""
    matrix = block_diag(np.zeros((0, 0)), *blocks)
    position = {driver: i for i, driver in enumerate(drivers)}
    for first, second, value in pairs:
        i, j = position[first], position[second]
        matrix[i, j] = matrix[j, i] = value
    return matrix


def stated_entries(drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]) -> Flags:
    """Return a matrix that marks the entries which a block or one of these pairs gives."""
    ones = [np.ones_like(block) for block in blocks]
    return assemble(drivers, ones, [(first, second, 1.0) for first, second, _ in pairs]) > 0


def cross_pairs(
    drivers: Sequence[str], blocks: Sequence[Array], pairs: Sequence[Pair]
) -> list[Pair]:
    """Return the pairs between components, in the order of the drivers, after checking each.

    A pair within one component must repeat its own rho, and is then left out.
    """
    own_values, in_block = assemble(drivers, blocks, []), _block_entries(blocks)
    by_position: dict[tuple[int, int], float] = {}
    for first, second, value in pairs:
        for name in (first, second):
            if name not in drivers:
                raise unknown("driver", name, drivers)
        i, j = sorted((drivers.index(first), drivers.index(second)))
        if i == j:
            raise InputError(f"{first} is paired with itself; remove the pair")
        if in_block[i, j] and abs(value - own_values[i, j]) > _SAME_RHO:
            raise InputError(
                f"{first} and {second} have correlation {value:g} here but "
                f"rho = {own_values[i, j]:g} in their own table; make the two agree"
            )
        if by_position.setdefault((i, j), value) != value:
            raise InputError(f"{first} and {second} are given twice, with different values")
    return [
        (drivers[i], drivers[j], value)
        for (i, j), value in sorted(by_position.items())
        if not in_block[i, j]
    ]


def is_valid(matrix: Array) -> bool:
    """Return whether a matrix is positive semi-definite, but for rounding."""
    return len(matrix) == 0 or bool(np.linalg.eigvalsh(matrix)[0] >= -TOLERANCE)


def check(drivers: Sequence[str], matrix: Array, advice: str) -> None:
    """Refuse an impossible matrix, naming a set of drivers from which none can be spared."""
    if is_valid(matrix):
        return
    at_fault = list(range(len(drivers)))
    # Try first to spare the drivers that weigh least in the direction of negative variance.
    for spared in np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0])):
        others = [i for i in at_fault if i != spared]
        if not is_valid(matrix[np.ix_(others, others)]):
            at_fault = others
    values = "; ".join(
        f"{drivers[at_fault[i]]} with {drivers[at_fault[j]]} {matrix[at_fault[i], at_fault[j]]:g}"
        for i, j in _above_diagonal(len(at_fault))
    )
    raise InputError(
        f"the correlations of {', '.join(drivers[i] for i in at_fault)} are impossible together, "
        f"as the matrix is not positive semi-definite ({values}); {advice}"
    )


def _advice(
    drivers: Sequence[str], blocks: Sequence[Array], known: list[Pair], completed: bool
) -> str:
    """Return what to do about an impossible matrix. Completion is named only if it would help."""
    advice = "change them, or set repair = true to use the nearest valid matrix"
    if completed or not is_valid(assemble(drivers, blocks, _completed(drivers, blocks, known))):
        return advice
    return (
        "pairs that are not given count as 0, so set complete = true to fill those in and keep "
        f"yours; or {advice}"
    )


def _matrix_pairs(path: Path, keys: CorrelationTable, drivers: Sequence[str]) -> list[Pair]:
    """Return the pairs in a matrix file. A blank cell, which `complete` allows, gives none."""
    from esg.io.tables.shapes.matrix import read_correlation_matrix  # slow to import

    labels, matrix = read_correlation_matrix(path, drivers, keys=keys, keep_blanks=keys.complete)
    pairs = [(labels[i], labels[j], float(matrix[i, j])) for i, j in _above_diagonal(len(labels))]
    return [pair for pair in pairs if not np.isnan(pair[2])]


def _above_diagonal(size: int) -> list[tuple[int, int]]:
    """Return (row, column) of each entry above the diagonal, column by column."""
    return [(i, j) for j in range(size) for i in range(j)]


def _block_entries(blocks: Sequence[Array]) -> Flags:
    """Return a matrix that marks the entries within the components' own blocks."""
    return block_diag(np.zeros((0, 0)), *(np.ones_like(block) for block in blocks)) > 0


def _not_zero(pairs: Sequence[Pair]) -> list[Pair]:
    return [pair for pair in pairs if pair[2]]


def _pairs_of(drivers: Sequence[str], matrix: Array, fixed: Flags) -> list[Pair]:
    """Return the entries of a computed matrix as pairs, but for the fixed ones and those of 0."""
    # Only rounding can leave an entry just off 0, or take it past ±1.
    entries = np.argwhere(np.triu(~fixed & (np.abs(matrix) > 1e-15))).tolist()
    return [(drivers[i], drivers[j], float(np.clip(matrix[i, j], -1, 1))) for i, j in entries]


def _completed(drivers: Sequence[str], blocks: Sequence[Array], known: list[Pair]) -> list[Pair]:
    """Return the known pairs, and the others as conditional independence gives them.

    That is the completion with the largest determinant, which is valid if any completion is.
    """
    stated = stated_entries(drivers, blocks, known)
    matrix = largest_determinant(assemble(drivers, blocks, known), stated)
    return _pairs_of(drivers, matrix, _block_entries(blocks))


def _completed_throughout(
    drivers: Sequence[str], periods: Sequence[Sequence[Array]], known: list[Pair]
) -> list[Pair]:
    """Return completed pairs that are valid in every period, if such are found.

    A pair holds at all times, while a component's rho may change. Where the completion for today's
    blocks fails later, the one for the mean of each block is tried.
    """

    def always_valid(pairs: list[Pair]) -> bool:
        return all(is_valid(assemble(drivers, blocks, pairs)) for blocks in periods)

    for_today = _completed(drivers, periods[0], known)
    if len(periods) == 1 or always_valid(for_today):
        return for_today
    mean_blocks = [np.mean(blocks, axis=0) for blocks in zip(*periods, strict=True)]
    for_means = _completed(drivers, mean_blocks, known)
    return for_means if always_valid(for_means) else for_today


def _repaired(
    drivers: Sequence[str],
    blocks: Sequence[Array],
    pairs: Sequence[Pair],
    independent: Sequence[tuple[str, str]],
) -> list[Pair]:
    """Return the pairs of the nearest valid matrix with the same blocks, and warn of changes."""
    given = assemble(drivers, blocks, pairs)
    marks = [(first, second, 1.0) for first, second in independent]
    zeros = assemble(drivers, [0 * block for block in blocks], marks) > 0
    nearest, fixed = _nearest(given, blocks, zeros), _block_entries(blocks) | zeros
    changes = "".join(
        f"\n  {drivers[i]} with {drivers[j]}: {given[i, j]:g} -> {nearest[i, j]:.6f}"
        for i, j in _above_diagonal(len(drivers))
        if not fixed[i, j] and abs(nearest[i, j] - given[i, j]) >= _SHOWN_CHANGE
    )
    warn(f"the correlation matrix was impossible, and is repaired to the nearest one:{changes}")
    return _pairs_of(drivers, nearest, fixed)


def _nearest(given: Array, blocks: Sequence[Array], zeros: Flags) -> Array:
    """Return the valid matrix nearest in the Frobenius norm that keeps the blocks and the zeros.

    The method is alternating projections, with a correction carried between them (Higham 2002).
    """
    # Work in the range of the blocks: with rho = ±1 the projections would otherwise crawl.
    spans = [vectors[:, values > TOLERANCE] for values, vectors in map(np.linalg.eigh, blocks)]
    reduced = [span.T @ block @ span for span, block in zip(spans, blocks, strict=True)]
    basis, blocks_alone = block_diag(*spans), block_diag(*reduced)
    # The zeros lie between whole components, so they are zeros in this basis too.
    fixed = _block_entries(reduced) | (np.abs(basis.T) @ zeros @ np.abs(basis) > 0)
    current, correction = basis.T @ given @ basis, np.zeros_like(blocks_alone)
    for _ in range(20_000):
        start = current - correction
        values, vectors = np.linalg.eigh(start)
        valid = (vectors * np.maximum(values, 0)) @ vectors.T
        correction, current = valid - start, np.where(fixed, blocks_alone, valid)
        if np.abs(current - valid).max() < 1e-13:  # a tenth of TOLERANCE
            break
    # The iterate can lie just outside; step towards the blocks alone until it is inside.
    scale = 1 / np.sqrt(np.diag(blocks_alone))
    lowest = np.linalg.eigvalsh(current * np.outer(scale, scale))[0]
    return basis @ (blocks_alone + (current - blocks_alone) / (1 + max(-lowest, 0.0))) @ basis.T
