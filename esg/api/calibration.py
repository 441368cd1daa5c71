"""Fitting a model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.io.files import PathLike
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.calibration.results import Calibration


def calibrate(
    model: PathLike,
    out: PathLike,
    *,
    swaptions: PathLike | Mapping[str, PathLike] | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | Mapping[str, PathLike] | None = None,
    spreads: PathLike | None = None,
    fix: Mapping[str, float | None] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    free: Sequence[str] = (),
    unrestrained: bool = False,
    fit_dividends: bool = False,
    scenarios: int = 20_000,
    report: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "Calibration":
    """Fit a model file to quotes, and write it to `out`. Other keywords are the quote flags.

    `swaptions` and `inflation_options` take the home file, or files by currency with "" for home.
    """
    from esg.calibration.files import calibrate_file
    from esg.calibration.parameters import Choices
    from esg.market.quotes.files import quote_files

    quotes = quote_files(swaptions, options, inflation_options, spreads, **settings)
    choices = Choices(fix or {}, bounds or {}, free, unrestrained, fit_dividends)
    page = Path(report) if report else None
    with open_workers(threads, None, progress) as workers:
        result = calibrate_file(
            Path(model),
            Path(out),
            quotes,
            choices,
            scenarios=scenarios,
            workers=workers,
            report=page,
        )
    if page:
        from esg.reports.calibration import write_report

        write_report(result, page, Path(out).name)
    return result
