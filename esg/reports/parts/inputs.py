"""The part of a report that says what went in: the run, the model and the files.

It lets a reviewer see the assumptions without opening the input files, and prove by their hashes
which files those were.
"""

from collections.abc import Collection, Mapping
from typing import Any

from esg.io.spec import Spec
from esg.market.curves.curve import Curve
from esg.models.component import Component
from esg.models.credit.transitions import Transitions
from esg.models.model import Model
from esg.models.names import split
from esg.reports.parts.page import Page
from esg.scenarios.run import Run

# An index has these keys, but they mean nothing in the tables for inflation and exchange rates.
_UNUSED_KEYS = {"inflation": ("spot", "dividend_yield"), "fx": ("dividend_yield",)}
_RATE_TERMS = [1, 2, 5, 10, 20, 30, 50, 100]
_SPREAD_TERMS = [1, 2, 5, 10, 20, 30]


def describe(spec: Spec, without: Collection[str] = (), in_full: bool = False) -> str:
    """Return the keys and values of a table on one line, less those that are empty or `without`.

    Numbers have ten significant digits, or with `in_full` all that they were given.
    """
    entries = {key: getattr(spec, key) for key in type(spec).model_fields if key not in without}
    return ", ".join(
        f"{key} {_text(value, in_full)}"
        for key, value in entries.items()
        if value not in (None, (), {})
    )


def _text(value: Any, in_full: bool) -> str:
    """Return the value of a key as text, with a curve or a matrix named instead of listed."""
    if isinstance(value, Curve):
        return value.source or "given as discount factors"
    if isinstance(value, Transitions):
        return f"among {', '.join(value.ratings)} and default"
    if isinstance(value, Spec):
        return f"({describe(value, in_full=in_full)})"
    if isinstance(value, Mapping):
        entries = [f"{key} {_text(entry, in_full)}" for key, entry in value.items()]
        return f"({', '.join(entries)})"
    if isinstance(value, tuple | list):
        return f"[{', '.join(_text(entry, in_full) for entry in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not in_full:
        return f"{value:.10g}"
    return str(value)


def scenario_facts(run: Run, model: Model, in_full: bool = False) -> dict[str, str]:
    """Return a title and a line of text for the run, for each component and for the correlations.

    The keys that cannot affect a value are left out. The record of a scenario set asks for them
    `in_full`, and then also gets the real-world views and every digit of each parameter.
    """
    left_out = ["model"]
    if not in_full:
        left_out += ["zero_terms", "swap_terms"]
        if model.credit is None:
            left_out.append("credit_terms")
    facts = {"Run": describe(run, left_out, in_full)}
    if model.currency:
        facts["Home currency"] = model.currency
    for name, component in model.components().items():
        title = f"Asset {name}" if name in model.assets else _title(name)
        unused = [] if in_full else unused_keys(model, name, component)
        facts[title] = describe(component, unused, in_full)
    if in_full and run.real_world and model.real_world:
        facts["Real world"] = describe(model.real_world, in_full=True)
    if model.pairs or in_full:
        facts["Correlations"] = _correlations(model.pairs) or "none"
    if model.requested_pairs:
        title = "As given" if model.complete else "Before repair"
        facts[title] = _correlations(model.requested_pairs)
    return facts


def _title(name: str) -> str:
    """Return a component's title: "USD nominal" for `USD.nominal`, and "Nominal" for `nominal`."""
    currency, table = split(name)
    return f"{currency} {table}" if currency else table.capitalize()


def unused_keys(model: Model, name: str, component: Component) -> list[str]:
    """Return the keys of a component that have no effect in this model."""
    unused: list[str] = []
    if name not in model.assets:
        _, table = split(name)
        unused += _UNUSED_KEYS.get(table, ())
    if not getattr(component, "displacement", 0):
        unused.append("displacement")
    return unused


def _correlations(pairs: Collection[tuple[str, str, float]]) -> str:
    return "; ".join(f"{first} with {second} {rho:.6g}" for first, second, rho in pairs)


def add_scenario_inputs(page: Page, run: Run, model: Model) -> None:
    """Add the keys of a run and its model, and tables of today's zero rates and credit spreads."""
    page.facts(scenario_facts(run, model))
    rows = [
        [_title(name), *(f"{rate:.3%}" for rate in rates.curve.zero_rate(_RATE_TERMS))]
        for name, rates in model.rates().items()
    ]
    page.table(["Zero rate, annual", *(f"{term}y" for term in _RATE_TERMS)], rows)
    if model.credit:
        basis_points = model.credit.spreads(model.nominal.curve, _SPREAD_TERMS) * 1e4
        rows = [
            [rating, *(f"{spread:,.0f}" for spread in spreads)]
            for rating, spreads in zip(model.credit.ratings, basis_points, strict=True)
        ]
        page.table(["Spread, bp", *(f"{term}y" for term in _SPREAD_TERMS)], rows)


def add_files(page: Page, hashes: Mapping[str, str], caption: str = "Input files") -> None:
    """Add a folded table of the input files with their SHA-256 hashes, if there are any."""
    if hashes:
        page.table(["File", "SHA-256"], list(hashes.items()), left=2, folded=caption)
