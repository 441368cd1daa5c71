"""Intrinsic values: the payoffs on the one path that follows today's forward curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, warn, within
from esg.models.model import Model
from esg.models.names import column, index_column
from esg.models.rates.gaussian import Deterministic
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer
from esg.valuation.pricing.assets import ForwardPath
from esg.valuation.product import Product


def forward_path(run: Run, model: Model) -> Paths:
    """The one path on which every rate and price is today's forward."""
    times, curves = run.times, {name: rates.curve for name, rates in model.rates().items()}
    values = {"deflator": curves["nominal"].discount(times)}
    for name, index in model.indices().items():
        place = model.placement(name)
        kept = curves[place.pays].discount(times) if place.pays else 1.0
        values[index_column(name)] = index.spot * kept / curves[place.rates].discount(times)
        values |= {
            column(name, key): mean for key, (mean, _) in index.factor_moments(times).items()
        }
    if model.credit:
        clock = model.credit.as_variance()
        ((values["credit_pace"], _),) = clock.factor_moments(times).values()
        values["credit_clock"] = clock.integrated_variance(times)
    certain = {name: Deterministic(curve=curve) for name, curve in curves.items()}
    abroad = {}
    for name, economy in model.economies.items():
        values[column(name, "cash")] = 1 / economy.nominal.curve.discount(times)
        nominal, real = certain[f"{name}.nominal"], certain.get(f"{name}.real")
        abroad[name] = replace(economy, nominal=nominal, real=real)
    still = replace(
        model, nominal=certain["nominal"], real=certain.get("real"), economies=abroad, pairs=()
    )
    return ForwardPath(run, still, range(1), {name: x[:, None] for name, x in values.items()})


def check_measure(run: Run) -> None:
    if run.real_world:
        raise InputError(
            'these scenarios have measure = "real-world", and cannot value anything; use a run '
            'with measure = "risk-neutral"'
        )


def intrinsic_values(book: Book, run: Run, model: Model) -> list[Array]:
    """For each product, line by line. This also finds all that the scenarios cannot serve."""
    check_measure(run)
    if run.scenarios < 2 * run.twins:
        raise InputError(f"a standard error needs scenarios = {2 * run.twins} or more")
    path, values = forward_path(run, model), []
    for holding in book.holdings:
        if (first := holding.lines[0])._labelled and not model.currency and not model.economies:
            warn(
                f"product '{holding.name}': {first.currency} is taken for the home currency; to "
                f'confirm that, put currency = "{first.currency}" at the top of the model'
            )
        with within(f"{book.file}: product '{holding.name}'"):
            try:
                values.append(_on_one_path(holding.lines, path, model))
            except InputError:
                # Lines are priced together, so the one at fault must be looked for.
                for line in holding.lines if len(holding.lines) > 1 else ():
                    with within(f"model point '{line.name}'"):
                        _on_one_path([line], path, model)
                raise
    return values


def _on_one_path(lines: Sequence[Product], path: Paths, model: Model) -> Array:
    pricer, values = Pricer(lines, path.run, model, False, exact=True), np.zeros(len(lines))
    for last in pricer.times[-1:].tolist():
        path.run.date(last)  # name the year that is needed, not the first missed
    for own, priced in pricer.price(path):
        values[own] = priced[:, 0, 0]
    return values + pricer.known
