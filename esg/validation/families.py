"""A family of tests, and what it is told about the scenarios that it tests.

A family measures each block into running moments, the driver pools those over the blocks, and the
family then concludes from the totals. A `Family` needs only delivered values and a `Description`,
and so serves a set of ours and another generator's file alike. A `ModelFamily` also needs the
model and the run that made the scenarios.

A block is a range of scenarios at all dates. Running moments are the count, mean, spread and range
of some statistics over the scenarios so far.
"""

from dataclasses import dataclass
from typing import Any, Self

from esg.models.model import Model
from esg.scenarios.columns import value_columns
from esg.scenarios.description import Grid, Universe
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey
from esg.validation.columns import Columns
from esg.validation.dynamics.allowances import Allowances
from esg.validation.limits import Limits
from esg.validation.results import Findings


@dataclass(frozen=True)
class Description:
    """All that is known of some scenarios without their model."""

    grid: Grid  # their dates and sampling
    universe: Universe  # today's curves and spots
    columns: Columns  # how to read each delivered column from a block

    @classmethod
    def of(cls, run: Run, model: Model) -> Self:
        """Describe the scenarios that a run of a model gives."""
        columns = Columns(value_columns(run, model), any_bond=Paths.bond)
        return cls(run, Universe.of(model, run.credit_terms), columns)


class Family:
    """Tests or descriptions that need only the delivered values.

    A family travels to the workers and is shared by threads, so it keeps nothing between calls.
    """

    judges = True  # False if it needs no standard errors, as when it only describes the scenarios

    def __init__(self, scenarios: Description, limits: Limits) -> None:
        self.grid = scenarios.grid
        self.universe = scenarios.universe
        self.limits = limits

    def measure(self, raw: Any, delivered: Any) -> MomentsByKey:
        """Return the running moments of one block, under keys of the family's own choosing.

        `delivered` is the block as the user receives it. `raw` is the same block before any
        whole-set correction and without real-world views; for a file, the two are the same.
        """
        raise NotImplementedError

    def conclude(self, moments: MomentsByKey) -> Findings:
        """Return what follows from the running moments of all blocks together."""
        raise NotImplementedError

    def statements(self) -> list[str]:
        """Return what this family's ranges allow beside sampling error, in words."""
        return []


class ModelFamily(Family):
    """Tests of a set against the model and the run that made it."""

    def __init__(self, run: Run, model: Model, limits: Limits) -> None:
        super().__init__(Description.of(run, model), limits)
        self.run = run
        self.model = model
        self.allowances = Allowances(run, model, limits)
