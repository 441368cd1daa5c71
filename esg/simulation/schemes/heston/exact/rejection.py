"""What the rejection schemes share. They draw the variance from random numbers of their own.

So the variance follows no other driver and no Sobol point. An antithetic pair mirrors only the
Gaussian shocks: each of its scenarios has its own variance path, and the pair is still the
independent unit.

The engine gives every Heston scheme two normal shocks: Z_v for the variance, and one for the rest
of the index's noise. A rejection method cannot say beforehand how many numbers it needs, so it
cannot use Z_v.
"""

import numpy as np
from typing_extensions import override

from esg.errors import warn
from esg.models.indices.heston import Heston
from esg.numerics.random.draws import Key
from esg.numerics.random.philox import numbered
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import HestonScheme


class RejectionScheme(HestonScheme):
    """A scheme whose variance is drawn by rejection, and so ignores the shock Z_v."""

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        if period.run.sampler == "sobol":
            warn(
                f"the scheme {period.run.scheme} draws the variance from pseudo-random numbers; "
                "sampler = sobol drives only the rates and the indices' own shocks"
            )

    @override
    def unfollowed_drivers(self) -> tuple[str, ...]:
        return ("variance",)


def key_of(noise: Noise, k: int, part: int = 0) -> Key:
    """Return the key to the random numbers of the k-th step that `noise` covers.

    The key is each path's scenario, the step, the stream and the seed. A scheme that needs several
    generators in one step numbers them by `part`, and each has 2³² Philox counters to itself.
    """
    stream = (int(noise.stream) + (part << 32)) % 2**64
    word = np.uint64
    return (
        numbered(noise.scenarios, noise.shocks.shape[2]),
        word(noise.first_step + k),
        word(stream),
        noise.seed,
    )
