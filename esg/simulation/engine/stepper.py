"""What the engine asks of a scheme. A stepper moves one component over a block of paths.

A component is one part of a model, such as a short rate or an index, and its drivers are its
Brownian motions W. Its state is a few numbers on each path, called rows. Its shocks are the normal
variates of one step, of Δ years, which the engine has correlated with those of all other
components.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.models.component import Component
from esg.numerics.arrays import Array, Flags, Integers
from esg.numerics.random.philox import STEPS_PER_COUNTER
from esg.numerics.vector_maths import exponential
from esg.scenarios.run import Run


@dataclass(frozen=True)
class Period:
    """A stretch of the step grid over which no parameter changes."""

    run: Run
    steps: range

    @property
    def dt(self) -> float:
        """The length of a step, in years."""
        return self.run.step

    @property
    def inside(self) -> float:
        """A time within the period, clear of rounding at its ends."""
        return (self.steps.start + 0.5) * self.dt

    def seen(self) -> Flags:
        """Flag the steps after which the engine may save the state, or end a call to `advance`.

        A scheme may leave work on its state unfinished after any other step, as QE does with a
        logarithm.
        """
        done = np.arange(self.steps.start, self.steps.stop) + 1
        saved = done % self.run.steps_per_output == 0
        return saved | (done % STEPS_PER_COUNTER == 0) | (done == self.steps.stop)


@dataclass(frozen=True)
class Noise:
    """The random numbers for some steps of a block."""

    first_step: int
    shocks: Array  # [shock, step, path]: the correlated shocks, then the independent extras
    # For a scheme that needs an unknown number of draws and counts its own from Philox:
    seed: np.uint64
    stream: np.uint64
    scenarios: int | Integers  # the first path's number, from 0, or that of each


class Stepper:
    """A scheme for one component, over a period in which its parameters are constant.

    A subclass gives `step` in plain NumPy, or `advance` to take many steps in one compiled call. A
    stepper is shared by threads, so it keeps nothing between calls.
    """

    extra_normals = 0  # independent standard normals wanted at each step, after the shocks
    # The shocks whose own normal an antithetic pair shares. All other normals change their sign.
    shared_in_pairs: tuple[int, ...] = ()

    def __init__(self, component: Any, period: Period) -> None:
        self.component = component.at(period.inside)
        self.period = period
        self.dt = period.dt

    def start(self) -> list[float]:
        """Return the state at time 0, with one number for each row."""
        raise NotImplementedError

    def shocks(self) -> tuple[Array, Array]:
        """Return A and B of dY = A Y dt + B dW, where W holds the component's drivers.

        The shocks that the stepper is given are Y after one step from 0. By default they are ΔW/√Δ,
        one for each driver.
        """
        size = len(self.component.drivers())
        return np.zeros((size, size)), np.eye(size) / math.sqrt(self.dt)

    def unfollowed_drivers(self) -> tuple[str, ...]:
        """Return the drivers whose correlation with other components this scheme cannot honour."""
        return ()

    def step(self, t: float, state: Array, shocks: Array) -> Any:
        """Return the rows of the state one step after time t.

        `state` is [row, path], and `shocks` is [shock, path].
        """
        raise NotImplementedError

    def advance(self, path: Array, noise: Noise) -> None:
        """Fill path[row, 1:, path] from path[row, 0, path], for the steps that `noise` covers."""
        for k in range(path.shape[1] - 1):
            t = (noise.first_step + k) * self.dt
            for row, values in zip(path, self.step(t, path[:, k], noise.shocks[:, k]), strict=True):
                row[k + 1] = values


class RateStepper(Stepper):
    """A scheme for a short rate r = φ + h·X. Its state is the factors X, and then ∫h·X.

    φ is a known function of time, and h has the factors' weights.
    """

    @override
    def start(self) -> list[float]:
        starts = self.component.starting_values()
        return [*(starts.get(factor, 0.0) for factor in self.component.factors()), 0.0]


class IndexStepper(Stepper):
    """A scheme for an index, through its martingale M.

    M starts at 1, and is the index without its growth at the rates, its dividends and its jumps.
    The state is ln M, the variance of ln M over the last step, and then the model's factors.
    """

    @override
    def start(self) -> list[float]:
        return [0.0, 0.0]

    def martingale(self, state: Array) -> Array:
        """Return M [date, path], from the saved state [row, date, path]."""
        return exponential(state[0])

    def factors(self, state: Array) -> list[Array]:
        """Return each of the model's factors [date, path], from the saved state."""
        return list(state[2 : 2 + len(self.component.factors())])


Factory = Callable[[Any, Period], Stepper]
STEPPERS: dict[type[Component], Factory] = {}


def make_stepper(component: Component, period: Period) -> Stepper:
    """Build the stepper that is registered for a component's class, or for its nearest base."""
    for kind in type(component).__mro__:
        if kind in STEPPERS:
            return STEPPERS[kind](component, period)
    raise InputError(f"the model '{component.model}' was registered without a stepper")
