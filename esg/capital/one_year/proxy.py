"""Least squares on the state at year 1, with terms chosen by the Bayesian information criterion.

Every state enters linearly. Then, one at a time, comes the term that explains most: a bend in one
state, or an earlier term times a state. A bend is a smooth hinge, which stays straight in the tails
where a high power would swing. The best linear mix of the states counts as one more state, since a
guarantee on a fund depends on just such a mix.

Each fit has a rival with a few more terms than the criterion accepts. The rival, with its
coefficients drawn from their noise, gives other shapes that the same data would support.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags

MAX_ADDED = 48
ALTERNATIVES = 32  # shapes that are tried, which gives their root mean square to about a quarter
RIVAL_TERMS = 4  # chosen on the butterfly of the benchmark, and judged on its other books
MAX_CURVED = 12  # the states that may enter other than linearly
MAX_DEGREE = 4
KNOTS = (0.001, 0.004, 0.015, 0.05, 0.13, 0.28, 0.5, 0.72, 0.87, 0.95, 0.985, 0.996, 0.999)
_CHUNK = 8192
_NEW = 1e-9  # the share of a column's square that must lie outside those before it


class Term(NamedTuple):
    """An earlier term times a state; with a width, times a hinge that opens to that side."""

    parent: int  # counted from the constant, which is 0
    state: int
    knot: float = 0.0
    width: float = 0.0

    def factor(self, states: Array) -> Array:
        x = states[self.state]
        return np.logaddexp(0.0, (x - self.knot) / self.width) if self.width else x


@dataclass(frozen=True)
class _Fitted:
    centre: Array
    scale: Array
    mix: Array
    terms: tuple[Term, ...]
    coefficients: Array  # of the constant and then each term
    covariance: Array  # of those
    draws: Array  # [coefficient, alternative]

    def __call__(self, states: Array) -> Array:
        """From states[state, path]."""
        found = np.zeros(states.shape[1])
        for start in range(0, len(found), _CHUNK):
            some = slice(start, start + _CHUNK)
            # Not a matrix product, whose last bits depend on the number of threads.
            for weight, row in zip(self.coefficients, self._design(states[:, some]), strict=True):
                found[some] += weight * row
        return found

    def _design(self, states: Array) -> list[Array]:
        x = _standardised(states, self.centre, self.scale, self.mix)
        rows: list[Array] = [np.ones(states.shape[1])]
        for term in self.terms:
            rows.append(rows[term.parent] * term.factor(x))
        return rows

    def drawn(self, states: Array) -> Array:
        """[draw, path]: its values with coefficients that are drawn from their own noise."""
        return np.einsum("td,tp->dp", self.draws, self._design(states))

    def noise(self, states: Array) -> float:
        """The standard error of the differences between its values at these states."""
        rows = np.array(self._design(states))
        rows -= rows.mean(axis=1, keepdims=True)
        return math.sqrt(max(float((self.covariance @ rows * rows).sum(axis=0).mean()), 0.0))


@dataclass(frozen=True)
class Proxy:
    """The sum of fits to parts of a book. One part's noise then hides no shape in another."""

    parts: tuple[_Fitted, ...]
    rivals: tuple[_Fitted, ...]

    @classmethod
    def fit(
        cls,
        states: Array,
        values: Array,
        weights: Array,
        population: Array,
        read: Flags,
        random: np.random.Generator,
    ) -> "Proxy":
        """Of values[part, path], each on the states that read[part] marks.

        `population` is a plain sample of the states, which says where the knots belong.
        """
        pairs = zip(values, read, strict=True)
        fits = [_fit(states, own, weights, population, used, random) for own, used in pairs]
        parts, rivals = zip(*fits, strict=True)
        return cls(parts, rivals)

    @property
    def terms(self) -> int:
        return sum(len(part.coefficients) for part in self.parts)

    def __call__(self, states: Array) -> Array:
        return np.sum([part(states) for part in self.parts], axis=0)

    def noise(self, states: Array) -> float:
        return math.hypot(*(part.noise(states) for part in self.parts))

    def alternatives(self, states: Array) -> Array:
        """[alternative, path]: values at these states that the data support about as well."""
        return np.sum([rival.drawn(states) for rival in self.rivals], axis=0)


def _standardised(states: Array, centre: Array, scale: Array, mix: Array) -> Array:
    x = (states - centre[:, None]) * scale[:, None]
    return np.vstack([x, (x * mix[:, None]).sum(axis=0)])


def standard(population: Array) -> tuple[Array, Array]:
    """Each state's mean, and 1 over its deviation; 0 for one that varies by rounding alone."""
    centre, deviation = population.mean(axis=1), np.array([row.std() for row in population])
    varies = deviation > 1e-10 * np.maximum(np.abs(centre), 1e-3)
    return centre, np.divide(1, deviation, out=np.zeros(len(centre)), where=varies)


def _fit(
    states: Array,
    values: Array,
    weights: Array,
    population: Array,
    used: Flags,
    random: np.random.Generator,
) -> tuple[_Fitted, _Fitted]:
    """The fit that the criterion chooses, and its rival."""
    (centre, scale), root = standard(population), np.sqrt(weights)
    scale *= used
    plain = _standardised(states, centre, scale, np.zeros(len(centre)))[:-1]
    design = np.vstack([np.ones(len(values)), plain]) * root
    linear = np.linalg.lstsq(design.T, values * root, rcond=1e-7)[0]
    spread = _standardised(population, centre, scale, linear[1:])
    size = float(spread[-1].std()) or 1.0
    mix, spread[-1] = linear[1:] / size, spread[-1] / size

    left = values * root - linear @ design
    squares = (plain**2 - (plain**2).mean(axis=1, keepdims=True)) * root
    bends = np.abs(squares @ left) / np.maximum((squares**2).sum(axis=1), 1e-300)
    ranked = np.argsort(-np.abs(linear[1:]) - 2 * bends, kind="stable")
    curved = [len(centre), *[int(j) for j in ranked if scale[j]][:MAX_CURVED]]

    search = _Search(_standardised(states, centre, scale, mix), values, root, curved)
    for state in range(len(centre)):
        search.add(Term(0, state))
    search.offer([Term(0, len(centre))] + [t for j in curved for t in _hinges(j, spread[j])])
    jolts = random.standard_normal((len(values), ALTERNATIVES))
    # The criterion n ln(RSS) + terms · ln n falls only for a gain of this share.
    search.grow(MAX_ADDED, least_gain=-math.expm1(-math.log(len(values)) / len(values)))
    chosen = _Fitted(centre, scale, mix, tuple(search.terms), *search.solve(jolts))
    search.grow(RIVAL_TERMS, least_gain=0.0)
    return chosen, _Fitted(centre, scale, mix, tuple(search.terms), *search.solve(jolts))


def _hinges(state: int, population: Array) -> list[Term]:
    knots = np.unique(np.quantile(population, KNOTS))
    if len(knots) < 3:
        return []
    widths = np.gradient(knots) / 2 * np.where(knots < np.median(knots), -1, 1)
    return [Term(0, state, *one) for one in zip(knots.tolist(), widths.tolist(), strict=True)]


class _Search:
    """Forward selection. Each candidate keeps the square of what the chosen terms leave of it."""

    def __init__(self, states: Array, values: Array, root: Array, curved: list[int]) -> None:
        self.states, self.curved, self.target = states, curved, values * root
        self.terms: list[Term] = []
        self.columns, self.degrees = [root], [0]
        self.basis = root[None] / np.linalg.norm(root)
        self.left = self.target - self.basis[0] * (self.basis[0] @ self.target)
        self.offers: list[tuple[list[Term], Array, Array]] = []

    def _column(self, term: Term) -> Array:
        return self.columns[term.parent] * term.factor(self.states)

    def offer(self, terms: list[Term]) -> None:
        columns = np.array([self._column(term) for term in terms])
        columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-300)
        outside = (columns**2).sum(axis=1) - ((columns @ self.basis.T) ** 2).sum(axis=1)
        self.offers.append((terms, columns, outside))

    def add(self, term: Term) -> None:
        new = column = self._column(term)
        for _ in range(2):  # once leaves rounding that matters among terms so alike
            new = new - (self.basis @ new) @ self.basis
        if new @ new <= _NEW / 2 * (column @ column):
            return
        new /= np.linalg.norm(new)
        self.basis, self.left = np.vstack([self.basis, new]), self.left - new * (new @ self.left)
        for _, columns, outside in self.offers:
            outside -= (columns @ new) ** 2
        self.terms.append(term)
        self.columns.append(column)
        self.degrees.append(self.degrees[term.parent] + 1)
        if self.degrees[-1] < MAX_DEGREE and term.state in self.curved:
            self.offer([Term(len(self.terms), state) for state in self.curved])

    def grow(self, most: int, least_gain: float) -> None:
        """Add the best terms, while each explains more than this share of what is left."""
        rounding = 1e-20 * (self.target @ self.target)
        for _ in range(most):
            best, chosen = 0.0, None
            for terms, columns, outside in self.offers:
                gains = (columns @ self.left) ** 2 / np.where(outside > _NEW, outside, np.inf)
                if gains.max() > best:
                    best, chosen = gains.max(), terms[gains.argmax()]
            if chosen is None or best <= max(least_gain * (self.left @ self.left), rounding):
                return
            self.add(chosen)

    def solve(self, jolts: Array) -> tuple[Array, Array, Array]:
        """The coefficients, their covariance for noise that differs by state, and draws of them.

        Each draw multiplies the residuals by a column of standard normal `jolts`: a wild bootstrap.
        """
        weights = np.linalg.solve(self.basis @ np.transpose(self.columns), self.basis)
        misses = weights * self.left
        coefficients = weights @ self.target
        return coefficients, misses @ misses.T, coefficients[:, None] + misses @ jolts
