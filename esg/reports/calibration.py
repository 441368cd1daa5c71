"""The report of a calibration: market against model."""

from pathlib import Path

import numpy as np

from esg.calibration.results import Calibration, Fit
from esg.calibration.targets.spreads import SpreadSurface
from esg.calibration.targets.surfaces import OptionSurface, SwaptionSurface
from esg.market.quotes.common import describe
from esg.models.indices.heston import Heston
from esg.reports.calibration_charts import Layout, error_map, slices
from esg.reports.parts.page import Page

Table = tuple[list[str], list[list[str]]]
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
        f"file's values. Its RMS error is {abs(fit.cost):.1%} "
        f"{'below' if fit.cost < 0 else 'above'} the {fit.scale.show(fit.best_rms)} of the best "
        "fit, which --unrestrained gives."
        for name, fit in result.fits.items()
        if fit.loose
    ]


def reading_note(fit: Fit) -> str:
    """The convention of quotes by delta, or the errors by rating."""
    if isinstance(fit.surface, SpreadSurface):
        errors = fit.surface.rms_by_rating(fit.errors).items()
        return "RMS error of " + ", ".join(f"{one} {fit.scale.show(x)}" for one, x in errors)
    if isinstance(fit.surface, OptionSurface) and fit.surface.convention:
        return f"quoted {fit.surface.convention}"
    return ""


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
        layout = Layout.of(fit.surface)
        page.heading(f"{name}: {layout.contracts}")
        page.facts(_facts(fit, layout, result))
        if fit.dividends:
            page.table(
                *dividend_table(fit), left=0, folded="Dividend yields, fitted to the forwards"
            )
        page.chart(*slices(fit, layout))
        page.chart(*error_map(fit, layout))
        page.table(*_quote_table(fit, layout), left=0, folded=f"All {len(fit.surface)} quotes")
    hashes = [[name, digest] for name, digest in result.inputs.items()]
    page.table(["File", "SHA-256"], hashes, left=2, folded="Inputs")
    page.write(path)


def _facts(fit: Fit, layout: Layout, result: Calibration) -> dict[str, object]:
    surface, show = fit.surface, fit.scale.show
    component = result.model.components()[surface.name]
    weighted = ", weighted" if np.ptp(surface.weight) else ""
    facts: dict[str, object] = {
        "Model": component.model,
        "File": surface.source,
        "Used": f"{len(surface)} {surface.basis}, expiring in {surface.expiry.min():.3g} to "
        f"{surface.expiry.max():.3g} years",
        "Left out": describe(surface.left_out) or "none",
        "RMS error": f"{show(fit.rms)} of {layout.measure}{weighted}",
    }
    if note := reading_note(fit):
        facts["By rating" if isinstance(surface, SpreadSurface) else "Convention"] = note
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


def _quote_table(fit: Fit, layout: Layout) -> Table:
    surface, factor, unit = fit.surface, fit.scale.factor, layout.unit
    columns = {f"{layout.time} (years)": (surface.expiry, ".4g"), layout.name: (layout.labels, "")}
    if isinstance(surface, OptionSurface):
        if surface.delta is not None:
            columns["Strike"] = surface.quoted_strike, ".6g"
        columns["Forward"] = surface.market_forward, ".6g"
    elif isinstance(surface, SwaptionSurface):
        columns |= {"Strike": (surface.strike, ".3%"), "Forward": (surface.forward, ".3%")}
    columns |= {
        "Weight": (surface.weight, "g"),
        f"Market ({unit})": (surface.quoted * factor, ".2f"),
        f"Model ({unit})": (fit.values * factor, ".2f"),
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
            "" if form and np.isnan(values[i]) else format(values[i], form)
            for values, form in columns.values()
        ]
        for i in np.lexsort((layout.across, surface.expiry))
    ]
    return list(columns), rows
