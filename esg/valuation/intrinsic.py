"""Intrinsic values: the payoffs on the one path that follows today's forward curves.

This is the certainty-equivalent scenario. A product's value less its intrinsic value is its time
value of options and guarantees (TVOG). Pricing a book on one path is quick, so it also serves to
check the book against a run before any scenario is made.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, warn, within
from esg.models.model import Model
from esg.models.rates.gaussian import Deterministic
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import (
    CREDIT_CLOCK,
    CREDIT_PACE,
    DEFLATOR,
    cash_column,
    column,
    index_column,
)
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer
from esg.valuation.pricing.assets import ForwardPath
from esg.valuation.product import Product


def forward_path(run: Run, model: Model) -> Paths:
    """Return the one path on which every price is today's forward and every factor its mean."""
    times = run.times
    curves = {name: rates.curve for name, rates in model.rates().items()}
    values = {DEFLATOR: curves["nominal"].discount(times)}
    for name, index in model.indices().items():
        # A forward price grows at the rates of its own currency, less any rates that it pays.
        place = model.placement(name)
        after_income = curves[place.pays].discount(times) if place.pays else 1.0
        values[index_column(name)] = index.spot * after_income / curves[place.rates].discount(times)
        for factor, (mean, _) in index.factor_moments(times).items():
            values[column(name, factor)] = mean
    if model.credit and not run.imported:
        # Ratings migrate on a random clock, whose speed is the pace.
        pace = model.credit.variance_process()
        assert pace is not None
        values[CREDIT_PACE], _ = pace.moments(times)
        values[CREDIT_CLOCK] = pace.integrated_mean(times)
    for currency, economy in model.economies.items():
        values[cash_column(currency)] = 1 / economy.nominal.curve.discount(times)
    columns = {name: series[:, None] for name, series in values.items()}
    return ForwardPath(run, _with_certain_rates(model), range(1), columns)


def _with_certain_rates(model: Model) -> Model:
    """Return the model with rates that follow their forward curves, and with no correlations."""
    return replace(model.with_rates(lambda rates: Deterministic(curve=rates.curve)), pairs=())


def check_measure(run: Run) -> None:
    """Refuse real-world scenarios, on which a discounted mean is no market-consistent value."""
    if run.real_world and run.imported:
        raise InputError(
            "this set was imported as a real-world one, and cannot value anything; if it is "
            "risk-neutral, import it with --variable deflator=LABEL or --measure risk-neutral"
        )
    if run.real_world:
        raise InputError(
            'these scenarios have measure = "real-world", and cannot value anything; use a run '
            'with measure = "risk-neutral"'
        )


def intrinsic_values(book: Book, run: Run, model: Model) -> list[Array]:
    """Return for each product the intrinsic value of each line, in the home currency.

    A book that the run or the model cannot serve is refused here, with the model point at fault.
    """
    check_measure(run)
    two_draws = 2 * run.scenarios_per_draw
    if run.scenarios < two_draws:
        raise InputError(f"a standard error needs scenarios = {two_draws} or more")
    path = forward_path(run, model)
    values = []
    for holding in book.holdings:
        first = holding.lines[0]
        if first.is_assumed_at_home(model):
            warn(
                f"product '{holding.name}': {first.currency} is taken for the home currency; to "
                f'confirm that, put currency = "{first.currency}" at the top of the model'
            )
        with within(f"{book.file}: product '{holding.name}'"):
            try:
                values.append(_values_on_path(holding.lines, path, model))
            except InputError:
                if len(holding.lines) > 1:
                    _refuse_first_faulty_line(holding.lines, path, model)
                raise
    return values


def _refuse_first_faulty_line(lines: Sequence[Product], path: Paths, model: Model) -> None:
    """Price the lines one by one, so that an error names its model point."""
    for line in lines:
        with within(f"model point '{line.name}'"):
            _values_on_path([line], path, model)


def _values_on_path(lines: Sequence[Product], path: Paths, model: Model) -> Array:
    """Return the present value of each line on a single path."""
    pricer = Pricer(lines, path.run, model, controls=False, exact=True)
    if pricer.times.size:
        # If the run is too short, the error then names the last year needed, not the first missed.
        path.run.date(float(pricer.times[-1]))
    values = np.zeros(len(lines))
    for positions, priced in pricer.price(path):
        values[positions] = priced[:, 0, 0]
    return values + pricer.known
