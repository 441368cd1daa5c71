"""Fitting a model: to market quotes (a calibration), or to history (an estimation)."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import esg
from esg.api.arguments import ModelObject, model_or_file
from esg.io.files import PathLike, guarded
from esg.options.histories import HistoryOptions
from esg.options.keywords import keywords_of_family, public
from esg.options.quotes import QuoteOptions
from esg.scenarios.workers import Progress, open_workers


@public(keywords_of_family(QuoteOptions))
@guarded
def calibrate(
    model: PathLike | ModelObject,
    out: PathLike | None = None,
    *,
    swaptions: PathLike | Mapping[str, PathLike] | None = None,
    caps: PathLike | Mapping[str, PathLike] | None = None,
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
) -> "esg.Calibration":
    """Fit a model to market quotes.

    Each table of the model that has quotes is fitted. The others stay as they are.

    Args:
        model: Where the fit starts: a model, a model file, a calibration or an estimation.
        out: The model file to write, if any. It may be the file of `model` itself.
        swaptions: The file of home swaption volatilities, or files by currency with "" for home.
        caps: The file of flat volatilities of interest rate caps and floors, or files by currency.
        options: Files of option volatilities or prices, by asset or by a name such as "USD.fx".
        inflation_options: The file of zero-coupon caps and floors, or files by currency.
        spreads: A file of credit spreads by rating and term.
        fix: Parameters or whole tables to hold, each at a value or with None at the file's:
            `{"nominal.a": 0.05, "equity.kappa": None}`.
        bounds: Ranges for parameters, such as `{"nominal.rho": (-0.9, 0)}`. An end may be None.
        free: What to fit as well: "real", one of its parameters, or a correlation such as
            "nominal.r:real.r".
        unrestrained: Whether to take the best fit. Otherwise the fit is regularised: parameters
            that the quotes say little about stay near the file's values.
        fit_dividends: Whether to fit each asset's dividend yields to the forwards in its quotes.
        scenarios: How many scenarios check a fit that has no closed form. 0 skips the check.
        report: The HTML report to write, if any.
        threads: How many threads to use, by default all cores.
        progress: Is called with (stage, done, total) as the work goes on.
        **settings: The command's flags about quotes, with underscores: `expiries=(1, None)`.
            A dict gives a value for single files: `unit={"nominal": "bp"}`.

    Returns:
        The calibration, with the fitted `model`. Its `fits` have the error of each quote, and
        `to_json()` has each component's parameters and its RMS and worst errors.
    """
    from esg.calibration.choices import Choices
    from esg.calibration.files import calibrate_file
    from esg.market.quotes.files import quote_files

    quotes = quote_files(swaptions, options, inflation_options, spreads, caps, **settings)
    choices = Choices(fix or {}, bounds or {}, free, unrestrained, fit_dividends)
    report_file = Path(report) if report else None
    out_file = None if out is None else Path(out)
    with open_workers(threads, None, progress) as workers:
        calibration = calibrate_file(
            model_or_file(model, out),
            out_file,
            quotes,
            choices,
            scenarios=scenarios,
            workers=workers,
            report=report_file,
        )
    if report_file:
        from esg.reports.calibration import write_report

        write_report(calibration, report_file, out_file.name if out_file else "")
    return calibration


@public(keywords_of_family(HistoryOptions))
@guarded
def estimate(
    model: PathLike | ModelObject,
    out: PathLike | None = None,
    *,
    rates: PathLike | Mapping[str, PathLike] | None = None,
    history: Mapping[str, PathLike] | None = None,
    fix: Mapping[str, float | None] | None = None,
    report: PathLike | None = None,
    **settings: Any,
) -> "esg.Estimation":
    """Fit a model's volatilities, mean reversions and correlations to history.

    Each table of the model that has a history is fitted. The others stay as they are.

    Args:
        model: A model, a model file, a calibration or an estimation.
        out: The model file to write, if any. It may be the file of `model` itself.
        rates: The history of home nominal rates, with a column for each term; or files by name,
            with "" for those, "real", or a currency such as "USD".
        history: Files of levels or returns, by asset, "inflation" or a name such as "USD.fx".
        fix: Parameters, pairs of drivers or whole tables to hold, each at a value or with None at
            the file's: `{"nominal.a": 0.05, "equity:nominal.r": None}`.
        report: The HTML report to write, if any.
        **settings: The command's flags about reading, with underscores, such as
            `since="1990-01-01"`. A dict gives a value for single files: `unit={"real": "percent"}`.

    Returns:
        The estimation, with the fitted `model`, and in `to_json()` each estimate and its error.
        Its `implications` are real-world figures before and after, and suggested deviations.
    """
    from esg.calibration.history.files import estimate_file
    from esg.market.history.files import history_files
    from esg.validation.real_world.implications import with_implications

    files = history_files(rates, history, **settings)
    report_file = Path(report) if report else None
    out_file = None if out is None else Path(out)
    estimation = estimate_file(model_or_file(model, out), out_file, files, fix or {}, report_file)
    estimation = with_implications(estimation)
    if report_file:
        from esg.reports.estimate import write_report

        write_report(estimation, report_file, out_file.name if out_file else "")
    return estimation
