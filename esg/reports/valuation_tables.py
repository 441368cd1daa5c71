"""The tables of a valuation, which `esg value` prints and its report shows."""

from dataclasses import replace

from esg.reports.parts.numbers import decimals, number, with_error
from esg.reports.parts.table import Table
from esg.valuation.results import Result, Valuation

SENSITIVITIES_ACROSS = 6  # columns of a value and its error that fit a page
_FIGURES = ["Value", "Standard error", "95% interval", "Intrinsic", "Time value (TVOG)"]


def shown(valuation: Valuation) -> list[Result]:
    """Return the products and their sums, in the order of a table's rows.

    A balance sheet has its assets, its liabilities and then own funds. A book of liabilities has a
    total, unless there is only one.
    """
    products = valuation.products
    if not valuation.book.has_assets:
        return [*products, valuation.total] if len(products) > 1 else list(products)
    assets = [product for product in products if product.side == "asset"]
    liabilities = [product for product in products if product.side == "liability"]
    all_assets, all_liabilities, own_funds = sums(valuation)
    return [*assets, all_assets, *liabilities, all_liabilities, own_funds]


def sums(valuation: Valuation) -> list[Result]:
    """Return the total of a book, or a balance sheet's assets, liabilities and own funds."""
    if not valuation.book.has_assets:
        return [valuation.total]
    total = replace(valuation.total, name=f"{valuation.total.name} liabilities")
    return [valuation.assets, total, valuation.own_funds]


def _value_row(result: Result) -> list[str]:
    """Return a result's name and figures, all to the decimals that its standard error supports."""
    places = decimals(result.value, result.standard_error)
    low, high = result.estimate.interval
    return [
        result.name,
        number(result.value, places),
        number(result.standard_error, places),
        f"{number(low, places)} to {number(high, places)}",
        number(result.intrinsic_value, places),
        number(result.time_value, places),
    ]


def results_table(title: str, results: list[Result]) -> Table:
    """Return the figures of some results, whose names stand under `title`."""
    return Table([title, *_FIGURES], [_value_row(result) for result in results])


def value_table(valuation: Valuation) -> Table:
    """Return each product's value and its sums. A balance sheet also has sides and durations."""
    results = shown(valuation)
    if not valuation.book.has_assets:
        return results_table("Product", results)
    rows = []
    for result in results:
        duration = "" if result.duration is None else number(result.duration, 2)
        rows.append([*_value_row(result), result.side or "", duration])
    return Table(["Product", *_FIGURES, "Side", "Duration"], rows)


def parts_table(valuation: Valuation) -> Table:
    """Return the parts of the products' values. A book without any gives a table of no rows."""
    parts = [part for product in valuation.products for part in product.parts.values()]
    return results_table("Part", parts)


def solved_table(valuation: Valuation) -> Table:
    """Return where each product meets its target. Without `--solve` the table has no rows."""
    rows = []
    for product in valuation.products:
        solved = product.solved
        if solved is None:
            continue
        figures = ["no solution", ""]
        if solved.value is not None and solved.standard_error is not None:
            places = decimals(solved.value, solved.standard_error)
            figures = [number(solved.value, places), number(solved.standard_error, places)]
        rows.append([product.name, solved.key, f"{solved.target:,.10g}", *figures])
    return Table(["Break-even", "Key", "Target value", "Solution", "Standard error"], rows)


def sensitivity_table(results: list[Result]) -> Table:
    """Return the change in value under each bump, with a column for each of some results."""
    rows = [
        [bump, *(with_error(result.sensitivities[bump], result.value) for result in results)]
        for bump in results[0].sensitivities
    ]
    return Table(["Change in value", *(result.name for result in results)], rows)


def worth(valuation: Valuation) -> str | None:
    """Return a sentence on how many plain scenarios a balanced set is worth, or None for others.

    A balanced set is chosen from a larger pool. Its worth is the size of a plain set with the same
    standard error.
    """
    scenarios = valuation.run.scenarios
    plain = valuation.headline.equivalent_scenarios(scenarios)
    if not plain:
        return None
    to_two_digits = float(f"{plain:.2g}")
    return (
        f"For this book, and without control variates, these {scenarios:,} balanced scenarios are "
        f"worth about {to_two_digits:,.0f} plain Monte Carlo ones."
    )
