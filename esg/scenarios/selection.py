"""Which draws of the pool a balanced set holds, and which its sisters do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from esg.errors import InputError
from esg.numerics.arrays import Array, Integers
from esg.scenarios.run import Run


@dataclass(frozen=True)
class Selection:
    """A large set is balanced in chunks. The sisters are the other outcomes of the first one."""

    draws: Integers
    sisters: Integers  # [sister, draw]; the first is the set's own first chunk

    def to_lists(self, run: Run) -> dict[str, Any]:
        """Scenario numbers from 1, as a plain run of the pool's size has them."""
        paths = self.draws[:, None] * run.twins + np.arange(1, run.twins + 1)
        return {"paths": paths.ravel().tolist(), "sisters": (self.sisters * run.twins + 1).tolist()}

    @classmethod
    def from_lists(cls, paths: Any, sisters: Any, run: Run) -> "Selection":
        try:
            draws, others = ((np.array(x, np.int64) - 1) // run.twins for x in (paths, sisters))
            found = cls(draws[:: run.twins], others)
            fits = found.to_lists(run) == {
                "paths": list(paths),
                "sisters": list(map(list, sisters)),
            }
            fits &= len(draws) == run.scenarios and others.ndim == 2 and len(others) > 1
            fits &= all(
                x.min() >= 0 and x.max() < run.pool * len(found.draws) for x in (draws, others)
            )
        except (ValueError, TypeError, IndexError, OverflowError):
            fits = False
        if not fits:
            raise InputError("its path numbers do not fit its run; restore the set")
        return found

    def deviations(self, values: Array, run: Run) -> Array:
        """From a statistic of each sister along the first axis, what choosing adds to its error.

        Their squares add up to that variance, and they add and subtract as the statistics do.
        The pool's own error comes on top: that of plain sampling, over the root of `pool`.
        """
        count, share = len(self.sisters), self.sisters.shape[1] / len(self.draws)
        # With the whole pool among the sisters this is exact. Else it allows for earlier halvings.
        return (values - values.mean(axis=0)) * np.sqrt(share / (count - (run.pool > count)))
