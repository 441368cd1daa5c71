"""Testing a scenario set of ours, or another generator's file."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from esg.api.arguments import ModelObject, check_is_set
from esg.api.importing import FILE_KEYWORDS, file_keys
from esg.importing.keys import FileKeys, is_key_column
from esg.io.files import PathLike, check_writable, guarded
from esg.io.tables.hints import keys_through
from esg.market.curves.curve import Curve
from esg.market.history.files import history_files
from esg.market.quotes.files import quote_files
from esg.options.declaration import Option, options_of
from esg.options.histories import HistoryOptions
from esg.options.keywords import keywords_of_family, public
from esg.options.quotes import QuoteOptions
from esg.options.validation import LimitOptions, OutsideOptions
from esg.scenarios.store.imported_set import ImportedSet, open_stored
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Progress, Workers, open_workers
from esg.validation import validator
from esg.validation.real_world.criteria_file import read_criteria
from esg.validation.results import Validation

_HISTORY_PREFIX = "history_"  # keeps the settings about histories apart from those about quotes


@public(
    keywords_of_family(QuoteOptions),
    keywords_of_family(HistoryOptions, _HISTORY_PREFIX),
    keywords_of_family(LimitOptions),
    FILE_KEYWORDS,
)
@guarded
def validate(
    scenarios: PathLike | ScenarioSet,
    *,
    swaptions: PathLike | Mapping[str, PathLike] | None = None,
    caps: PathLike | Mapping[str, PathLike] | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | Mapping[str, PathLike] | None = None,
    spreads: PathLike | None = None,
    criteria: PathLike | Mapping[str, Any] | None = None,
    rates: PathLike | Mapping[str, PathLike] | None = None,
    history: Mapping[str, PathLike] | None = None,
    layout: PathLike | None = None,
    curve: PathLike | Mapping[str, Any] | Curve | ModelObject | None = None,
    market_tolerance: float | None = None,
    mean_tolerance: float | None = None,
    forward_tolerance: float | None = None,
    leak_limit: float | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Validation:
    """Test a stored set against its model, or test another generator's file.

    Either is also tested against any market quotes, criteria and history that are given.

    Args:
        scenarios: A set or its folder, or another generator's file or folder.
        swaptions: The file of home swaption volatilities, or files by currency with "" for home.
        caps: The file of flat volatilities of interest rate caps and floors, or files by currency.
        options: Files of option volatilities or prices, by asset or by a name such as "USD.fx".
        inflation_options: The file of zero-coupon caps and floors, or files by currency.
        spreads: A file of credit spreads by rating and term.
        criteria: A file of bounds on percentiles, means, tail means, deviations and shares of
            paths, or a dict of that `file` and the keys for reading it.
        rates: A history of home nominal rates, or files by name, to set the scenarios beside.
        history: Files of levels or returns by asset, likewise.
        layout: The layout of another generator's file, or a description file, unless it shows it.
        curve: Today's curve for another generator's file: a curve, a file of rates, a model or
            its file, or the keys of a `curve` table.
        market_tolerance: The RMS error allowed against quotes, as a share of their mean quote.
        mean_tolerance: The mean error allowed against quotes, as a share of the same.
        forward_tolerance: How far a forward may be from the market's, as a share of it.
        leak_limit: The leak allowed in a 30-year value, as a share of it.
        report: The HTML report to write, if any.
        threads: How many threads to use, by default all cores. The result does not depend on it.
        progress: Is called with (stage, done, total) as the work goes on.
        **settings: The command's other flags, with underscores: those about quotes, such as
            `whole_years=True`; those about history, such as `history_since="1990-01-01"`; and
            those about another generator's file, as `import_set` takes them.

    Returns:
        The validation. A failed test or a damaged set raises nothing, so look at `passed`.
    """
    check_is_set(scenarios)
    settings |= {
        "layout": layout,
        "market_tolerance": market_tolerance,
        "mean_tolerance": mean_tolerance,
        "forward_tolerance": forward_tolerance,
        "leak_limit": leak_limit,
    }
    limits = _take(settings, options_of(LimitOptions, Option))
    of_the_file = _take(settings, options_of(OutsideOptions, Option))
    of_the_file["columns"], quote_columns = _split_columns(settings.pop("columns", None) or {})
    if not (swaptions or options or inflation_options or spreads or caps):
        ignored = settings.pop("ignore", None)
        of_the_file["ignore"] = ignored.get("") if isinstance(ignored, Mapping) else ignored
    of_histories = {
        key.removeprefix(_HISTORY_PREFIX): settings.pop(key)
        for key in list(settings)
        if key.startswith(_HISTORY_PREFIX)
    }

    quotes = quote_files(
        swaptions, options, inflation_options, spreads, caps, columns=quote_columns, **settings
    )
    histories = history_files(rates, history, **of_histories)
    keys = file_keys(curve, **of_the_file)
    with keys_through("--criteria-key"):
        bounds = () if criteria is None else read_criteria(criteria)
    if report is not None:
        check_writable(Path(report))

    request = {"quotes": quotes, "histories": histories, "criteria": bounds, **limits}
    with open_workers(threads, None, progress) as workers:
        validation = _validate_set_or_file(scenarios, keys, workers, request)
    if report is not None:
        from esg.reports.validation.report import write_report

        write_report(validation, Path(report))
    return validation


def _take(settings: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """Remove the settings with these keys, and return them."""
    return {key: settings.pop(key) for key in keys if key in settings}


def _split_columns(columns: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, Any]]:
    """Return the headers of a scenario file's key columns, and those meant for the quote files."""
    of_scenarios = {
        name: header
        for name, header in columns.items()
        if is_key_column(name) and isinstance(header, str)
    }
    of_quotes = {name: header for name, header in columns.items() if name not in of_scenarios}
    return of_scenarios, of_quotes


def _validate_set_or_file(
    scenarios: PathLike | ScenarioSet, keys: FileKeys, workers: Workers, request: dict[str, Any]
) -> Validation:
    """Tell a set of ours from another generator's file, and return the validation of either."""
    path = Path(scenarios)
    if keys.is_for(path):
        from esg.validation.outside.validator import validate_file

        return validate_file(path, keys, workers, **request)
    # Not `open_set`, which raises for a damaged set. Here that is a failed test.
    stored = scenarios if isinstance(scenarios, ScenarioSet) else open_stored(path)
    if isinstance(stored, ImportedSet):
        from esg.validation.outside.validator import validate_imported

        return validate_imported(stored, workers, **request)
    return validator.validate(stored, workers, **request)
