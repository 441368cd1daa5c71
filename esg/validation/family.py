"""A family of tests: it tallies each block, and then judges the whole set."""

from typing import Any

from esg.models.model import Model
from esg.scenarios.run import Run
from esg.validation.dynamics.allowances import Allowances
from esg.validation.limits import Limits
from esg.validation.results import Findings
from esg.validation.tally import Tallies


class Family:
    """It travels to the workers and is shared by threads, so it keeps nothing between calls."""

    judges = True  # else it only describes the set, and needs no standard errors

    def __init__(self, run: Run, model: Model, limits: Limits) -> None:
        self.run, self.model, self.limits = run, model, limits
        self.allowances = Allowances(run, model, limits)

    def measure(self, raw: Any, delivered: Any) -> Tallies:
        """From one block, before and after the whole-set corrections or the views."""
        raise NotImplementedError

    def conclude(self, tallies: Tallies) -> Findings:
        raise NotImplementedError

    def statements(self) -> list[str]:
        """What it allows beyond `Allowances`, in words."""
        return []
