"""An estimate from files to a file."""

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
from esg.io.files.ledger import same_file
from esg.io.spec import Origin, read_toml
from esg.io.tables.hints import setting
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
    """Fit the model and write it to `out`, which may be the model file itself.

    `report` is where the caller will write one; it is checked before the work starts.
    """
    if not files:
        raise InputError(f"there is no history; give {setting('rates')} or {setting('history')}")
    if "correlation" in files:
        raise InputError("'correlation' names the table of correlations; rename the asset")
    if report and any(same_file(report, other) for other in (model_file, out)):
        raise InputError(f"{report}: that is a model file; give the report another name")
    for path in filter(None, (out, report)):
        check_writable(path)
    with noting_warnings() as noted:
        model = Model.read(model_file)
        held, histories = Held(model, fix), read_histories(model, files)
        hashes = {str(file.path): sha256(file.path) for file in files.values()}
        model = replace(model, inputs=Origin.merged(model.inputs, hashes))
        result = estimate(model, histories, held, _stated(model, model_file))

        def completed(document: Any) -> None:
            if result.model.complete != model.complete:
                document["correlation"]["complete"] = True

        moved = [one for one in result.parameters() if one.state != "fixed"]
        values = held.values() + [(one.parameter, one.value) for one in (*moved, *result.pairs)]
        write_values(result.model, values, model_file, out, completed)
    return replace(result, warnings=tuple(noted))


def _stated(model: Model, file: Path) -> list[Pair]:
    """The pairs as the file gives them, those of 0 too, before any is filled in or repaired."""
    table = CorrelationTable.parse(read_toml(file).get("correlation", {}))
    blocks = [part.own_correlation() for part in model.components().values()]
    return cross_pairs(model.drivers(), blocks, table.read(model.drivers(), Origin(file.parent)))
