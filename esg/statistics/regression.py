"""The proxy functions of least-squares Monte Carlo (LSMC): noisy values regressed on a state.

The terms are chosen by forward selection, under the Bayesian information criterion. Every state
variable enters linearly. Then, one at a time, comes the term that explains most: a bend in one
variable, or an earlier term times a variable. A bend is a smooth hinge, which stays straight in the
tails where a high power would swing. The best linear mix of the variables counts as one more of
them, since a guarantee on a fund depends on just such a mix.

Each fit has a rival with a few more terms than the criterion accepts. The rival, with its
coefficients drawn from their noise, gives other shapes that the same data would support.

A rule of early exercise needs a fit at each of many dates, and one that moves smoothly with the
model. So it takes the fixed terms of `Splines`, and has no search.

An array named `states` is [state variable, path].
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags

ALTERNATIVES = 32  # shapes that are tried, which gives their root mean square to about a quarter
RIVAL_TERMS = 4  # chosen on the butterfly of the capital benchmark, and judged on its other books
# These limits are judgements that bound the time of a search, which grows with each of them.
MAX_ADDED = 48  # terms beyond the linear ones
MAX_CURVED = 12  # state variables that may enter other than linearly
MAX_DEGREE = 4  # factors in one term
# The quantiles of a variable at which it may bend. They crowd in the tails, where capital is read.
KNOTS = (0.001, 0.004, 0.015, 0.05, 0.13, 0.28, 0.5, 0.72, 0.87, 0.95, 0.985, 0.996, 0.999)
# The most bends of `Splines`, and the paths that each needs. More follow a sharp boundary of
# exercise better, and cost time and noise. Both were chosen on a Bermudan put.
MOST_BENDS = 10
PATHS_PER_BEND = 250
_CHUNK = 8192  # paths that are evaluated at once, to bound the memory of their terms
# The rest tell rounding (1e-16) from signal, each with a wide margin on both sides.
_NEW_SHARE = 1e-9  # the share of a column's square that must lie outside the columns before it
_COLLINEAR = 1e-7  # the least singular value of the linear fit that counts, over the greatest
_CONSTANT = 1e-10  # a variable that deviates by less than this share of its size is constant
_LEAST_SIZE = 1e-3  # the size that this assumes for a variable whose mean is near 0
_NO_GAIN = 1e-20  # a share of the values' sum of squares that is not worth a term
_TINY = 1e-300  # keeps a column of zeros from being divided by 0


class Term(NamedTuple):
    """An earlier term times a state variable, or times a smooth hinge in that variable."""

    parent: int  # the earlier term, counted from the constant, which is 0
    state: int
    knot: float = 0.0
    width: float = 0.0  # of the hinge, which rises to the side of its sign; 0 for no hinge

    def factor(self, states: Array) -> Array:
        """Return, by path, what the parent is multiplied by. The states are standardised."""
        variable = states[self.state]
        if not self.width:
            return variable
        return np.logaddexp(0.0, (variable - self.knot) / self.width)


class _Scaling(NamedTuple):
    """How state variables are standardised, and mixed into one more. All is by variable."""

    centre: Array
    scale: Array
    mix: Array

    def applied_to(self, states: Array) -> Array:
        """Return the standardised states, with their mix as a last row."""
        scaled = (states - self.centre[:, None]) * self.scale[:, None]
        return np.vstack([scaled, (scaled * self.mix[:, None]).sum(axis=0)])


@dataclass(frozen=True)
class Fit:
    """A function of the state fitted to noisy values, with the noise that is left in it."""

    scaling: _Scaling
    terms: tuple[Term, ...]
    coefficients: Array  # of the constant and then each term
    covariance: Array  # of the coefficients
    draws: Array  # [coefficient, alternative]: coefficients drawn from that noise

    def __call__(self, states: Array) -> Array:
        """Return the fitted value on each path."""
        values = np.zeros(states.shape[1])
        for start in range(0, len(values), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            # This is no matrix product, since the last bits of one depend on the number of threads.
            for weight, row in zip(self.coefficients, self._design(states[:, chunk]), strict=True):
                values[chunk] += weight * row
        return values

    def drawn(self, states: Array) -> Array:
        """Return the values [alternative, path] under each draw of the coefficients."""
        return np.einsum("td,tp->dp", self.draws, self._design(states))

    def noise(self, states: Array) -> float:
        """Return the typical standard error of its values at these states, about their mean."""
        rows = np.array(self._design(states))
        rows -= rows.mean(axis=1, keepdims=True)
        variance = float((self.covariance @ rows * rows).sum(axis=0).mean())
        return math.sqrt(max(variance, 0.0))

    def _design(self, states: Array) -> list[Array]:
        """Return the constant and then each term, by path."""
        scaled = self.scaling.applied_to(states)
        rows: list[Array] = [np.ones(states.shape[1])]
        for term in self.terms:
            rows.append(rows[term.parent] * term.factor(scaled))
        return rows


@dataclass(frozen=True)
class Proxy:
    """A sum of fits to parts of a value, so that one part's noise hides no shape in another."""

    parts: tuple[Fit, ...]
    rivals: tuple[Fit, ...]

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
        """Return the proxy of values [part, path], where `read` [part, variable] marks the inputs.

        The other arguments are those of `fit_with_rival`.
        """
        fits = [
            fit_with_rival(states, part, weights, population, used, random)
            for part, used in zip(values, read, strict=True)
        ]
        parts, rivals = zip(*fits, strict=True)
        return cls(parts, rivals)

    @property
    def terms(self) -> int:
        """The number of coefficients in all the parts."""
        return sum(len(part.coefficients) for part in self.parts)

    def __call__(self, states: Array) -> Array:
        """Return the fitted value on each path."""
        return np.sum([part(states) for part in self.parts], axis=0)

    def noise(self, states: Array) -> float:
        """Return the typical standard error of its values at these states, about their mean."""
        return math.hypot(*(part.noise(states) for part in self.parts))

    def alternatives(self, states: Array) -> Array:
        """Return other values [alternative, path] that the data support about as well."""
        return np.sum([rival.drawn(states) for rival in self.rivals], axis=0)


def centre_and_scale(states: Array) -> tuple[Array, Array]:
    """Return each variable's mean, and 1 over its standard deviation or 0 if it is constant."""
    centre = states.mean(axis=1)
    deviation = np.array([row.std() for row in states])
    varies = deviation > _CONSTANT * np.maximum(np.abs(centre), _LEAST_SIZE)
    return centre, np.divide(1, deviation, out=np.zeros(len(centre)), where=varies)


@dataclass(frozen=True)
class Splines:
    """Fixed terms in some state variables, which follow the first one closely.

    A bend in x is √((x − knot)² + width²), which is straight in both tails. The leading terms are
    1, the first variable and its bends. Each other variable that is not constant adds itself, one
    bend, and its products with the first variable and with that one's middle bend.
    """

    centre: Array
    scale: Array
    knots: Array
    widths: Array

    @classmethod
    def of(cls, states: Array) -> "Splines":
        """Return the terms for a sample. Its quantiles are the knots, closer in the tails."""
        centre, scale = centre_and_scale(states)
        bends = min(max(states.shape[1] // PATHS_PER_BEND, 2), MOST_BENDS)
        levels = (1 - np.cos(np.pi * (np.arange(bends) + 0.5) / bends)) / 2
        ordered = np.sort(states[0])
        quantiles = (ordered[(levels * len(ordered)).astype(int)] - centre[0]) * scale[0]
        # Many paths may share a value but for rounding, as an account does that a ratchet has met.
        knots = quantiles[np.append(True, np.diff(quantiles) > _CONSTANT)]
        widths = np.gradient(knots) if len(knots) > 1 else np.ones(1)
        return cls(centre, scale, knots, widths)

    @property
    def leading(self) -> int:
        """The number of terms that depend on the first variable alone."""
        return 2 + len(self.knots)

    def terms(self, states: Array) -> Array:
        """Return the terms [term, path] at some states."""
        scaled = (states - self.centre[:, None]) * self.scale[:, None]
        first, others = scaled[0], scaled[1:][self.scale[1:] > 0]
        bends = np.sqrt((first - self.knots[:, None]) ** 2 + self.widths[:, None] ** 2)
        mixed = [others, np.sqrt(others**2 + 1), others * first, others * bends[len(bends) // 2]]
        return np.vstack([np.ones(len(first)), first, bends, *mixed])


def ridge_fit(design: Array, values: Array, ridges: Array | float) -> Array:
    """Return the coefficients [series, term] of values [series, path] on terms [term, path].

    Each term is scaled to a length of 1, and its squared coefficient then costs its ridge. The
    first term is the constant, which takes the mean of the values at no cost.
    """
    means = values.mean(axis=1)
    gram = design @ design.T
    lengths = np.sqrt(np.maximum(np.diag(gram), _TINY))
    gram = gram / lengths / lengths[:, None] + ridges * np.eye(len(gram))
    projections = design @ (values - means[:, None]).T / lengths[:, None]
    coefficients = np.linalg.solve(gram, projections).T / lengths
    coefficients[:, 0] += means
    return coefficients


def fit_with_rival(
    states: Array,
    values: Array,
    weights: Array,
    population: Array,
    used: Flags,
    random: np.random.Generator,
) -> tuple[Fit, Fit]:
    """Return the weighted least-squares fit that the criterion chooses, and its rival.

    `values` and `weights` are by path, and `used` marks the variables that may enter. The paths
    may crowd in a tail, so `population`, a plain sample of states, sets the scales and the knots.
    """
    centre, scale = centre_and_scale(population)
    scale *= used
    variables, paths = len(centre), len(values)
    root_weights = np.sqrt(weights)

    # A linear fit gives the mix, and shows which variables matter most.
    scaled = _Scaling(centre, scale, np.zeros(variables)).applied_to(states)[:-1]
    design = np.vstack([np.ones(paths), scaled]) * root_weights
    linear = np.linalg.lstsq(design.T, values * root_weights, rcond=_COLLINEAR)[0]
    slopes = linear[1:]
    scaled_population = _Scaling(centre, scale, slopes).applied_to(population)
    mix_deviation = float(scaled_population[-1].std()) or 1.0
    scaled_population[-1] /= mix_deviation
    scaling = _Scaling(centre, scale, slopes / mix_deviation)

    # The mix may bend, and so may the variables with the greatest slope and curvature.
    residuals = values * root_weights - linear @ design
    squares = (scaled**2 - (scaled**2).mean(axis=1, keepdims=True)) * root_weights
    curvatures = np.abs(squares @ residuals) / np.maximum((squares**2).sum(axis=1), _TINY)
    ranked = np.argsort(-np.abs(slopes) - 2 * curvatures, kind="stable")
    varying = [int(state) for state in ranked if scale[state]]
    mix_row = variables
    curved = [mix_row, *varying[:MAX_CURVED]]

    search = _ForwardSelection(scaling.applied_to(states), values, root_weights, curved)
    for state in range(variables):
        search.add(Term(0, state))
    hinges = [term for state in curved for term in _hinges(state, scaled_population[state])]
    search.offer([Term(0, mix_row), *hinges])
    multipliers = random.standard_normal((paths, ALTERNATIVES))
    # The criterion n ln(RSS) + terms · ln n falls only if a term explains this share of the RSS.
    search.grow(MAX_ADDED, least_gain=-math.expm1(-math.log(paths) / paths))
    chosen = search.solve(scaling, multipliers)
    search.grow(RIVAL_TERMS, least_gain=0.0)
    return chosen, search.solve(scaling, multipliers)


def _hinges(state: int, sample: Array) -> list[Term]:
    """Return a hinge at each knot of a variable. Each rises towards its nearer tail."""
    knots = np.unique(np.quantile(sample, KNOTS))
    if len(knots) < 3:
        return []
    widths = np.gradient(knots) / 2 * np.where(knots < np.median(knots), -1, 1)
    pairs = zip(knots.tolist(), widths.tolist(), strict=True)
    return [Term(0, state, knot, width) for knot, width in pairs]


@dataclass
class _Candidates:
    """Some terms that the search may add."""

    terms: list[Term]
    columns: Array  # [term, path], weighted and of length 1
    new_shares: Array  # the share of each column's square that lies outside the chosen terms


class _ForwardSelection:
    """The search for terms. Gram-Schmidt keeps an orthonormal basis of those chosen so far."""

    def __init__(
        self, states: Array, values: Array, root_weights: Array, curved: list[int]
    ) -> None:
        self.states = states
        self.curved = curved
        self.target = values * root_weights
        self.terms: list[Term] = []
        self.columns = [root_weights]  # of the constant and then each term, weighted
        self.degrees = [0]
        self.basis = root_weights[None] / np.linalg.norm(root_weights)
        self.residuals = self.target - self.basis[0] * (self.basis[0] @ self.target)
        self.candidates: list[_Candidates] = []

    def _column(self, term: Term) -> Array:
        return self.columns[term.parent] * term.factor(self.states)

    def offer(self, terms: list[Term]) -> None:
        """Make some terms candidates for `grow`."""
        columns = np.array([self._column(term) for term in terms])
        columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), _TINY)
        new_shares = (columns**2).sum(axis=1) - ((columns @ self.basis.T) ** 2).sum(axis=1)
        self.candidates.append(_Candidates(terms, columns, new_shares))

    def add(self, term: Term) -> None:
        """Add a term, unless the chosen ones span it, and offer its products with the variables."""
        direction = column = self._column(term)
        for _ in range(2):  # one pass leaves rounding that matters among terms so alike
            direction = direction - (self.basis @ direction) @ self.basis
        if direction @ direction <= _NEW_SHARE / 2 * (column @ column):
            return
        direction /= np.linalg.norm(direction)
        self.basis = np.vstack([self.basis, direction])
        self.residuals = self.residuals - direction * (direction @ self.residuals)
        for offered in self.candidates:
            offered.new_shares -= (offered.columns @ direction) ** 2
        self.terms.append(term)
        self.columns.append(column)
        self.degrees.append(self.degrees[term.parent] + 1)
        if self.degrees[-1] < MAX_DEGREE and term.state in self.curved:
            self.offer([Term(len(self.terms), state) for state in self.curved])

    def grow(self, most: int, least_gain: float) -> None:
        """Add up to `most` terms, while the best explains over `least_gain` of what is left."""
        rounding = _NO_GAIN * (self.target @ self.target)
        for _ in range(most):
            best_gain, best_term = 0.0, None
            for offered in self.candidates:
                shares = np.where(offered.new_shares > _NEW_SHARE, offered.new_shares, np.inf)
                gains = (offered.columns @ self.residuals) ** 2 / shares
                if gains.max() > best_gain:
                    best_gain, best_term = gains.max(), offered.terms[gains.argmax()]
            needed = max(least_gain * (self.residuals @ self.residuals), rounding)
            if best_term is None or best_gain <= needed:
                return
            self.add(best_term)

    def solve(self, scaling: _Scaling, multipliers: Array) -> Fit:
        """Return the fit on the terms so far. Its covariance allows for noise that varies by state.

        Each draw of the coefficients multiplies the residuals by a column of the standard normal
        `multipliers` [path, alternative], which is a wild bootstrap.
        """
        weights = np.linalg.solve(self.basis @ np.transpose(self.columns), self.basis)
        errors = weights * self.residuals  # [coefficient, path]
        coefficients = weights @ self.target
        return Fit(
            scaling=scaling,
            terms=tuple(self.terms),
            coefficients=coefficients,
            covariance=errors @ errors.T,
            draws=coefficients[:, None] + errors @ multipliers,
        )
