"""The public functions. The commands are thin shells around them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.errors import InputError, noting_warnings
from esg.files import PathLike, check_writable
from esg.market.curves import table as curve_table
from esg.market.curves.curve import Curve
from esg.models.model import Model
from esg.scenarios.columns import table
from esg.scenarios.run import Run
from esg.scenarios.simulation import Simulation
from esg.scenarios.source import Source
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    import pandas as pd

    from esg.batch.comparison import Comparison
    from esg.calibration.results import Calibration
    from esg.scenarios.store import ScenarioSet
    from esg.validation.results import Validation
    from esg.valuation.results import Valuation

RunLike = PathLike | Mapping[str, Any]


def _simulation(run: RunLike, changes: Mapping[str, Any]) -> Simulation:
    """From a run file, a stored set, or a run file's keys, whose model may be a dict of tables."""
    if isinstance(run, Mapping):
        keys = {**run, **changes}
        model = keys.get("model")
        if isinstance(model, Mapping):
            return Simulation(Run.parse({**keys, "model": ""}), Model.parse(model))
        if not isinstance(model, str | Path):
            raise InputError("model must be the path of a model file, or a dict of its tables")
        return Simulation(Run.parse({**keys, "model": str(model)}), Model.read(model))
    if "model" in changes:
        raise InputError("model cannot be changed by keyword; give the run as a dict")
    if Path(run).is_dir():
        stored = open_set(run)
        return Simulation(stored.run.replace(**changes), stored.model, stored.inputs)
    return Simulation.read(run, **changes)


def _stored(scenarios: "PathLike | ScenarioSet") -> "ScenarioSet":
    return scenarios if isinstance(scenarios, Source) else open_set(scenarios)


def generate(
    run: RunLike,
    out: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> "ScenarioSet":
    """Write a scenario set to the folder `out`. Other keywords replace keys of the run."""
    from esg.scenarios.writer import write_set

    simulation = _simulation(run, changes)
    with open_workers(threads, cluster, progress) as workers:
        return write_set(simulation, Path(out), workers, overwrite=overwrite, resume=resume)


def simulate(run: RunLike, *, threads: int | None = None, **changes: Any) -> "pd.DataFrame":
    """The table that `generate` would write, in memory."""
    import pandas as pd

    simulation = _simulation(run, changes)
    simulation.warn_if_columns_extrapolate()
    with open_workers(threads) as workers:
        parts = [pd.DataFrame(table(paths)) for paths in simulation.paths(workers)]
    return pd.concat(parts, ignore_index=True)


def open_set(folder: PathLike) -> "ScenarioSet":
    """A stored set, after checking that all its parts are there."""
    from esg.scenarios.store import ScenarioSet

    stored = ScenarioSet(folder)
    stored.check_files()
    return stored


def value(
    book: PathLike | Mapping[str, Any],
    *,
    run: RunLike | None = None,
    scenarios: "PathLike | ScenarioSet | None" = None,
    sensitivities: bool = False,
    report: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> "Valuation":
    """Value a book, straight from a `run` or on stored `scenarios`."""
    from esg.valuation.book import Book, Bumps
    from esg.valuation.sensitivities import value_with_sensitivities

    if report is not None:
        check_writable(Path(report))
    with noting_warnings() as noted:
        products = Book.parse(book) if isinstance(book, Mapping) else Book.read(book)
        source: Source
        if run is not None and scenarios is None:
            source = _simulation(run, {})
        elif run is None and scenarios is not None:
            source = _stored(scenarios)
        else:
            raise InputError("give one of run and scenarios")
        if sensitivities and products.sensitivities is None:
            products = replace(products, sensitivities=Bumps())
        with open_workers(threads, cluster, progress) as workers:
            valuation = value_with_sensitivities(products, source, workers)
    valuation = replace(valuation, warnings=tuple(noted))
    if report is not None:
        from esg.reports.valuation import write_report

        write_report(valuation, Path(report))
    return valuation


def export(
    scenarios: "PathLike | ScenarioSet",
    out: PathLike,
    *,
    layout: str,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a stored set to one file, and return a summary. Options are those of the command."""
    from esg.scenarios.export.layouts import Plan
    from esg.scenarios.export.options import ExportOptions
    from esg.scenarios.export.writers import export_set

    stored = _stored(scenarios)
    plan = Plan.of(ExportOptions.parse({"layout": layout, **options}), stored.run, stored.model)
    with open_workers(threads, None, progress) as workers:
        export_set(stored, plan, Path(out), workers)
    return {
        "file": str(out),
        "layout": layout,
        "scenarios": stored.run.scenarios,
        "rows": plan.rows,
        "variables": list(plan.labels),
        "bytes": Path(out).stat().st_size,
    }


def run_batch(
    job: PathLike,
    *,
    out: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    log: Callable[[str], None] | None = None,
) -> "Comparison":
    """Run a job file. A case that fails raises nothing; look at `passed`."""
    from esg.batch.execution import run_job
    from esg.batch.job import Job

    checked = Job.read(job, out)
    with open_workers(threads, cluster) as workers:
        return run_job(checked, workers, log)


def read_curve(path: PathLike, **keys: Any) -> Curve:
    """The curve in a file. The keywords are the keys of a model file's `curve` table."""
    return curve_table.read_curve(path, **keys)


def read_model(path: PathLike) -> Model:
    """A model file with its curves read, for the closed forms in `esg.models.prices`."""
    return Model.read(path)


def calibrate(
    model: PathLike,
    out: PathLike,
    *,
    swaptions: PathLike | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | None = None,
    fix: Mapping[str, float | None] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    free: Sequence[str] = (),
    scenarios: int = 20_000,
    report: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "Calibration":
    """Fit a model file to quotes, and write it to `out`. Other keywords are the quote flags."""
    from esg.calibration.files import calibrate_file
    from esg.calibration.parameters import Choices
    from esg.market.quotes.files import quote_files

    quotes = quote_files(swaptions, options, inflation_options, **settings)
    choices, page = Choices(fix or {}, bounds or {}, free), Path(report) if report else None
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


def validate(
    scenarios: "PathLike | ScenarioSet",
    *,
    swaptions: PathLike | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | None = None,
    market_tolerance: float | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> "Validation":
    """Test a stored set. One that fails, or is damaged, raises nothing; look at `passed`."""
    from esg.market.quotes.files import quote_files
    from esg.scenarios.store import ScenarioSet
    from esg.validation import validator

    stored = scenarios if isinstance(scenarios, ScenarioSet) else ScenarioSet(scenarios)
    quotes = quote_files(swaptions, options, inflation_options, **settings)
    if report is not None:
        check_writable(Path(report))
    with open_workers(threads, None, progress) as workers:
        validation = validator.validate(
            stored, workers, quotes=quotes, market_tolerance=market_tolerance
        )
    if report is not None:
        from esg.reports.validation import write_report

        write_report(validation, Path(report))
    return validation
