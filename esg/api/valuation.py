"""The market-consistent valuation of a book of products."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import esg
from esg.api.sets import RUN_KEYWORDS, RunLike, as_set, as_simulation
from esg.errors import InputError, noting_warnings, within
from esg.io.files import PathLike, check_writable, guarded
from esg.options.keywords import public
from esg.scenarios.source import Source
from esg.scenarios.workers import Progress, open_workers
from esg.valuation.books.book import Book, Bumps
from esg.valuation.break_even import BreakEven, Goal
from esg.valuation.intrinsic import check_measure
from esg.valuation.results import Valuation
from esg.valuation.sensitivities import value_with_sensitivities


@public(RUN_KEYWORDS)
@guarded
def value(
    book: PathLike | Mapping[str, Any],
    *,
    run: RunLike | None = None,
    scenarios: "PathLike | esg.ScenarioSet | int | None" = None,
    sensitivities: bool = False,
    solve: str | None = None,
    report: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Valuation:
    """Value a book on risk-neutral scenarios. Give a `run`, or a set as `scenarios`.

    Args:
        book: A book file, or a dict of its keys.
        run: A run to simulate without storing its scenarios: a run file, or a dict of its keys; a
            set or its folder; or a model or a calibration, with `scenarios` and `years`.
        scenarios: A stored set, or its folder. With `run`, it is the number of scenarios.
        sensitivities: Whether to bump rates, equity and volatilities too. A book with a
            `[sensitivities]` table is bumped in any case.
        solve: A numeric key of the products, such as "fee" or "withdrawal.rate", or "KEY=TARGET".
            Each product with that key then has, as `solved`, the number at which its value is the
            target, by default 0. Its other figures are those of the book as it stands.
        report: The HTML report to write, if any.
        threads: How many threads to use, by default all cores. The values do not depend on it.
        cluster: The address of a Dask scheduler, or "local" for a new one on this machine.
        progress: Is called with (stage, done, total) as the work goes on.
        **changes: Keys of the `run` to replace, such as `seed=2`.

    Returns:
        The valuation. Each of its `products`, and their `total`, has a `value` with a
        `standard_error`, split into the `intrinsic_value` and the `time_value` of options and
        guarantees (TVOG).
    """
    if report is not None:
        check_writable(Path(report))
    with noting_warnings() as warnings:
        products = Book.parse(book) if isinstance(book, Mapping) else Book.read(book)
        source = _risk_neutral_source(run, scenarios, changes)
        if sensitivities and source.run.imported:
            raise InputError(
                "sensitivities need a model to simulate again, and an imported set has none; "
                "import the generator's stressed scenarios, and value the book on each set"
            )
        if sensitivities and products.sensitivities is None:
            products = replace(products, sensitivities=Bumps())
        break_even = None if solve is None else BreakEven(products, Goal.parse(solve))
        with open_workers(threads, cluster, progress) as workers:
            valuation = value_with_sensitivities(products, source, workers)
            if break_even:
                solved = break_even.solve(source, workers)
                results = [
                    replace(each, solved=solved.get(each.name)) for each in valuation.products
                ]
                valuation = replace(valuation, products=results)
    valuation = replace(valuation, warnings=tuple(warnings))
    if report is not None:
        from esg.reports.valuation import write_report

        write_report(valuation, Path(report))
    return valuation


def _risk_neutral_source(run: RunLike | None, scenarios: Any, changes: dict[str, Any]) -> Source:
    """Return the scenarios to value on. Real-world ones have no deflator, and are an error."""
    source: Source
    if isinstance(scenarios, Real):
        changes, scenarios = changes | {"scenarios": scenarios}, None
    if run is None and changes:
        raise InputError(f"{next(iter(changes))} is a key of a run to simulate; give run too")
    if run is not None and scenarios is None:
        source = as_simulation(run, changes)
    elif run is None and scenarios is not None:
        source = as_set(scenarios)
    else:
        raise InputError("give one of run and scenarios")
    place = getattr(source, "folder", run)
    with within(place if isinstance(place, str | Path) else "run"):
        check_measure(source.run)
    return source
