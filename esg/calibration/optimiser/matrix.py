"""The correlations of a trial, whose pairs are the user's, as its model file would resolve them."""

import warnings
from dataclasses import replace
from typing import Any

from esg.errors import EsgWarning, InputError
from esg.models.correlation import Pair
from esg.models.model import Model


def as_asked(model: Model) -> Model:
    """With the pairs that the user gave, before any completion or repair."""
    return replace(model, pairs=model.requested_pairs or model.pairs, requested_pairs=())


class Matrix:
    """With `repairs` any correlation will do; with `completes` the unstated ones follow it."""

    def __init__(self, model: Model, later_rho: bool) -> None:
        # A repair mends the matrix of time 0 alone, so it cannot make room for a later rho.
        self.repairs = model.repair and (not later_rho or bool(model.requested_pairs))
        self.completes = model.complete
        self._pairs: dict[Any, tuple[Pair, ...]] = {}

    def checked(self, trial: Model, quiet: bool = True) -> Model:
        """The model that a file with these values gives."""
        tables = trial.tables()
        tables["correlation"]["repair"] = self.repairs
        with warnings.catch_warnings():
            if quiet:
                warnings.simplefilter("ignore", EsgWarning)
            return replace(Model.parse(tables), inputs=trial.inputs, repair=trial.repair)

    def resolved(self, trial: Model) -> Model:
        """As `checked`, but quick where only other parameters have moved."""
        key = trial.pairs, trial.correlation().tobytes()
        if key not in self._pairs:
            self._pairs[key] = self.checked(trial).pairs
        return replace(trial, pairs=self._pairs[key])

    def allows(self, trial: Model) -> bool:
        try:
            self.checked(trial)
        except InputError:
            return False
        return True
