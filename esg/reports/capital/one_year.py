"""The sections of a report on the one-year distribution.

The capital, `scr`, is the loss in own funds that is exceeded in one year out of 200. A driver is
one risk, with its part of that loss. The fit is the least-squares Monte Carlo (LSMC) regression
that values the book after a year, where no formula does.
"""

import numpy as np

from esg.capital.one_year.distribution import FitQuality, OneYear
from esg.reports.capital.parts import Amounts, add_balance_sheet, waterfall
from esg.reports.parts.numbers import percent
from esg.reports.parts.page import Page
from esg.reports.parts.svg import BLUE, GREY, ORANGE, RED, Chart, Panel, chart
from esg.reports.parts.svg_axes import Axis

_MOST_RISKS = 5  # that get a bar of their own in the waterfall


def add_sections(page: Page, capital: OneYear, amounts: Amounts) -> None:
    """Add the distribution, its drivers, the balance sheet, the limits and the calculation."""
    _add_distribution(page, capital, amounts)
    _add_drivers(page, capital, amounts)
    add_balance_sheet(page, capital, amounts)
    _add_limits(page, capital)
    page.heading("Appendix: the calculation")
    page.text(
        "The loss is own funds today, less own funds after a year discounted at today's one-year "
        "rate. That year's cash flows are rolled up in cash. It was found on "
        f"{capital.outer_paths:,} simulated years. A standard error covers the simulation and the "
        "fit, and no other uncertainty."
    )
    if capital.fit:
        _add_fit(page, capital.fit, amounts)
    else:
        page.text("Each product has an exact value after a year, so no paths go beyond it.")


def _add_distribution(page: Page, capital: OneYear, amounts: Amounts) -> None:
    """Add the capital and the expected shortfall, a histogram, and losses by return period."""
    page.heading("The one-year loss distribution")
    shortfall = capital.shortfall
    loss_or_gain = "loss" if capital.mean_loss > 0 else "gain"
    page.text(
        "The capital is the 99.5% value at risk, the loss that is exceeded in one year out of "
        f"200: {amounts(capital.scr)}, with a standard error of "
        f"{amounts(capital.standard_error)}. In those worst years the mean loss, or expected "
        f"shortfall, is {amounts(shortfall.value)}, with a standard error of "
        f"{amounts(shortfall.standard_error)}. The average year brings a {loss_or_gain} of "
        f"{amounts(abs(capital.mean_loss))}."
    )
    page.chart(histogram(capital, amounts), "The distribution of the loss over one year.")
    losses = {level: loss for level, loss in capital.quantiles.items() if level >= 0.75}
    rows = [
        ["Loss", *map(amounts, losses.values())],
        ["Own funds left", *(amounts(capital.own_funds - loss) for loss in losses.values())],
    ]
    page.table(["One year in", *(f"{1 / (1 - level):,.0f}" for level in losses)], rows)


def histogram(capital: OneYear, amounts: Amounts) -> Chart:
    """Return an SVG of the losses, with the capital and the expected shortfall marked."""
    shares, edges = capital.histogram
    middles = (edges[1:] + edges[:-1]) / 2
    top = float(shares.max())
    panel = Panel(
        x=Axis("Loss in own funds; a gain is negative"),
        y=Axis("Share of years", (0.0, 1.08 * top), percent=True),
    )
    for bins, colour in ((middles <= capital.scr, BLUE), (middles > capital.scr, RED)):
        panel.bars(middles[bins], shares[bins], colour, 0.85 * (edges[1] - edges[0]))
    for name, loss, height, colour in (
        ("Capital", capital.scr, 0.6 * top, ORANGE),
        ("Expected shortfall", capital.shortfall.value, 0.85 * top, RED),
    ):
        panel.line([loss, loss], [0, height], colour)
        panel.label(loss, height, f"{name} {amounts(loss)}", f'text-anchor="end" fill="{colour}"')
    return chart([panel], height=280)


def _add_drivers(page: Page, capital: OneYear, amounts: Amounts) -> None:
    """Add each risk's part of the capital as a table, and the largest as a waterfall."""
    if not capital.drivers:
        return
    page.heading("What drives the loss")
    page.text(
        "The table gives each risk's mean move in the scenarios whose loss is close to the "
        "capital. The largest part of the loss comes first."
    )
    rows = []
    for driver in capital.drivers:
        means = ["" if mean is None else percent(mean, 1) for mean in (driver.mean, driver.in_tail)]
        rows.append([driver.risk, driver.measure, *means, amounts(driver.loss)])
    unexpected = capital.scr - capital.mean_loss
    for name, loss in (
        ("Risks acting together", unexpected - sum(driver.loss for driver in capital.drivers)),
        ("The average year", capital.mean_loss),
        ("Capital", capital.scr),
    ):
        rows.append([name, "", "", "", amounts(loss)])
    header = ["Risk", "After one year", "In all years", "In those years", "Part of the loss"]
    page.table(header, rows, left=2, total=True)

    largest = sorted(capital.drivers, key=lambda driver: -abs(driver.loss))[:_MOST_RISKS]
    steps = [(driver.risk, driver.loss) for driver in capital.drivers if driver in largest]
    steps.append(("All else", unexpected - sum(driver.loss for driver in largest)))
    steps.append(("The average year", capital.mean_loss))
    caption = "What each risk adds to the loss in those years."
    page.chart(waterfall(steps, "Capital", amounts), caption)


def _add_limits(page: Page, capital: OneYear) -> None:
    """Add the risks and the effects that the one-year figure leaves out."""
    page.heading("What is left out")
    page.text("This is the market risk that the model has, and not a solvency capital requirement.")
    model = capital.valuation.model
    facts = {
        "Other risks": "Insurance, counterparty and operational risk, concentration, tax and the "
        "risk margin are not included, nor is new business.",
        "The model's parameters": "They stay as they are over the year, so the loss has nothing "
        "from a new calibration. Volatilities in that year are those that price the book.",
        "The curve": "After a year it is the model's own. It is not extrapolated to the ultimate "
        "forward rate again, and has no new volatility adjustment.",
    }
    if model.credit:
        facts["Single issuers"] = "Rated bonds migrate and default as a large, even portfolio does."
    if model.real_world and (names := model.without_a_view()):
        facts["Without a view"] = f"These keep their risk-neutral drift: {', '.join(names)}."
    page.facts(facts)


def _add_fit(page: Page, fit: FitQuality, amounts: Amounts) -> None:
    """Add the check of the least-squares fit against full valuations in the tail."""
    page.text(
        "Values after a year come from a proxy function, fitted by least-squares Monte Carlo "
        "(LSMC). It was checked against full nested valuations at states in the tail that it had "
        f"not seen, and is {'poor' if fit.poor else 'sound'}."
    )
    rows = [
        ["Terms of the proxy function", f"{fit.terms:,}"],
        ["Fitting states", f"{fit.states:,}"],
        ["Inner paths, beyond the year", f"{fit.inner_paths:,}"],
        ["Out-of-sample states in the tail", f"{len(fit.checks):,}"],
        ["RMS error of the proxy at those states", amounts(fit.rms_error)],
        ["That error as a share of the capital", percent(fit.rms_error / fit.size, 1)],
        ["RMS sampling error of the full valuations", amounts(fit.rms_noise)],
        ["Uncertainty of the fit's shape, within the capital's error", amounts(fit.shape_error)],
    ]
    page.table(["The fit", ""], rows)
    _, fitted, full, errors = np.array(fit.checks).T
    panel = Panel(x=Axis("Loss by the fit"), y=Axis("Loss by full valuation"))
    ends = [fitted.min(), fitted.max()]
    panel.line(ends, ends, GREY)
    missed = np.isin(np.arange(len(full)), fit.misses())
    for checks, colour in ((~missed, BLUE), (missed, RED)):
        panel.dots(fitted[checks], full[checks], colour, 2 * errors[checks])
    caption = "A perfect fit lies on the line. The bars are two standard errors either way."
    page.chart(chart([panel]), caption)
    rows = []
    for check in fit.checks:
        figures = (check.fitted, check.full, check.standard_error, check.fitted - check.full)
        rows.append([percent(check.chance, 2), *map(amounts, figures)])
    header = ["Chance of worse", "By the fit", "In full", "Standard error", "Difference"]
    page.table(header, rows, flagged=fit.misses(), folded="The states that were checked")
