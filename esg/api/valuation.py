"""Valuing a book."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.api.sets import RunLike, as_set, as_simulation
from esg.errors import InputError, noting_warnings, within
from esg.io.files import PathLike, check_writable
from esg.scenarios.source import Source
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.valuation.results import Valuation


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
    from esg.valuation.books.book import Book, Bumps
    from esg.valuation.intrinsic import check_measure
    from esg.valuation.sensitivities import value_with_sensitivities

    if report is not None:
        check_writable(Path(report))
    with noting_warnings() as noted:
        products = Book.parse(book) if isinstance(book, Mapping) else Book.read(book)
        source: Source
        if run is not None and scenarios is None:
            source = as_simulation(run, {})
        elif run is None and scenarios is not None:
            source = as_set(scenarios)
        else:
            raise InputError("give one of run and scenarios")
        given = getattr(source, "folder", run)
        with within(given if isinstance(given, str | Path) else "run"):
            check_measure(source.run)
        if sensitivities and products.sensitivities is None:
            products = replace(products, sensitivities=Bumps())
        with open_workers(threads, cluster, progress) as workers:
            valuation = value_with_sensitivities(products, source, workers)
    valuation = replace(valuation, warnings=tuple(noted))
    if report is not None:
        from esg.reports.valuation import write_report

        write_report(valuation, Path(report))
    return valuation
