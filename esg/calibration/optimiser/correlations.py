"""The correlation matrix of a trial model, as its model file would resolve it.

A model file may ask for its matrix to be repaired or completed. During a fit, a trial keeps the
pairs that the user gave, since those are what will be written. The repair or completion is applied
wherever the trial is priced or checked.

A trial is a model with the values that the search is trying, and a pair is the correlation of two
drivers of different components. A repair makes an impossible matrix valid, and a completion fills
in the pairs that the file does not list.
"""

import warnings
from dataclasses import replace

from esg.errors import EsgWarning, InputError
from esg.models.correlation import Pair
from esg.models.model import Model


def with_requested_pairs(model: Model) -> Model:
    """Return the model with the pairs that the user gave, before any completion or repair."""
    return replace(model, pairs=model.requested_pairs or model.pairs, requested_pairs=())


class CorrelationRules:
    """What a model file does to the correlations that it lists.

    Attributes:
        repairs: Whether an impossible matrix is repaired, so that any correlation will do.
        completes: Whether the pairs that are not listed are filled in from those that are.
    """

    def __init__(self, model: Model, has_later_rho: bool) -> None:
        # A repair mends the matrix of time 0 alone, so it cannot make room for a later rho, which
        # is one that a component's `changes` set after time 0.
        self.repairs = model.repair and (not has_later_rho or bool(model.requested_pairs))
        self.completes = model.complete
        self._resolved_pairs: dict[tuple[tuple[Pair, ...], bytes], tuple[Pair, ...]] = {}

    @property
    def changes_pairs(self) -> bool:
        """Whether the pairs that are priced may differ from those that are listed."""
        return self.repairs or self.completes

    def checked(self, trial: Model, quiet: bool = True) -> Model:
        """Return the model that a file with the trial's values gives, or raise `InputError`."""
        tables = trial.tables()
        tables["correlation"]["repair"] = self.repairs
        with warnings.catch_warnings():
            if quiet:
                warnings.simplefilter("ignore", EsgWarning)
            return replace(Model.parse(tables), inputs=trial.inputs, repair=trial.repair)

    def resolved(self, trial: Model) -> Model:
        """Return the trial with its pairs repaired or completed; quickly if they were seen."""
        key = trial.pairs, trial.correlation().tobytes()
        if key not in self._resolved_pairs:
            self._resolved_pairs[key] = self.checked(trial).pairs
        return replace(trial, pairs=self._resolved_pairs[key])

    def allows(self, trial: Model) -> bool:
        """Return whether a model file with the trial's values would be accepted."""
        try:
            self.checked(trial)
        except InputError:
            return False
        return True
