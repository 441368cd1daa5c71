"""What every equation of a model has in common, and what the rest of esg may ask of it.

A component is one table of a model file: some rates, an index or the credit model. It holds
parameters and no state. Calibration, stresses, validation and control variates never test its
class or its name; they ask it the questions below, and those of `RateModel` and `IndexModel`.

The default answers claim nothing. A component that keeps one still simulates, and the work that
needs the answer is refused or listed as not done. `docs/extending.md` says what each one unlocks.
"""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import ClassVar, Self

import numpy as np
from pydantic import Field
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import Spec
from esg.models.indices.jumps import Jumps
from esg.models.parameters import KeyPath, ParameterRange, guessed_ranges, value_at, with_values_at
from esg.models.scale import UNSCALED, Scale
from esg.models.square_root import SquareRootProcess
from esg.numerics.arrays import Array


class NoClosedForm(InputError):
    """The price exists, but only simulation gives it.

    `reason` says why, without the advice that follows it in the message.
    """

    def __init__(self, reason: str = "", advice: str = "") -> None:
        super().__init__(f"{reason}; {advice}" if advice else reason)
        self.reason = reason


class Stepping(Enum):
    """How true a simulated step is to a component's equation, and so what bias it may have."""

    EXACT = auto()  # there is no bias at any step size
    BY_RATE_SCHEME = auto()  # exact, unless the run asks for rate_scheme = "euler"
    EXACT_MARTINGALES = auto()  # nothing leaks at any step size, but the distribution has a bias
    APPROXIMATE = auto()  # the bias shrinks with the step


class Component(Spec):
    """The parameters of one equation, as one table of a model file."""

    model: str = Field(description="The name of the model, which decides the other keys.")

    # The equation.

    def drivers(self) -> tuple[str, ...]:
        """Return the names of its Brownian motions. In a model "x" is NAME.x, and "" is NAME."""
        raise NotImplementedError

    def own_correlation(self) -> Array:
        """Return the correlation matrix of its drivers."""
        return np.eye(len(self.drivers()))

    def breaks(self) -> tuple[float, ...]:
        """Return the times, in years, at which its parameters change."""
        return ()

    def at(self, t: float) -> Self:
        """Return the component with the constant parameters that hold just after time t."""
        return self

    def volatility_scale(self) -> Scale:
        """Return the factor g(t) on its volatilities. The component `at(t)` has taken it in."""
        return UNSCALED

    def has_state(self) -> bool:
        """Return whether a simulation has anything to move. Deterministic rates have nothing."""
        return True

    def jump_process(self) -> Jumps | None:
        """Return the jumps that the engine lays over its steps, or None if it has none."""
        return None

    # Calibration.

    def parameter_ranges(self) -> list[ParameterRange]:
        """Return the keys that a calibration may move, with their bounds and starting values.

        The default goes by the names of the keys and marks each range as a guess, so that a
        calibration which moves such a key warns.
        """
        return guessed_ranges(self)

    def value_of(self, path: KeyPath) -> float:
        """Return the value of the parameter with this path in `parameter_ranges()`."""
        return value_at(self, path)

    def with_values(self, values: Mapping[KeyPath, float]) -> Self:
        """Return a copy with new values by path. It is not checked, as a search makes thousands."""
        return with_values_at(self, values)

    def redundant_parameters(self, free: Collection[KeyPath], horizon: float) -> list[KeyPath]:
        """Return those of the `free` parameters whose every move the others can undo.

        A calibration holds the first of them. Its quotes reach to `horizon`, in years.
        """
        return []

    def fit_penalties(self) -> Array:
        """Return how implausible its values are, as numbers p that are 0 for plausible ones.

        A calibration minimises the squared RMS error times 1 + Σp². Their count must not change
        with the values.
        """
        return np.zeros(0)

    def with_breaks_on_grid(self, step: float) -> Self:
        """Return the component with each change of parameters moved to the nearest step.

        It returns itself if it has no change to move. `step` is in years.
        """
        return self

    def in_factor_order_of(self, given: Self) -> Self | None:
        """Return the equivalent component whose factors are in the same order as those of `given`.

        Two factors can fit equally well when swapped, but the user's correlations name them. The
        result is None if there is nothing to swap, or no valid way to do so.
        """
        return None

    def fit_remarks(self) -> dict[str, str]:
        """Return what a calibration report should say about these parameters, by heading."""
        return {}

    # Moments, and the bias of a simulation.

    def stepping(self) -> Stepping:
        """Return whether its simulated step is exact. The validator allows no bias if it is."""
        return Stepping.APPROXIMATE

    def uses_variance_scheme(self) -> bool:
        """Return whether the run's `scheme`, such as qe-m, decides how it is stepped."""
        return False

    def is_certain(self, years: float) -> bool:
        """Return whether it is known to leave nothing to chance in the first `years`."""
        return False

    def starting_values(self) -> dict[str, float]:
        """Return the value at time 0 of each factor for which that is known, by name."""
        return {}

    def has_linear_moments(self) -> bool:
        """Return whether it states the linear equations from which its state's moments follow.

        Rates state them through `linear_equations()`, and an index through `constant_volatility()`
        or `variance_process()`.
        """
        return False

    def constant_volatility(self) -> float | None:
        """Return σ if it is an index with dM/M = g σ dW apart from jumps, and otherwise None.

        Here g is its `volatility_scale()`, so the volatility at time t is that of `at(t)`.
        """
        return None

    def variance_process(self) -> SquareRootProcess | None:
        """Return the square-root process that its last driver moves, or None if it has none.

        For an index this is the factor "variance", the v of dM/M = g √v dW, where g is its
        `volatility_scale()`. For rates it is the factor "variance", whose root multiplies all their
        volatilities. For credit it is the pace, which is how fast ratings migrate.
        """
        return None

    def has_random_variance(self) -> bool:
        """Return whether it has a square-root process that vol-of-vol or jumps make random."""
        process = self.variance_process()
        return process is not None and process.is_random

    def without_market_prices(self) -> Self:
        """Return it with today's prices set to neutral values, if its volatility ignores them.

        The cases of a batch mostly differ in those prices alone, so they can then share the figures
        that the validator works out for a component.
        """
        return self

    def without_exact_parts(self) -> Self:
        """Return it without the parts that are exact at any step.

        Those parts would only add noise to a measurement of the scheme's bias.
        """
        return self


class Scaled(Component):
    """A component with the key `scale`.

    A subclass puts the factor into its volatilities in `at(t)`, and adds `scale_ranges()` to its
    parameters.
    """

    scale: Scale | None = Field(
        None,
        description="A factor on the volatilities that changes at times on the step grid. A "
        "variance column holds the variance before this factor.",
    )

    # The keys which, moved together, undo a common factor on the scale's values.
    volatility_keys: ClassVar[tuple[str, ...]] = ()

    @override
    def volatility_scale(self) -> Scale:
        return self.scale or UNSCALED

    def scale_ranges(self) -> list[ParameterRange]:
        """Return the ranges of the scale's values that a calibration moves."""
        return self.scale.parameter_ranges() if self.scale else []

    @override
    def redundant_parameters(self, free: Collection[KeyPath], horizon: float) -> list[KeyPath]:
        # Doubling the scale and halving the volatilities changes nothing, unless one is held.
        pins = self.volatility_scale().pins(horizon)
        volatilities = [(key,) for key in self.volatility_keys if getattr(self, key)]
        return pins if all(path in free for path in (*pins, *volatilities)) else []

    @override
    def breaks(self) -> tuple[float, ...]:
        return self.volatility_scale().times

    @override
    def with_breaks_on_grid(self, step: float) -> Self:
        if self.scale is None or not self.scale.times:
            return self
        return self.replace(scale=self.scale.on_grid(step))


def pair_correlation(rho: float) -> Array:
    """Return the correlation matrix of two drivers."""
    return np.array([[1.0, rho], [rho, 1.0]])
