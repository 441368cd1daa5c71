"""The section of a report that says what went in."""

from collections.abc import Mapping
from typing import Any

from esg.market.curves.curve import Curve
from esg.models.model import Model
from esg.reports.page import Page
from esg.scenarios.run import Run
from esg.spec import Spec


def _text(value: Any) -> str:
    if isinstance(value, Curve):
        return value.source or "given as discount factors"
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
    facts = {"Run": describe(run, ("model", "zero_terms", "swap_terms"))}
    for name, component in model.components().items():
        unused: tuple[str, ...] = ("spot", "dividend_yield") if name == "inflation" else ()
        unused += () if getattr(component, "displacement", 0) else ("displacement",)
        facts[f"Asset {name}" if name in model.assets else name.capitalize()] = describe(
            component, unused
        )
    for title, pairs in (("Correlations", model.pairs), ("Before repair", model.requested_pairs)):
        if pairs:
            facts[title] = "; ".join(f"{a} with {b} {rho:.6g}" for a, b, rho in pairs)
    page.facts(facts)
    terms = [1, 2, 5, 10, 20, 30, 50, 100]
    rows = [
        [name.capitalize(), *(f"{rate:.3%}" for rate in rates.curve.zero_rate(terms))]
        for name, rates in model.rates().items()
    ]
    page.table(["Zero rate, annual", *(f"{term}y" for term in terms)], rows)


def add_files(page: Page, inputs: Mapping[str, str]) -> None:
    if inputs:
        page.table(["File", "SHA-256"], map(list, inputs.items()), left=2, folded="Input files")
