"""What `plot()` draws for each kind of object: a chart of its report, in Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import esg
from esg.errors import InputError, unknown
from esg.reports.parts.drawing import axes_for, draw_chart, finished
from esg.reports.parts.svg import chart

_MOST_HOLDINGS = 9  # in the chart of a validation
_MOST_ASSETS = 2  # among a set's main columns
_LONG_TERM = 10  # years; the main zero rate is the one nearest to this


def of_curve(curve: "esg.Curve", ax: Any) -> Any:
    """Draw a curve's zero and forward rates."""
    return _curves({"curve": curve}, ax)


def of_model(model: "esg.Model", ax: Any) -> Any:
    """Draw the zero and forward rates of all a model's curves."""
    return _curves({name: rates.curve for name, rates in model.rates().items()}, ax)


def _curves(curves: Mapping[str, "esg.Curve"], ax: Any) -> Any:
    from esg.reports.curve import draw_curves

    all_axes = axes_for(ax, panels=2, across=2, height=300)
    draw_curves(curves, all_axes)
    return finished(all_axes, ax)


def of_set(stored: "esg.ScenarioSet", ax: Any, columns: str | Sequence[str] | None) -> Any:
    """Draw a fan for each column, or zero rate of a bond, from the first scenarios."""
    from esg.market.compounding import annual_rate
    from esg.reports.validation.charts import fan_chart
    from esg.validation.real_world.fans import LEVELS, SCENARIOS
    from esg.validation.report_data import Fan, Quantity

    zero_rates = _zero_rates(stored)
    known = [name for name in (*stored.columns, *zero_rates) if name not in ("scenario", "time")]
    if columns is None:
        names = _main_columns(stored, zero_rates) or known[:1]
    else:
        names = [columns] if isinstance(columns, str) else list(columns)
        if not names or (ax is not None and np.size(ax) < len(names)):
            raise InputError("name one column or more, and give as many axes or none")
    if wrong := [name for name in names if name not in known]:
        raise unknown("column", wrong[0], known)

    bonds = {name: zero_rates[name] for name in names if name not in stored.columns}
    needed = list({bonds[name][0] if name in bonds else name for name in names})
    parts = [stored.read(block, needed) for block in stored.blocks() if block.start < SCENARIOS]
    fans = {}
    for name in names:
        column, term = bonds.get(name, (name, None))
        values = np.concatenate([part[column] for part in parts]).reshape(-1, len(stored.times))
        values = values[:SCENARIOS] if term is None else annual_rate(values[:SCENARIOS], term)
        quantity = Quantity.RATE if _is_rate(stored, name) else Quantity.LEVEL
        quantiles = np.quantile(values, LEVELS, axis=0)
        fans[name] = Fan(name, quantity, stored.times, quantiles, len(values))
    return draw_chart(fan_chart(fans), ax)


def _variable(stored: "esg.ScenarioSet", name: str) -> Any:
    from esg.scenarios.variables import parse_variable

    return parse_variable(name, list(stored.market.assets), list(stored.market.economies))


def _is_rate(stored: "esg.ScenarioSet", name: str) -> bool:
    variable = _variable(stored, name)
    return bool(variable) and variable.kind.endswith(("spot", "swap", "short_rate", "spread"))


def _zero_rates(stored: "esg.ScenarioSet") -> dict[str, tuple[str, float]]:
    """Return the column and the term of each of a set's bonds, under the name of its zero rate."""
    bonds = {}
    for name in stored.columns:
        variable = _variable(stored, name)
        if variable and variable.kind in ("zcb", "real_zcb", "credit_zcb"):
            rate = replace(variable, kind=variable.kind.replace("zcb", "spot"))
            bonds[rate.name] = name, variable.term
    return bonds


def _main_columns(stored: "esg.ScenarioSet", zero_rates: Mapping[str, Any]) -> list[str]:
    """Return those of the short rate, a long rate, the numeraire and the indices that a set has."""
    nominal = [name for name in zero_rates if name.startswith("spot_")]
    long_rate = sorted(nominal, key=lambda name: abs(zero_rates[name][1] - _LONG_TERM))[:1]
    names = ["short_rate", *long_rate, "cash" if stored.run.real_world else "deflator"]
    for asset in list(stored.market.assets)[:_MOST_ASSETS]:
        names.append(asset if asset in stored.columns else f"{asset}_total_return")
    return [name for name in (*names, "cpi") if name in stored.columns or name in zero_rates]


def of_product(result: "esg.Result", ax: Any) -> Any:
    """Draw the yearly cash flows of a product or a sum."""
    from esg.reports.valuation_charts import flows_chart

    return draw_chart(flows_chart([result]), ax)


def of_valuation(valuation: "esg.Valuation", ax: Any) -> Any:
    """Draw the yearly cash flows of the liabilities, or of the assets of a book that has none."""
    from esg.reports.valuation_charts import flows_chart

    liabilities = [product for product in valuation.products if product.side != "asset"]
    return draw_chart(flows_chart(liabilities or valuation.products), ax)


def of_validation(validation: "esg.Validation", ax: Any) -> Any:
    """Draw the martingale tests that are furthest from theory, or the targets, or the fans."""
    from esg.reports.validation import charts

    dated = [outcome for outcome in validation.outcomes if outcome.check.times is not None]
    dated.sort(key=lambda outcome: -outcome.used.max())
    # A mean that a correction has made exact shows only rounding, unless it fails.
    random = [outcome for outcome in dated if not outcome.check.certain or outcome.used.max() > 1]
    for family, drawing in (
        ("martingale", charts.martingale_chart),
        ("target", charts.target_chart),
    ):
        if outcomes := [outcome for outcome in random if outcome.check.family == family]:
            return draw_chart(drawing(outcomes[:_MOST_HOLDINGS]), ax)
    if not validation.fans:
        raise InputError(f"there is nothing to draw. {validation.verdict()}")
    return draw_chart(charts.fan_chart(validation.fans), ax)


def of_calibration(calibration: "esg.Calibration", ax: Any, component: str | None) -> Any:
    """Draw market against model, for one component or for all."""
    from esg.reports.calibration_charts import main_chart

    if component is not None and component not in calibration.fits:
        raise unknown("component", component, calibration.fits)
    fits = [fit for name, fit in calibration.fits.items() if component in (None, name)]
    parts = [part for fit in fits for part in fit.parts()]
    if len(parts) == 1:
        return draw_chart(main_chart(parts[0]), ax)
    panels = [
        replace(panel, title=f"{part.surface.name}: {panel.title}")
        for part in parts
        for panel in main_chart(part).panels
    ]
    return draw_chart(chart(panels, across=4, height=200), ax)


def of_estimation(estimation: "esg.Estimation", ax: Any) -> Any:
    """Draw the volatilities of rates against history's, and the back-tests."""
    from esg.reports.estimate import main_panels

    panels = main_panels(estimation)
    if not panels:
        raise InputError("there is nothing to draw: no history is of rates, or has a back-test")
    return draw_chart(chart(panels, across=2, height=230), ax)


def of_comparison(comparison: "esg.Comparison", ax: Any) -> Any:
    """Draw each stress's change in own funds, or in the value of a book without assets."""
    from esg.reports.valuation_charts import changes_chart

    changes = comparison.headline_changes()
    if not changes:
        raise InputError("there is nothing to draw: no stress was valued beside the base case")
    return draw_chart(changes_chart(changes, rise_is_good=comparison.is_balance_sheet), ax)


def of_capital(capital: "esg.Capital", ax: Any) -> Any:
    """Draw how the standard formula's modules add up, or the distribution of the one-year loss."""
    from esg.reports.capital import one_year, standard_formula
    from esg.reports.capital.parts import Amounts

    if isinstance(capital, esg.StandardFormula):
        return draw_chart(standard_formula.modules_chart(capital, Amounts.of(capital)), ax)
    assert isinstance(capital, esg.OneYear)
    return draw_chart(one_year.histogram(capital, Amounts.of(capital)), ax)
