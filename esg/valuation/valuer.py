"""Valuing a book market-consistently, on scenarios from a run or a stored set.

The book is first priced on today's forward curves, which gives the intrinsic values and shows bad
input before any work. Each block of scenarios is then priced and reduced to sums (`block_sums`),
and those become values with standard errors (`estimation`).

A holding is one product of the book, and its lines are its model points, or itself if it has none.
"""

from dataclasses import replace
from functools import partial
from typing import cast

from esg.errors import within
from esg.io.spec import Origin
from esg.models.rates.random_variance import warn_of_limits
from esg.scenarios.imported.market import TodaysMarket
from esg.scenarios.source import Source
from esg.scenarios.workers import Workers
from esg.statistics.groups import is_corrected
from esg.valuation.block_sums import Sums, SumsLayout, accumulate, choice_residuals, sum_block
from esg.valuation.books.book import Book, Holding
from esg.valuation.estimation import product_result, summed_result
from esg.valuation.exercise.training import fit_for_source
from esg.valuation.intrinsic import intrinsic_values
from esg.valuation.notices import warn_of_imported, warn_of_market_curve, warn_of_products
from esg.valuation.pricer import Pricer
from esg.valuation.results import Result, Valuation

# The sums of the balance sheet, in the order of `sum_block`, with the sign of each side in them.
_BALANCE_SHEET: dict[str, dict[str | None, int]] = {
    "Total": {"liability": 1},
    "Assets": {"asset": 1},
    "Own funds": {"asset": 1, "liability": -1},
}


def value_book(
    book: Book, source: Source, workers: Workers, stage: str = "Valuing", parts: bool = False
) -> Valuation:
    """Return the value of each product, and of the liabilities, the assets and own funds.

    `stage` names the work in the progress display. With `parts`, the figures that a product is
    split into, such as a fund's guaranteed benefits, are valued too, in the same pass.
    """
    run, model = source.run, source.market
    part_holdings = _parts_as_holdings(book) if parts else []
    extended = replace(book, holdings=(*book.holdings, *part_holdings))
    sides: list[str | None] = [holding.side for holding in book.holdings]
    sides += [None] * len(part_holdings)

    intrinsic = intrinsic_values(extended, run, model)
    pricers = _pricers(extended, source)
    _warn_of_inputs(extended, source)
    fit_for_source(pricers, source, workers)
    if run.imported:
        _try_on_first_scenarios(extended, pricers, source)
        warn_of_imported(book.holdings, run, cast(TodaysMarket, model))

    layout = SumsLayout.of(run, sum(len(holding.lines) for holding in book.holdings))
    totals = _sum_all_blocks(source, pricers, sides, layout, workers, stage)
    choices = choice_residuals(source, pricers, workers)
    results = [
        product_result(holding, pricers[i], intrinsic[i], totals[i], choices[i], run, layout)
        for i, holding in enumerate(extended.holdings)
    ]
    liabilities, assets, own_funds = (
        summed_result(name, results, [signs.get(side, 0) for side in sides], sums, run)
        for (name, signs), sums in zip(_BALANCE_SHEET.items(), totals[len(pricers) :], strict=True)
    )
    return Valuation(
        products=_with_parts_attached(book, results) if parts else results,
        total=liabilities,
        assets=assets,
        own_funds=own_funds,
        book=book,
        run=run,
        model=model,
        inputs=Origin.merged(book.inputs, source.inputs),
        marks=layout.marks.astype(float),
    )


def _parts_as_holdings(book: Book) -> list[Holding]:
    """Return each part of each product as a holding of its own, so that it can be priced."""
    return [
        Holding(f"{holding.name}: {part.name}", (part,))
        for holding in book.holdings
        for part in holding.parts
    ]


def _with_parts_attached(book: Book, results: list[Result]) -> list[Result]:
    """Return each product's result with its parts, whose results follow those of the products."""
    count = len(book.holdings)
    part_results = iter(results[count:])
    products = []
    for holding, result in zip(book.holdings, results[:count], strict=True):
        parts = {part.name: replace(next(part_results), side=None) for part in holding.parts}
        estimates = {name: part.estimate for name, part in parts.items()}
        for name, estimate in holding.lines[0].reconciled(result.estimate, estimates).items():
            parts[name] = replace(parts[name], estimate=estimate)
        products.append(replace(result, parts=parts))
    return products


def _pricers(book: Book, source: Source) -> list[Pricer]:
    """Return a pricer for each holding. Each takes exact values where there are any.

    An imported set gets no control variates: their true means would need its model.
    """
    pricers, controls = [], book.control_variates and not source.run.imported
    for holding in book.holdings:
        with within(f"{book.file}: product '{holding.name}'"):
            pricers.append(Pricer(holding.lines, source.run, source.market, controls, exact=True))
    return pricers


def _try_on_first_scenarios(book: Book, pricers: list[Pricer], source: Source) -> None:
    """Price two scenarios here, so that what an imported set lacks is refused by product.

    Any interpolation then also warns in this process, and not only on a cluster's workers.
    """
    paths = source.raw(source.blocks()[0])
    values = {name: series[:, :2] for name, series in paths.values.items()}
    for holding, pricer in zip(book.holdings, pricers, strict=True):
        with within(f"{book.file}: product '{holding.name}'"):
            list(pricer.price(replace(paths, block=range(2), values=values)))


def _warn_of_inputs(book: Book, source: Source) -> None:
    """Warn of curves that are read past their data, of the rates' limits, and of the products."""
    model = source.market
    reaches = [holding.curves_read(model) for holding in book.holdings]
    longest = {name: max(reach.get(name, 0.0) for reach in reaches) for name in model.rates()}
    source.warn_if_extrapolated(longest)
    warn_of_limits(model.rates(), source.run.step, source.run.years)
    warn_of_market_curve(book.holdings, reaches, model)
    warn_of_products(book.holdings, model)


def _sum_all_blocks(
    source: Source,
    pricers: list[Pricer],
    sides: list[str | None],
    layout: SumsLayout,
    workers: Workers,
    stage: str,
) -> list[Sums]:
    """Return the sums over all scenarios, for each pricer and then for the balance sheet."""
    blocks = source.blocks()
    # The value comes from the set corrected as a whole, and its error from groups corrected apart.
    groupings = (1, layout.groups) if is_corrected(source.run) else (1,)
    task = partial(sum_block, source, source.fit(workers, groupings), pricers, sides, layout)
    totals: list[Sums] = [{} for _ in range(len(pricers) + len(_BALANCE_SHEET))]
    for block, block_sums in zip(blocks, workers.map(task, blocks, stage), strict=True):
        for total, sums in zip(totals, block_sums, strict=True):
            accumulate(total, sums, block, source.run, layout)
    return totals
