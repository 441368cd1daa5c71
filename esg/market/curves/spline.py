"""The curve with continuous forward rates, of `interpolation = "spline"`: Singor (2009), 3.3.

It is the natural cubic spline through ln P, the log of the discount factor, which is 0 at term 0.
Of all curves through the quotes, it has the least ∫f′², where f is the forward rate. Past the last
term, the forward rate of that term goes on.

Singor takes the spline through the annual zero rates. Through ln P, f′ is 0 at the last term, so
the level forward rate that follows is part of the same spline. Tabulating the curve at more terms,
as every shock does, then leaves it as it is, and the ratio of two such curves is one too.
"""

import numpy as np

from esg.errors import warn
from esg.numerics.arrays import Array

# How far a forward rate may lie outside those that the quotes around it imply. It is a judgement:
# eight real curves gave 3 to 47 bp.
MOST_OVERSHOOT = 0.005
_SAMPLES = np.linspace(0, 1, 17)[:, None]  # shares of each period, at which that is looked for


class Spline:
    """ln P and the forward rate at any time, from `logs` [term, ...] at terms that start at 0."""

    def __init__(self, terms: Array, logs: Array) -> None:
        from scipy.interpolate import CubicSpline  # slow to import

        self._terms, self._logs = terms, logs
        self._cubic = CubicSpline(terms, logs, bc_type="natural")

    def log_discount(self, years: Array) -> Array:
        """Return ln P at each time, followed by any further axes of the `logs`."""
        last = self._terms[-1]
        beyond = np.multiply.outer(np.maximum(years - last, 0.0), self._cubic(last, 1))
        return self._cubic(np.clip(years, 0.0, last)) + beyond

    def forward(self, years: Array) -> Array:
        """Return the instantaneous forward rate at each time."""
        return -self._cubic(np.clip(years, 0.0, self._terms[-1]), 1)

    def warn_of_overshoot(self) -> None:
        """Warn if a forward rate lies far outside the mean ones of its period and the two beside.

        The rate at the last term holds for ever, so it matters most.
        """
        spans = np.diff(self._terms)
        means = np.pad(-np.diff(self._logs) / spans, 1, mode="edge")
        nearby = np.array([means[:-2], means[1:-1], means[2:]])
        times = self._terms[:-1] + _SAMPLES * spans
        forwards = self.forward(times)
        excess = np.maximum(forwards - nearby.max(axis=0), nearby.min(axis=0) - forwards)
        if excess.max() > MOST_OVERSHOOT:
            worst = excess.argmax()
            warn(
                f"the spline overshoots: at {times.flat[worst]:.3g} years its forward rate is "
                f"{forwards.flat[worst]:.2%}, which is {1e4 * excess.flat[worst]:.0f} bp outside "
                "those that the quotes around it imply; check those quotes, thin out any that lie "
                "close together, or remove interpolation"
            )
