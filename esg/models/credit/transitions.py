"""A one-year rating transition matrix as agencies publish it, and the generator made from it."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, warn
from esg.io.spec import NonNegative, Origin, Spec, as_table
from esg.numerics.arrays import Array

MAX_RATINGS = 30
ROUNDING = 0.01  # a row that misses 1 by more is a mistake
_WITHDRAWN = re.compile(
    r"n\.?r\.?|w\.?r\.?|wd|not rated|withdrawn.*|rating withdrawn|unrated", re.I
)
_DEFAULT = re.compile(r"d|sd|d/sd|sd/d|def.*", re.I)


class _Inline(Spec):
    ratings: tuple[str, ...]  # the labels of the columns; the rows are in the same order
    matrix: tuple[tuple[NonNegative, ...], ...]


class Transitions(Spec):
    """Rows that add up to 1, for the ratings before default, which is the last column."""

    ratings: tuple[str, ...] = Field(min_length=1, max_length=MAX_RATINGS)
    matrix: tuple[tuple[NonNegative, ...], ...]
    changes: tuple[str, ...]  # what was done to the published figures, in words

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [len(row) for row in self.matrix] != [len(self.ratings) + 1] * len(self.ratings):
            raise InputError("matrix needs a row for each rating, with one more entry for default")
        return self

    def generator(self) -> Array:
        """[rating, rating or default]: the logarithm, with negative rates set to 0."""
        return with_diagonal(np.maximum(_logarithm(np.array(self.matrix)), 0.0))

    @classmethod
    def published(cls, down: Sequence[str], across: Sequence[str], values: Array) -> "Transitions":
        """From labelled figures, in decimals or percent, with or without NR and a default row."""
        states = [label for label in across if not _WITHDRAWN.fullmatch(label)]
        ratings = _ratings(down, across, states)
        sums = values.sum(axis=1)
        if in_percent := bool(np.median(sums) > 10):
            values, sums = values / 100, sums / 100
        for label, total in zip(down, sums, strict=True):
            if abs(total - 1) > ROUNDING and (total or label in ratings):
                raise InputError(
                    f"the row of {label} adds up to {total * (100 if in_percent else 1):.6g}, "
                    "far from 1 (or 100); give each rating's chances over one year along its row, "
                    "with a column NR for withdrawn ratings"
                )
        columns, default = [across.index(label) for label in states], states[-1]
        if default in down and values[down.index(default), columns[:-1]].any():
            raise InputError(f"{default} comes last and so is default, but its row leaves it")
        rows = [down.index(label) for label in ratings]
        matrix, sums = values[np.ix_(rows, columns)], sums[rows]
        if not (rated := matrix.sum(axis=1)).all():
            raise InputError(f"all of {ratings[int(rated.argmin())]} is withdrawn; remove it")
        matrix = matrix / rated[:, None]
        changes = []
        if (withdrawn := (sums - rated).max()) > 1e-12:
            changes.append(
                f"withdrawn ratings, up to {withdrawn:.2%} of a row, are spread pro rata"
            )
        if (missed := np.abs(sums - 1).max()) > 1e-9:
            changes.append(f"rows that missed 1 by up to {missed:.2%} are scaled to it")
        changes += _negative_rates(ratings, states, matrix)
        return cls.parse({"ratings": ratings, "matrix": matrix.tolist(), "changes": changes})


def with_diagonal(rates: Array) -> Array:
    """The diagonal that makes each row add up to 0."""
    own = np.eye(len(rates), len(rates) + 1) > 0
    return np.where(own, -np.where(own, 0.0, rates).sum(axis=1, keepdims=True), rates)


def _ratings(down: Sequence[str], across: Sequence[str], states: list[str]) -> list[str]:
    for labels in (down, across):
        if len(set(labels)) < len(labels) or not all(labels):
            raise InputError("a rating is named twice, or not at all; give each its own label")
    if len(states) < 2:
        raise InputError("give a column for each rating, and last one for default")
    ratings = states[:-1]
    for label in filter(_DEFAULT.fullmatch, ratings):
        raise InputError(f"{label} looks like default, which must come last; move its column")
    for label in down:
        if label not in states and not _WITHDRAWN.fullmatch(label):
            raise InputError(f"the rating {label} has a row but no column; make the labels agree")
    for label in ratings:
        if label not in down:
            raise InputError(f"the rating {label} has a column but no row; only default may")
    return ratings


def _logarithm(matrix: Array) -> Array:
    from scipy.linalg import logm

    whole = np.vstack([matrix, np.eye(len(matrix) + 1)[-1]])
    values = np.linalg.eigvals(whole)
    if ((np.abs(values.imag) < 1e-9) & (values.real < 1e-9)).any():
        raise InputError(
            "this matrix has no logarithm, so no steady migration gives it; check that it is for "
            "one year, with its rows and columns in the same order"
        )
    return np.asarray(logm(whole)).real[:-1]


def _negative_rates(ratings: list[str], states: list[str], matrix: Array) -> list[str]:
    from scipy.linalg import expm

    rates = _logarithm(matrix)
    negative = np.argwhere((rates < -1e-12) & (np.eye(len(ratings), len(states)) == 0))
    if not len(negative):
        return []
    generator = np.vstack([with_diagonal(np.maximum(rates, 0.0)), np.zeros(len(states))])
    moved = np.abs(expm(generator)[:-1] - matrix).max()
    named = ", ".join(f"{ratings[i]} to {states[j]} {rates[i, j]:.2g}" for i, j in negative)
    return [
        f"the negative rates of its logarithm are set to 0 ({named}), which moves no chance over "
        f"one year by more than {moved:.3%}"
    ]


def resolve_transitions(value: Any, origin: Origin) -> Any:
    if isinstance(value, Transitions) or (isinstance(value, Mapping) and "changes" in value):
        return value  # resolved already, as in a manifest
    keys = {"file": value} if isinstance(value, str) else as_table(value)
    if "matrix" in keys or "ratings" in keys:
        given = _Inline.parse(keys)
        labels, rows = given.ratings, len(given.matrix)
        if {len(row) for row in given.matrix} != {len(labels)} or rows > len(labels):
            raise InputError("give each row of matrix an entry for each of ratings, default last")
        found = Transitions.published(labels[:rows], labels, np.array(given.matrix))
    else:
        from esg.market.ratings import read_transitions

        found = read_transitions(keys, origin, Transitions.published)
    if found.changes:
        warn(f"the transition matrix is changed to get a generator: {'; '.join(found.changes)}")
    return found


def _resolve(value: Any, info: ValidationInfo) -> Any:
    return resolve_transitions(value, Origin.of(info))


TransitionsField = Annotated[Transitions, BeforeValidator(_resolve)]
