"""A calibration from files to a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from esg.calibration.calibrator import SCENARIOS, calibrate
from esg.calibration.model_file import write_model
from esg.calibration.parameters import Choices
from esg.calibration.results import Calibration
from esg.calibration.targets.base import Target
from esg.calibration.targets.dividends import fit_dividends, with_dividends
from esg.calibration.targets.spreads import spread_surface
from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import InputError, noting_warnings
from esg.io.files import check_writable, sha256
from esg.io.files.ledger import same_file
from esg.io.spec import Origin
from esg.market.quotes.files import QuoteFile
from esg.models.model import Model
from esg.scenarios.workers import Workers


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
        surfaces = _read_targets(model, quotes)
    hashes = Origin.merged(model.inputs, {str(path): sha256(path) for path in quoted})
    result = calibrate(model, surfaces, choices, scenarios=scenarios, workers=workers)
    fits = {name: replace(fit, dividends=yields.get(name)) for name, fit in result.fits.items()}
    result = replace(result, fits=fits, inputs=hashes)
    with noting_warnings() as after:
        write_model(result, model_file, out)
    return replace(result, warnings=(*before, *result.warnings, *after))


def _read_targets(model: Model, quotes: Mapping[str, QuoteFile]) -> dict[str, Target]:
    spreads = {name: spread_surface(one, model) for name, one in quotes.items() if one.spreads}
    others = {name: one for name, one in quotes.items() if name not in spreads}
    return {**read_surfaces(model, others), **spreads}


def _check_output(path: Path, taken: list[Path]) -> None:
    if any(same_file(path, other) for other in taken):
        raise InputError(f"{path}: the calibration needs this file itself; choose another name")
    check_writable(path)
