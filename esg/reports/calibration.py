"""The report of a calibration: market against model."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from esg.calibration.results import Calibration, Fit
from esg.calibration.surfaces import OptionSurface, SwaptionSurface
from esg.market.quotes.common import describe
from esg.models.heston import Heston
from esg.numerics.arrays import Array
from esg.reports.page import COLOURS, Page, figure

Table = tuple[list[str], list[list[str]]]
_PANELS = 12
_MOST_LABELS = 20
_STANDARD_ERRORS = (
    "A standard error says how far a parameter would move if the errors of the fit were "
    "independent noise in the quotes. Neighbouring quotes tend to miss alike, so read it as the "
    "least uncertainty. It is unknown where the quotes do not determine the parameter."
)


def summary_table(result: Calibration) -> Table:
    header = ["Fit", "Priced by", "Quotes", "RMS error", "Worst", "Simulated RMS"]
    rows = []
    for name, fit in result.fits.items():
        show, check = fit.scale.show, fit.simulation()
        figures = [str(len(fit.surface)), show(fit.rms), show(fit.worst)]
        rows.append([name, fit.method, *figures, show(check["rms"]) if check else ""])
    width = len(header) - (not any(row[-1] for row in rows))
    return header[:width], [row[:width] for row in rows]


def parameter_table(result: Calibration) -> Table:
    header = ["Parameter", "State", "Before", "After", "Std error", "Best fit", "Bounds"]
    rows = []
    for one in result.parameters():
        row = [one.parameter.name, one.state, f"{one.start:.6g}", f"{one.value:.6g}"]
        error = "unknown" if one.standard_error is None else f"{one.standard_error:.2g}"
        best = "" if one.best is None else f"{one.best:.4g}"
        bounds = f"{one.parameter.low:g} to {one.parameter.high:g}"
        rows.append(row + (["", "", ""] if one.state == "fixed" else [error, best, bounds]))
    if not any(row[-2] for row in rows):
        for row in (header, *rows):
            del row[-2]
    return header, rows


def restraint_notes(result: Calibration) -> list[str]:
    return [
        f"{name}: the quotes say little about {', '.join(fit.loose)}, so the fit leans to the "
        f"file's values. Its RMS error is {fit.cost:z.1%} above the {fit.scale.show(fit.best_rms)} "
        "of the best fit, which --unrestrained gives."
        for name, fit in result.fits.items()
        if fit.loose
    ]


def dividend_table(fit: Fit) -> Table:
    assert fit.dividends
    rows = zip(fit.dividends.terms, fit.dividends.rates, strict=True)
    return ["Term (years)", "Average yield"], [[f"{t:.4g}", f"{q:.3%}"] for t, q in rows]


def write_report(result: Calibration, path: Path, model_name: str = "") -> None:
    page = Page("Calibration", model_name)
    poor = [name for name, fit in result.fits.items() if fit.rms > fit.scale.limit]
    if poor:
        page.banner(f"The fit is poor for {', '.join(poor)}.", "bad")
    else:
        limits = ", ".join(
            f"{fit.scale.limit * fit.scale.factor:g} {fit.scale.unit} for {name}"
            for name, fit in result.fits.items()
        )
        page.banner(f"Every RMS error is within its limit: {limits}.", "good")
    page.table(*summary_table(result), left=2)
    for note in result.warnings:
        page.banner(note, "warn")
    page.heading("Parameters")
    flagged = [i for i, one in enumerate(result.parameters()) if one.on_bound]
    page.table(*parameter_table(result), left=2, flagged=flagged)
    for note in (*restraint_notes(result), _STANDARD_ERRORS):
        page.text(note)
    for name, fit in result.fits.items():
        page.heading(
            f"{name}: {'options' if isinstance(fit.surface, OptionSurface) else 'swaptions'}"
        )
        page.facts(_facts(fit, result))
        if fit.dividends:
            page.table(
                *dividend_table(fit), left=0, folded="Dividend yields, fitted to the forwards"
            )
        _charts(page, fit)
        page.table(*_quote_table(fit), left=0, folded=f"All {len(fit.surface)} quotes")
    hashes = [[name, digest] for name, digest in result.inputs.items()]
    page.table(["File", "SHA-256"], hashes, left=2, folded="Inputs")
    page.write(path)


def _facts(fit: Fit, result: Calibration) -> dict[str, object]:
    surface, show = fit.surface, fit.scale.show
    component = result.model.components()[surface.name]
    measure = "normal" if isinstance(surface, SwaptionSurface) else "Black"
    weighted = ", weighted" if np.ptp(surface.weight) else ""
    facts: dict[str, object] = {
        "Model": component.model,
        "File": surface.source,
        "Used": f"{len(surface)} {surface.basis}, expiring in {surface.expiry.min():.3g} to "
        f"{surface.expiry.max():.3g} years",
        "Left out": describe(surface.left_out) or "none",
        "RMS error": f"{show(fit.rms)} of {measure} volatility{weighted}",
    }
    if check := fit.simulation():
        facts["Simulation"] = (
            f"RMS error {show(check['rms'])} on {check['quotes']} quotes, from "
            f"{check['scenarios']:,} scenarios; each has a standard error of about "
            f"{show(check['standard_error'])}"
        )
    if isinstance(surface, OptionSurface):
        gaps = surface.forward / surface.market_forward - 1
        if np.abs(gaps).max() > 1e-6:
            facts["Forwards"] = (
                f"the model's are {gaps.min():+.2%} to {gaps.max():+.2%} from the market's; "
                "volatilities are compared at equal strike over forward"
            )
    if isinstance(component, Heston) and component.sigma and not component.changes:
        ratio = 2 * component.kappa * component.theta / component.sigma**2
        reach = "stays above 0" if ratio >= 1 else "can touch 0"
        facts["Feller ratio"] = f"2κθ/σ² = {ratio:.3g}, so the variance {reach}"
    return facts


def _across(fit: Fit) -> tuple[Array, str]:
    """What tells the quotes of one expiry apart."""
    surface = fit.surface
    if isinstance(surface, SwaptionSurface):
        return surface.tenor, "Swap tenor (years)"
    assert isinstance(surface, OptionSurface)
    if surface.name == "inflation":
        return surface.quoted_strike * 100, "Strike (% a year)"
    return surface.quoted_strike, "Strike"


def _term(expiry: float) -> str:
    months = expiry * 12
    if expiry < 2 and expiry != 1 and abs(months - round(months)) < 1e-6:
        return f"{months:.0f}M"
    return f"{expiry * 365:.0f}D" if expiry < 1 else f"{expiry:.3g}Y"


def _charts(page: Page, fit: Fit) -> None:
    expiries = np.unique(fit.surface.expiry)
    picks = np.unique(np.linspace(0, len(expiries) - 1, _PANELS).round().astype(int))
    some = f" at {len(picks)} of the {len(expiries)} expiries" if len(picks) < len(expiries) else ""
    page.chart(_slices(fit, expiries[picks]), f"Implied volatilities{some}.")
    page.chart(_error_map(fit), f"Model less market, in {fit.scale.unit}, for every quote.")


def _slices(fit: Fit, expiries: Array) -> Figure:
    surface, (across, label) = fit.surface, _across(fit)
    rates = isinstance(surface, SwaptionSurface)
    factor, columns = fit.scale.factor, min(len(expiries), 4)
    chart, axes = figure(math.ceil(len(expiries) / columns), columns, height=2.3)
    for expiry, panel in zip(expiries, axes, strict=False):
        due = np.flatnonzero(surface.expiry == expiry)
        due = due[np.argsort(across[due], kind="stable")]
        x = across[due]
        panel.plot(x, surface.volatility[due] * factor, "o", ms=3.5, c=COLOURS[1], label="Market")
        # With several strikes to a tenor, a line would zigzag.
        line = "-" if len(np.unique(x)) == len(x) > 1 or (len(x) > 1 and not rates) else "_"
        panel.plot(x, fit.volatility[due] * factor, line, c=COLOURS[0], label="Model")
        panel.set_title(f"Expiry {_term(expiry)}", fontsize=10)
        panel.tick_params(labelsize=8)
    for panel in axes[len(expiries) :]:
        panel.set_visible(False)
    axes[0].legend(frameon=False, fontsize=8)
    chart.supxlabel(label, fontsize=10)
    chart.supylabel("Normal volatility (bp)" if rates else "Black volatility (%)", fontsize=10)
    return chart


def _error_map(fit: Fit) -> Figure:
    """One cell for each expiry and tenor or strike, with the worst error if it has several."""
    across, label = _across(fit)
    expiries, row = np.unique(fit.surface.expiry, return_inverse=True)
    keys, column = np.unique(across, return_inverse=True)
    errors = fit.errors * fit.scale.factor
    reach = max(float(np.abs(errors).max()), 1e-3)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    chart, (axes,) = figure(height=float(np.clip(1.2 + 0.24 * len(expiries), 2.2, 6.5)))
    if len(keys) > _MOST_LABELS or len(expiries) > 1.5 * _MOST_LABELS:
        image = axes.scatter(across, row, 36, errors, edgecolors="#9ca3af", lw=0.3, **colours)
        axes.invert_yaxis()
    else:
        cells, order = np.full((len(expiries), len(keys)), np.nan), np.argsort(np.abs(errors))
        cells[row[order], column[order]] = errors[order]
        image = axes.imshow(cells, aspect="auto", **colours)
        axes.set_xticks(range(len(keys)), [f"{key:.5g}" for key in keys])
        axes.grid(False)
        for i, j in np.argwhere(~np.isnan(cells)):
            ink = "white" if abs(cells[i, j]) > 0.6 * reach else "black"
            text = f"{cells[i, j]:z.{1 if reach > 2 else 2}f}"
            axes.text(j, i, text, ha="center", va="center", fontsize=7.5, color=ink)
    ticks = range(0, len(expiries), math.ceil(len(expiries) / (1.5 * _MOST_LABELS)))
    axes.set_yticks(ticks, [_term(expiries[i]) for i in ticks])
    axes.set(xlabel=label, ylabel="Expiry")
    chart.colorbar(image, label=fit.scale.unit)
    return chart


def _quote_table(fit: Fit) -> Table:
    surface, factor, (across, label) = fit.surface, fit.scale.factor, _across(fit)
    unit = "bp" if isinstance(surface, SwaptionSurface) else "%"
    columns = {"Expiry (years)": (surface.expiry, ".4g"), label: (across, ".6g")}
    if isinstance(surface, OptionSurface):
        columns["Forward"] = surface.market_forward, ".6g"
    else:
        columns |= {"Strike": (surface.strike, ".3%"), "Forward": (surface.forward, ".3%")}
    columns |= {
        "Weight": (surface.weight, "g"),
        f"Market ({unit})": (surface.volatility * factor, ".2f"),
        f"Model ({unit})": (fit.volatility * factor, ".2f"),
        "Error": (fit.errors * factor, "+z.2f"),
    }
    if found := fit.simulated:
        for name, values, form in (
            (f"Simulated ({unit})", found.volatility, ".2f"),
            ("Standard error", found.standard_error, ".3f"),
        ):
            columns[name] = np.where(found.sharp, values * factor, np.nan), form
    rows = [
        [
            "" if np.isnan(values[i]) else format(values[i], form)
            for values, form in columns.values()
        ]
        for i in np.lexsort((surface.strike, across, surface.expiry))
    ]
    return list(columns), rows
