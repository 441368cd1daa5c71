"""Testing a set, or another generator's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.io.files import PathLike, check_writable
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.market.curves.curve import Curve
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.validation.results import Validation

_OF_A_FILE = ("economy", "outputs_per_year", "currencies", "antithetic", "central", "corrected")


def validate(
    scenarios: "PathLike | ScenarioSet",
    *,
    swaptions: PathLike | Mapping[str, PathLike] | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | Mapping[str, PathLike] | None = None,
    spreads: PathLike | None = None,
    criteria: PathLike | Mapping[str, Any] | None = None,
    rates: PathLike | Mapping[str, PathLike] | None = None,
    history: Mapping[str, PathLike] | None = None,
    layout: str | None = None,
    curve: "PathLike | Mapping[str, Any] | Curve | None" = None,
    market_tolerance: float | None = None,
    mean_tolerance: float | None = None,
    forward_tolerance: float | None = None,
    leak_limit: float | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "Validation":
    """Test a stored set, or another generator's file. Look at `passed`: a failure raises nothing.

    Other keywords are the command's flags, with `currencies` for `--currency`.
    """
    from esg.market.history.files import history_files
    from esg.market.quotes.files import quote_files
    from esg.validation.entry import validate_any
    from esg.validation.outside.keys import FileKeys, is_key_column
    from esg.validation.real_world.criteria_file import read_criteria

    given = {key: settings.pop(key, None) for key in _OF_A_FILE}
    columns = dict(settings.pop("columns", None) or {})
    keyed = [
        key for key, header in columns.items() if is_key_column(key) and isinstance(header, str)
    ]
    keys = FileKeys.of(curve, layout=layout, columns={x: columns.pop(x) for x in keyed}, **given)
    past = [key for key in settings if key.startswith("history_")]
    reading = {key.removeprefix("history_"): settings.pop(key) for key in past}
    files = swaptions, options, inflation_options, spreads
    asked: dict[str, Any] = {
        "quotes": quote_files(*files, columns=columns, **settings),
        "histories": history_files(rates, history, **reading),
        "criteria": () if criteria is None else read_criteria(criteria),
        "market_tolerance": market_tolerance,
        "mean_tolerance": mean_tolerance,
        "forward_tolerance": forward_tolerance,
        "leak_limit": leak_limit,
    }
    if report is not None:
        check_writable(Path(report))
    with open_workers(threads, None, progress) as workers:
        validation = validate_any(scenarios, keys, workers, **asked)
    if report is not None:
        from esg.reports.validation.report import write_report

        write_report(validation, Path(report))
    return validation
