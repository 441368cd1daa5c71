"""Tells a set of ours from another generator's file, and validates either."""

from pathlib import Path
from typing import Any

from esg.io.files import PathLike
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.validation.outside.keys import FileKeys
from esg.validation.results import Validation
from esg.validation.validator import validate


def validate_any(
    scenarios: PathLike | ScenarioSet, keys: FileKeys, workers: Workers, **asked: Any
) -> Validation:
    path = Path(scenarios.folder if isinstance(scenarios, ScenarioSet) else scenarios)
    if keys.is_for(path):
        from esg.validation.outside.validator import validate_file

        return validate_file(path, keys, **asked)
    stored = scenarios if isinstance(scenarios, ScenarioSet) else ScenarioSet(path)
    return validate(stored, workers, **asked)
