"""The section of a report that says what went in."""

from collections.abc import Mapping
from typing import Any

from esg.io.spec import Spec
from esg.market.curves.curve import Curve
from esg.models.credit.transitions import Transitions
from esg.models.model import Model
from esg.models.names import split
from esg.reports.parts.page import Page
from esg.scenarios.run import Run

_UNUSED = {"inflation": ("spot", "dividend_yield"), "fx": ("dividend_yield",)}


def _title(name: str) -> str:
    """`USD.nominal` reads USD nominal, and `nominal` Nominal."""
    currency, rest = split(name)
    return f"{currency} {rest}" if currency else rest.capitalize()


def _text(value: Any) -> str:
    if isinstance(value, Curve):
        return value.source or "given as discount factors"
    if isinstance(value, Transitions):
        return f"among {', '.join(value.ratings)} and default"
    if isinstance(value, Spec):
        return f"({describe(value)})"
    if isinstance(value, Mapping):
        return "(" + ", ".join(f"{key} {_text(entry)}" for key, entry in value.items()) + ")"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_text, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def describe(spec: Spec, without: tuple[str, ...] = ()) -> str:
    """Its keys and values on one line, leaving out those that are empty."""
    entries = {key: getattr(spec, key) for key in type(spec).model_fields if key not in without}
    return ", ".join(
        f"{key} {_text(value)}" for key, value in entries.items() if value not in (None, (), {})
    )


def add_scenario_inputs(page: Page, run: Run, model: Model) -> None:
    left_out = ["model", "zero_terms", "swap_terms"] + ["credit_terms"] * (model.credit is None)
    facts = {"Run": describe(run, tuple(left_out))}
    if model.currency:
        facts["Home currency"] = model.currency
    for name, component in model.components().items():
        unused = _UNUSED.get(split(name)[1], ()) if name not in model.assets else ()
        unused += () if getattr(component, "displacement", 0) else ("displacement",)
        title = f"Asset {name}" if name in model.assets else _title(name)
        facts[title] = describe(component, unused)
    asked = "As given" if model.complete else "Before repair"
    for title, pairs in (("Correlations", model.pairs), (asked, model.requested_pairs)):
        if pairs:
            facts[title] = "; ".join(f"{a} with {b} {rho:.6g}" for a, b, rho in pairs)
    page.facts(facts)
    terms = [1, 2, 5, 10, 20, 30, 50, 100]
    rows = [
        [_title(name), *(f"{rate:.3%}" for rate in rates.curve.zero_rate(terms))]
        for name, rates in model.rates().items()
    ]
    page.table(["Zero rate, annual", *(f"{term}y" for term in terms)], rows)
    if model.credit:
        spreads = model.credit.spreads(model.nominal.curve, terms[:-2]) * 1e4
        rows = [
            [rating, *(f"{x:,.0f}" for x in row)]
            for rating, row in zip(model.credit.ratings, spreads, strict=True)
        ]
        page.table(["Spread, bp", *(f"{term}y" for term in terms[:-2])], rows)


def add_files(page: Page, inputs: Mapping[str, str]) -> None:
    if inputs:
        page.table(["File", "SHA-256"], map(list, inputs.items()), left=2, folded="Input files")
