"""An estimate from start to end: read the model and the histories, fit, and write the new model.

The fit itself is in `esg.calibration.history.estimator`. This module checks the outputs before the
work starts, and records in the result the hash of each input and every warning along the way.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from esg.calibration.history.choices import Held
from esg.calibration.history.estimator import estimate
from esg.calibration.history.histories import read_histories
from esg.calibration.history.results import Estimation
from esg.calibration.model_file import write_values
from esg.errors import InputError, noting_warnings
from esg.io.files import check_writable, sha256
from esg.io.files.guard import same_file
from esg.io.spec import Origin
from esg.io.tables.hints import setting
from esg.market.history.files import HistoryFile
from esg.models.correlation import Pair, cross_pairs
from esg.models.model import Model


def estimate_file(
    start: Path | Model,
    out: Path | None,
    files: Mapping[str, HistoryFile],
    fix: Mapping[str, float | None],
    report: Path | None = None,
) -> Estimation:
    """Fit a model to history, write the fitted model if asked, and return the estimation.

    Args:
        start: The model to start from, or its file.
        out: The model file to write, if any. It may be `start` itself.
        files: The history files, by the name of the component that each is for.
        fix: What to hold, each at a value or with None at the model file's.
        report: Where the caller will write a report. It is checked before the work starts.
    """
    if not files:
        raise InputError(f"there is no history; give {setting('rates')} or {setting('history')}")
    if "correlation" in files:
        raise InputError("'correlation' names the table of correlations; rename the asset")
    model_files = [file for file in (start, out) if isinstance(file, Path)]
    if report and any(same_file(report, file) for file in model_files):
        raise InputError(f"{report}: that is a model file; give the report another name")
    if out:
        check_writable(out)
    if report:
        check_writable(report)

    with noting_warnings() as warnings:
        model = start if isinstance(start, Model) else Model.read(start)
        held = Held(model, fix)
        histories = read_histories(model, files)
        hashes = {str(file.path): sha256(file.path) for file in files.values()}
        model = replace(model, inputs=Origin.merged(model.inputs, hashes))
        result = estimate(model, histories, held, _stated_correlations(model))
        new_model = replace(result.model, file=model.file, zero_pairs=model.zero_pairs)

        def note_completion(document: Any) -> None:
            """Say in the new file if its correlation matrix now has to be completed."""
            if result.model.complete != model.complete:
                document["correlation"]["complete"] = True

        fitted = [entry for entry in result.parameters() if entry.state != "fixed"]
        estimates = [(entry.parameter, entry.value) for entry in (*fitted, *result.pairs)]
        if out and isinstance(start, Path):
            write_values(new_model, held.values() + estimates, start, out, note_completion)
        elif out:
            new_model.write(out)
    return replace(result, model=new_model, warnings=tuple(warnings))


def _stated_correlations(model: Model) -> list[Pair]:
    """Return the correlations between components as the user stated them, in the drivers' order.

    The model's own matrix will not do: it cannot tell a stated 0 from a pair that was left out,
    and it may have been completed or repaired.
    """
    blocks = [component.own_correlation() for component in model.components().values()]
    return cross_pairs(model.drivers(), blocks, model.stated_pairs())
