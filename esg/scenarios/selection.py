"""Which draws of its pool a balanced set holds, and which its alternative subsamples do.

A balanced set is chosen from a pool of plain draws. The choice could as well have fallen on some
other subsamples, and the spread of a mean over those shows the error of the choice. A draw is
the random numbers of one scenario, or of an antithetic pair.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from esg.errors import InputError
from esg.numerics.arrays import Array, Integers
from esg.scenarios.run import Run
from esg.statistics.standard_errors import subsample_residuals


@dataclass(frozen=True)
class Selection:
    """The numbers, from 0, of the pool's draws that were chosen.

    A large set is balanced in chunks, and the subsamples are the alternatives to its first chunk.
    """

    draws: Integers
    subsamples: Integers  # [subsample, draw]; the first is the set's own first chunk

    def to_lists(self, run: Run) -> dict[str, Any]:
        """Return the manifest's fields, which number the pool's scenarios from 1.

        `paths` has every scenario of the set, and `sisters` the first scenario of each draw of
        each alternative subsample.
        """
        per_draw = run.scenarios_per_draw
        paths = self.draws[:, None] * per_draw + np.arange(1, per_draw + 1)
        firsts = self.subsamples * per_draw + 1
        return {"paths": paths.ravel().tolist(), "sisters": firsts.tolist()}

    @classmethod
    def from_lists(cls, paths: Any, subsamples: Any, run: Run) -> "Selection":
        """Return the selection that `to_lists` wrote, and refuse lists that it cannot have."""
        per_draw = run.scenarios_per_draw
        try:
            draw_of_path = (np.array(paths, np.int64) - 1) // per_draw
            alternatives = (np.array(subsamples, np.int64) - 1) // per_draw
            selection = cls(draw_of_path[::per_draw], alternatives)
            given = {"paths": list(paths), "sisters": [list(row) for row in subsamples]}
            pool_size = run.pool * len(selection.draws)
            fits = (
                selection.to_lists(run) == given
                and len(draw_of_path) == run.scenarios
                and alternatives.ndim == 2
                and len(alternatives) > 1
                and min(draw_of_path.min(), alternatives.min()) >= 0
                and max(draw_of_path.max(), alternatives.max()) < pool_size
            )
        except (ValueError, TypeError, IndexError, OverflowError):
            fits = False
        if not fits:
            raise InputError("its path numbers do not fit its run; restore the set")
        return selection

    def residuals(self, means: Array, run: Run) -> Array:
        """Return what the choice adds to the error of a mean, from its values [subsample, ...].

        The squares of the result, which has the same shape, add up to the variance of the choice.
        """
        share = self.subsamples.shape[1] / len(self.draws)
        return subsample_residuals(means, share, run.pool)
