"""A one-year rating transition matrix as agencies publish it, and the generator made from it.

Published matrices have a column for withdrawn ratings, rows that miss 1 by rounding, and often a
logarithm with small negative rates. Each is mended, and each change is recorded in words, so that
a warning and the reports can say what was done.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, warn
from esg.io.spec import NonNegative, Origin, Positive, Spec, as_table
from esg.io.tables.hints import setting
from esg.numerics.arrays import Array

MAX_RATINGS = 30
# A row that misses 1 by more is a mistake. It is a judgement: some twenty figures, each rounded to
# a tenth of a percent, can miss by this much at worst.
ROUNDING = 0.01
_WITHDRAWN = re.compile(
    r"[nw][./]?r\.?|w/?d|(not|no|un)[ _-]?rat(ed|ings?)|(ratings?[ _-])?withdraw.*", re.I
)
_DEFAULT = re.compile(r"d|sd|d/sd|sd/d|def.*", re.I)


class _Inline(Spec):
    """A published matrix that stands in the model file itself."""

    ratings: tuple[str, ...] = Field(
        description="The labels of the columns, with default last. The rows are in the same order."
    )
    matrix: tuple[tuple[NonNegative, ...], ...] = Field(
        description="The transition probabilities, with a row for each rating at the start."
    )
    years: Positive = Field(default=1.0, description="The time that the matrix spans.")


class Transitions(Spec):
    """The chances over one year, with a row for each rating and a last column for default.

    Each row adds up to 1.
    """

    ratings: tuple[str, ...] = Field(min_length=1, max_length=MAX_RATINGS)
    matrix: tuple[tuple[NonNegative, ...], ...]
    changes: tuple[str, ...]  # what was done to the published figures, in words

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [len(row) for row in self.matrix] != [len(self.ratings) + 1] * len(self.ratings):
            raise InputError("matrix needs a row for each rating, with one more entry for default")
        return self

    def generator(self) -> Array:
        """Return the logarithm with negative rates set to 0, as [rating, rating or default]."""
        return with_diagonal(np.maximum(_logarithm(np.array(self.matrix)), 0.0))

    @classmethod
    def published(
        cls, down: Sequence[str], across: Sequence[str], values: Array, years: float = 1.0
    ) -> "Transitions":
        """Return the transitions in a table whose rows have the labels `down`, columns `across`.

        The figures may be decimals or percentages. A column for withdrawn ratings and a row for
        default are optional. A table that spans other than one year is converted by its generator.
        """
        states = [label for label in across if not _WITHDRAWN.fullmatch(label)]
        ratings = _checked_ratings(down, across, states)
        sums = values.sum(axis=1)
        # Rows add up to about 1 in decimals and 100 in percent, so 10 tells the two apart.
        whole = 100 if np.median(sums) > 10 else 1
        values, sums = values / whole, sums / whole
        for label, total in zip(down, sums, strict=True):
            if abs(total - 1) > ROUNDING and (total or label in ratings):
                raise InputError(
                    f"the row of {label} adds up to {total * whole:.6g}, "
                    "far from 1 (or 100); give each rating's chances over one year along its row, "
                    "with a column NR for withdrawn ratings"
                )
        columns, default = [across.index(label) for label in states], states[-1]
        if default in down and values[down.index(default), columns[:-1]].any():
            raise InputError(f"{default} comes last and so is default, but its row leaves it")
        rows = [down.index(label) for label in ratings]
        matrix, sums = values[np.ix_(rows, columns)], sums[rows]
        rated = matrix.sum(axis=1)
        if not rated.all():
            raise InputError(f"all of {ratings[int(rated.argmin())]} is withdrawn; remove it")
        matrix = matrix / rated[:, None]
        changes = _describe_scaling(sums, rated)
        if years == 1:
            changes += _describe_negative_rates(states, matrix)
        else:
            rates = _logarithm(matrix) / years
            changes.append(f"the matrix for {years:g} years is converted to one year")
            changes += _describe_negative_rates(states, _over_one_year(rates))
            # Only rounding can leave a chance below 0 here.
            matrix = np.maximum(_over_one_year(with_diagonal(np.maximum(rates, 0.0))), 0.0)
        return cls.parse({"ratings": ratings, "matrix": matrix.tolist(), "changes": changes})


def with_diagonal(rates: Array) -> Array:
    """Return rates[rating, rating or default] with the diagonal that makes each row add up to 0."""
    diagonal = np.eye(len(rates), len(rates) + 1) > 0
    return np.where(diagonal, -np.where(diagonal, 0.0, rates).sum(axis=1, keepdims=True), rates)


def resolve_transitions(value: Any, origin: Origin) -> Any:
    """Return the transitions that the key `transitions` gives, and warn of any change to them.

    The key holds a file's name, a table with `file`, or a table with `ratings` and `matrix`. A
    value that is resolved already, as in a manifest, is returned as it is.
    """
    if isinstance(value, Transitions) or (isinstance(value, Mapping) and "changes" in value):
        return value
    keys = {"file": value} if isinstance(value, str) else as_table(value)
    if "matrix" in keys or "ratings" in keys:
        given = _Inline.parse(keys)
        labels, rows = given.ratings, len(given.matrix)
        if {len(row) for row in given.matrix} != {len(labels)} or rows > len(labels):
            raise InputError("give each row of matrix an entry for each of ratings, default last")
        transitions = Transitions.published(
            labels[:rows], labels, np.array(given.matrix), given.years
        )
    else:
        from esg.market.ratings import read_transitions  # slow to import

        transitions = read_transitions(keys, origin, Transitions.published)
    if transitions.changes:
        changes = "; ".join(transitions.changes)
        warn(f"the transition matrix is changed to get a generator: {changes}")
    return transitions


def _checked_ratings(down: Sequence[str], across: Sequence[str], states: list[str]) -> list[str]:
    """Return the ratings, which are all the states but the last, if rows and columns agree."""
    for labels in (down, across):
        if len(set(labels)) < len(labels) or not all(labels):
            raise InputError("a rating is named twice, or not at all; give each its own label")
    if len(states) < 2:
        raise InputError("give a column for each rating, and last one for default")
    ratings = states[:-1]
    for label, following in pairwise(states):
        if _DEFAULT.fullmatch(label):
            if following not in down:
                raise InputError(f"{following} follows default; {_withdrawn_hint(following)}")
            raise InputError(f"{label} looks like default, which must come last; move its column")
    for label in down:
        if label not in states and not _WITHDRAWN.fullmatch(label):
            raise InputError(f"the rating {label} has a row but no column; make the labels agree")
    for label in ratings:
        if label not in down:
            problem = f"the rating {label} has a column but no row; only default may"
            hint = _withdrawn_hint(label if _DEFAULT.fullmatch(states[-1]) else "HEADER")
            raise InputError(f"{problem}, and {hint}")
    return ratings


def _withdrawn_hint(label: str) -> str:
    """Return how to declare that the column with this label holds withdrawn ratings."""
    renaming = setting("columns", {"NR": label})
    return f"a column of withdrawn ratings must be called NR (for a file, set {renaming})"


def _over_one_year(rates: Array) -> Array:
    """Return the chances [rating, rating or default] that these rates give over one year."""
    from scipy.linalg import expm  # slow to import

    return expm(np.vstack([rates, np.zeros(len(rates) + 1)]))[:-1]


def _logarithm(matrix: Array) -> Array:
    """Return the logarithm of matrix[rating, rating or default], where default is never left."""
    from scipy.linalg import logm  # slow to import

    square = np.vstack([matrix, np.eye(len(matrix) + 1)[-1]])
    values = np.linalg.eigvals(square)
    # An eigenvalue on the negative real axis, to within rounding, has no real logarithm.
    if ((np.abs(values.imag) < 1e-9) & (values.real < 1e-9)).any():
        raise InputError(
            "this matrix has no logarithm, so no steady migration gives it; check that it is for "
            "one year, with its rows and columns in the same order"
        )
    return np.asarray(logm(square)).real[:-1]


def _describe_scaling(sums: Array, rated: Array) -> list[str]:
    """Return what scaling the rows to 1 changed, beyond floating-point rounding.

    `sums` are the rows' published totals, and `rated` their totals without withdrawn ratings.
    """
    withdrawn, missed = (sums - rated).max(), np.abs(sums - 1).max()
    changes = []
    if withdrawn > 1e-12:
        changes.append(f"withdrawn ratings, up to {withdrawn:.2%} of a row, are spread pro rata")
    if missed > 1e-9:
        changes.append(f"rows that missed 1 by up to {missed:.2%} are scaled to it")
    return changes


def _describe_negative_rates(states: list[str], matrix: Array) -> list[str]:
    """Return a sentence on the negative rates that the generator sets to 0, if there are any."""
    rates = _logarithm(matrix)
    negative = np.argwhere((rates < -1e-12) & (np.eye(*rates.shape) == 0))
    if not len(negative):
        return []
    moved = np.abs(_over_one_year(with_diagonal(np.maximum(rates, 0.0))) - matrix).max()
    named = ", ".join(f"{states[i]} to {states[j]} {rates[i, j]:.2g}" for i, j in negative)
    return [
        f"the negative rates of its logarithm are set to 0 ({named}), which moves no chance over "
        f"one year by more than {moved:.3%}"
    ]


def _resolve(value: Any, info: ValidationInfo) -> Any:
    return resolve_transitions(value, Origin.of(info))


TransitionsField = Annotated[Transitions, BeforeValidator(_resolve)]
