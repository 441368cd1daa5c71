"""Fitting a model to history."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.io.files import PathLike

if TYPE_CHECKING:
    from esg.calibration.history.results import Estimation


def estimate(
    model: PathLike,
    out: PathLike,
    *,
    rates: PathLike | Mapping[str, PathLike] | None = None,
    history: Mapping[str, PathLike] | None = None,
    fix: Mapping[str, float | None] | None = None,
    report: PathLike | None = None,
    **settings: Any,
) -> "Estimation":
    """Fit a model file to history, and write it to `out`. Other keywords are the reading flags."""
    from esg.calibration.history.files import estimate_file
    from esg.market.history.files import history_files

    files, page = history_files(rates, history, **settings), Path(report) if report else None
    result = estimate_file(Path(model), Path(out), files, fix or {}, page)
    if page:
        from esg.reports.estimate import write_report

        write_report(result, page, Path(out).name)
    return result
