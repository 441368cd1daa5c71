"""The former base of the families."""  # SHIM: the whole file

from typing import Any

from esg.models.model import Model
from esg.validation.dynamics.allowances import Allowances
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits


class Family(ModelFamily):
    """A `ModelFamily` that also takes the dates of a file."""

    def __init__(self, run: Any, model: Model, limits: Limits) -> None:
        self.run = self.grid = run
        self.model, self.limits = model, limits
        self.allowances = Allowances(run, model, limits)
