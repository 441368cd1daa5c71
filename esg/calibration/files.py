"""A calibration from files to a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from esg.calibration.calibrator import SCENARIOS, calibrate
from esg.calibration.dividends import fit_dividends, with_dividends
from esg.calibration.model_file import write_model
from esg.calibration.parameters import Choices
from esg.calibration.results import Calibration
from esg.calibration.surfaces import read_surfaces
from esg.errors import InputError, noting_warnings
from esg.files import check_writable, sha256
from esg.files.ledger import same_file
from esg.market.quotes.files import QuoteFile
from esg.models.model import Model
from esg.scenarios.workers import Workers
from esg.spec import Origin, read_toml


def calibrate_file(
    model_file: Path,
    out: Path,
    quotes: Mapping[str, QuoteFile],
    choices: Choices | None = None,
    *,
    scenarios: int = SCENARIOS,
    workers: Workers | None = None,
    report: Path | None = None,
) -> Calibration:
    """Fit the model and write it to `out`, which may be the model file itself.

    `report` is where the caller will write one; it is checked before the work starts.
    """
    quoted = [path for one in quotes.values() for path in (one.path, one.keys.weights) if path]
    with noting_warnings() as before:
        model = Model.read(model_file)
        inputs = [model_file.parent / name for name in model.inputs if name != model_file.name]
        _check_output(out, inputs + quoted)
        if report:
            _check_output(report, [*inputs, *quoted, model_file, out])
        yields = fit_dividends(model, quotes) if choices and choices.fit_dividends else {}
        model = with_dividends(model, yields)
        surfaces = read_surfaces(model, quotes)
    hashes = Origin.merged(model.inputs, {str(path): sha256(path) for path in quoted})
    repair = read_toml(model_file).get("correlation", {}).get("repair", False)
    result = calibrate(
        model, surfaces, choices, scenarios=scenarios, repair=repair, workers=workers
    )
    fits = {name: replace(fit, dividends=yields.get(name)) for name, fit in result.fits.items()}
    result = replace(result, fits=fits, inputs=hashes)
    with noting_warnings() as after:
        write_model(result, model_file, out)
    return replace(result, warnings=(*before, *result.warnings, *after))


def _check_output(path: Path, taken: list[Path]) -> None:
    if any(same_file(path, other) for other in taken):
        raise InputError(f"{path}: the calibration needs this file itself; choose another name")
    check_writable(path)
