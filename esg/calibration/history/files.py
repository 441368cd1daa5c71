"""An estimate from files to a file: read the model and the histories, fit, and write the new model.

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
from esg.io.toml import read_toml
from esg.market.history.files import HistoryFile
from esg.models.correlation import CorrelationTable, Pair, cross_pairs
from esg.models.model import Model


def estimate_file(
    model_file: Path,
    out: Path,
    files: Mapping[str, HistoryFile],
    fix: Mapping[str, float | None],
    report: Path | None = None,
) -> Estimation:
    """Fit a model file to history, write the fitted model, and return the estimation.

    Args:
        model_file: The model to start from.
        out: The model file to write. It may be `model_file` itself.
        files: The history files, by the name of the component that each is for.
        fix: What to hold, each at a value or with None at the model file's.
        report: Where the caller will write a report. It is checked before the work starts.
    """
    if not files:
        raise InputError(f"there is no history; give {setting('rates')} or {setting('history')}")
    if "correlation" in files:
        raise InputError("'correlation' names the table of correlations; rename the asset")
    if report and any(same_file(report, other) for other in (model_file, out)):
        raise InputError(f"{report}: that is a model file; give the report another name")
    check_writable(out)
    if report:
        check_writable(report)

    with noting_warnings() as warnings:
        model = Model.read(model_file)
        held = Held(model, fix)
        histories = read_histories(model, files)
        hashes = {str(file.path): sha256(file.path) for file in files.values()}
        model = replace(model, inputs=Origin.merged(model.inputs, hashes))
        result = estimate(model, histories, held, _stated_correlations(model, model_file))

        def note_completion(document: Any) -> None:
            """Say in the new file if its correlation matrix now has to be completed."""
            if result.model.complete != model.complete:
                document["correlation"]["complete"] = True

        fitted = [entry for entry in result.parameters() if entry.state != "fixed"]
        estimates = [(entry.parameter, entry.value) for entry in (*fitted, *result.pairs)]
        write_values(result.model, held.values() + estimates, model_file, out, note_completion)
    return replace(result, warnings=tuple(warnings))


def _stated_correlations(model: Model, file: Path) -> list[Pair]:
    """Return the correlations between components as the model file states them.

    The model's own matrix will not do: it cannot tell a stated 0 from a pair that was left out,
    and it may have been completed or repaired.
    """
    table = CorrelationTable.parse(read_toml(file).get("correlation", {}))
    blocks = [component.own_correlation() for component in model.components().values()]
    return cross_pairs(model.drivers(), blocks, table.read(model.drivers(), Origin(file.parent)))
