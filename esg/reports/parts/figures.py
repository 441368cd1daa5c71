"""Numbers as text, to the digits that their error supports."""

import math
from dataclasses import replace

from esg.valuation.estimator import Estimate
from esg.valuation.results import Result, Valuation

VALUE_HEADER = ["Product", "Value", "Standard error", "95% interval", "Intrinsic", "Time value"]


def decimals(value: float, error: float = 0.0) -> int:
    """Enough for two digits of the error, and for seven of an exact value."""
    step = max(error / 10, abs(value) / 1e6 if error <= 1e-9 * abs(value) else 0.0)
    return min(max(-math.floor(math.log10(step)), 0), 14) if step > 0 else 2


def number(value: float, places: int) -> str:
    return f"{value:z,.{places}f}"


def with_error(estimate: Estimate, beside: float = 0.0) -> str:
    """`beside` is the value that this is a change in; digits far below it are not shown."""
    if abs(estimate.value) + estimate.standard_error <= 1e-11 * abs(beside):
        return "0"
    places = decimals(estimate.value, max(estimate.standard_error, 1e-7 * abs(beside)))
    if not estimate.standard_error:
        return number(estimate.value, decimals(max(abs(estimate.value), abs(beside))))
    return f"{number(estimate.value, places)} ± {number(estimate.standard_error, places)}"


def value_row(result: Result) -> list[str]:
    places = decimals(result.value, result.standard_error)
    value, error, low, high, intrinsic, rest = (
        number(x, places)
        for x in (
            result.value,
            result.standard_error,
            *result.estimate.interval,
            result.intrinsic_value,
            result.time_value,
        )
    )
    return [result.name, value, error, f"{low} to {high}", intrinsic, rest]


def shown(valuation: Valuation) -> list[Result]:
    """The products and their sums, of which a single liability needs none."""
    if not valuation.book.has_assets:
        return valuation.products + [valuation.total] * (len(valuation.products) > 1)
    owed, held = (
        [one for one in valuation.products if one.side == side] for side in ("liability", "asset")
    )
    liabilities = replace(valuation.total, name=f"{valuation.total.name} liabilities")
    return [*held, valuation.assets, *owed, liabilities, valuation.own_funds]


def value_table(valuation: Valuation) -> tuple[list[str], list[list[str]]]:
    results = shown(valuation)
    if not valuation.book.has_assets:
        return VALUE_HEADER, [value_row(result) for result in results]
    rows = [
        [*value_row(one), one.side or "", "" if one.duration is None else number(one.duration, 2)]
        for one in results
    ]
    return [*VALUE_HEADER, "Side", "Duration"], rows


def parts_table(valuation: Valuation) -> tuple[list[str], list[list[str]]]:
    """It has no rows unless a product has parts."""
    parts = [part for product in valuation.products for part in product.parts.values()]
    return ["Part", *VALUE_HEADER[1:]], [value_row(part) for part in parts]


def worth(valuation: Valuation) -> str | None:
    """What a balanced set is worth for this book, as a sentence."""
    scenarios = valuation.run.scenarios
    if not (plain := valuation.headline.equivalent_scenarios(scenarios)):
        return None
    return (
        f"For this book, and without control variates, these {scenarios:,} balanced scenarios are "
        f"worth about {float(f'{plain:.2g}'):,.0f} plain ones."
    )


def sensitivity_table(valuation: Valuation) -> tuple[list[str], list[list[str]]]:
    results = shown(valuation)
    rows = [
        [name, *(with_error(result.sensitivities[name], result.value) for result in results)]
        for name in valuation.total.sensitivities
    ]
    return ["Change in value", *(result.name for result in results)], rows
