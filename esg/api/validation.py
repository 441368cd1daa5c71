"""Testing a set."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.files import PathLike, check_writable
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.validation.results import Validation


def validate(
    scenarios: "PathLike | ScenarioSet",
    *,
    swaptions: PathLike | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | None = None,
    market_tolerance: float | None = None,
    mean_tolerance: float | None = None,
    forward_tolerance: float | None = None,
    leak_limit: float | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "Validation":
    """Test a stored set. One that fails, or is damaged, raises nothing; look at `passed`."""
    from esg.market.quotes.files import quote_files
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.validation import validator

    stored = scenarios if isinstance(scenarios, ScenarioSet) else ScenarioSet(scenarios)
    quotes = quote_files(swaptions, options, inflation_options, **settings)
    if report is not None:
        check_writable(Path(report))
    with open_workers(threads, None, progress) as workers:
        validation = validator.validate(
            stored,
            workers,
            quotes=quotes,
            market_tolerance=market_tolerance,
            mean_tolerance=mean_tolerance,
            forward_tolerance=forward_tolerance,
            leak_limit=leak_limit,
        )
    if report is not None:
        from esg.reports.validation import write_report

        write_report(validation, Path(report))
    return validation
