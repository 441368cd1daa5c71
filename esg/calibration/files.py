"""A calibration from start to end: read the model and the quotes, fit, and write the new model.

The fit itself is in `esg.calibration.calibrator`. This module sees to it that no input is written
over, and that the result records the hash of each input and every warning along the way.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from esg.calibration.calibrator import SCENARIOS, calibrate
from esg.calibration.choices import Choices
from esg.calibration.model_file import write_model
from esg.calibration.results import Calibration
from esg.calibration.targets.dividends import fit_dividends, with_dividends
from esg.calibration.targets.surfaces import read_targets
from esg.errors import InputError, noting_warnings
from esg.io.files import check_writable, sha256
from esg.io.files.guard import same_file
from esg.io.spec import Origin
from esg.market.quotes.files import QuoteFile
from esg.models.model import Model
from esg.scenarios.workers import Workers


def calibrate_file(
    start: Path | Model,
    out: Path | None,
    quotes: Mapping[str, QuoteFile],
    choices: Choices | None = None,
    *,
    scenarios: int = SCENARIOS,
    workers: Workers | None = None,
    report: Path | None = None,
) -> Calibration:
    """Fit a model to quotes, write the fitted model if asked, and return the calibration.

    Args:
        start: The model to start from, or its file.
        out: The model file to write, if any. It may be `start` itself.
        quotes: The quote files, by the name of the component that each is for.
        choices: What the user fixes, bounds or frees.
        scenarios: How many scenarios check a fit that has no closed form.
        workers: What simulates those.
        report: Where the caller will write a report. It is checked before the work starts.
    """
    quote_paths = [
        path for file in quotes.values() for path in (file.path, file.keys.weights) if path
    ]
    with noting_warnings() as on_reading:
        model = start if isinstance(start, Model) else Model.read(start)
        needed = [*quote_paths, *(model.file.named if model.file else ())]
        if out:
            _check_output(out, needed)
        if report:
            model_files = [file for file in (start, out) if isinstance(file, Path)]
            _check_output(report, needed + model_files)
        # Dividends come first, since they set the forwards at which the options are priced.
        dividends = fit_dividends(model, quotes) if choices and choices.fit_dividends else {}
        model = with_dividends(model, dividends)
        targets = read_targets(model, quotes)
    hashes = Origin.merged(model.inputs, {str(path): sha256(path) for path in quote_paths})

    result = calibrate(model, targets, choices, scenarios=scenarios, workers=workers)
    fits = {name: replace(fit, dividends=dividends.get(name)) for name, fit in result.fits.items()}
    fitted = replace(result.model, inputs=hashes, file=model.file, zero_pairs=model.zero_pairs)
    result = replace(result, model=fitted, fits=fits, inputs=hashes)
    with noting_warnings() as on_writing:
        if out and isinstance(start, Path):
            write_model(result, start, out)
        elif out:
            fitted.write(out)
    return replace(result, warnings=(*on_reading, *result.warnings, *on_writing))


def _check_output(path: Path, needed: list[Path]) -> None:
    """Refuse an output that is one of the `needed` files, or that cannot be written."""
    if any(same_file(path, other) for other in needed):
        raise InputError(f"{path}: the calibration needs this file itself; choose another name")
    check_writable(path)
