"""The sections of a report on the one-year distribution."""

import numpy as np

from esg.capital.one_year.distribution import Fit, OneYear
from esg.reports.capital.shared import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Amounts,
    add_balance_sheet,
    label,
    percent,
    waterfall,
)
from esg.reports.parts import svg
from esg.reports.parts.page import Page
from esg.reports.parts.svg_axes import Axis

MOST_BARS = 7


def add_sections(page: Page, found: OneYear, amounts: Amounts) -> None:
    _add_distribution(page, found, amounts)
    _add_drivers(page, found, amounts)
    add_balance_sheet(page, found, amounts)
    _add_limits(page, found)
    page.heading("Appendix: the calculation")
    page.text(
        "The loss is own funds today, less own funds after a year discounted at today's one-year "
        f"rate. That year's cash flows are rolled up in cash. It was found on {found.outer_paths:,}"
        " simulated years. A standard error covers the simulation and the fit, and no other "
        "uncertainty."
    )
    if found.fit:
        _add_fit(page, found.fit, amounts)
    else:
        page.text("Each product has an exact value after a year, so no paths go beyond it.")


def _add_distribution(page: Page, found: OneYear, amounts: Amounts) -> None:
    page.heading("What a year can bring")
    usual = f"{'loss' if found.mean_loss > 0 else 'gain'} of {amounts(abs(found.mean_loss))}"
    page.text(
        f"The capital is the loss that is exceeded in one year out of 200: {amounts(found.scr)}, "
        f"with a standard error of {amounts(found.standard_error)}. In those worst years the mean "
        f"loss, or expected shortfall, is {amounts(found.shortfall.value)}, with a standard error "
        f"of {amounts(found.shortfall.standard_error)}. The average year brings a {usual}."
    )
    shares, edges = found.histogram
    middles, top = (edges[1:] + edges[:-1]) / 2, float(shares.max())
    panel = svg.Panel(
        x=Axis("Loss in own funds; a gain is negative"),
        y=Axis("Share of years", (0.0, 1.08 * top), percent=True),
    )
    for some, colour in ((middles <= found.scr, BLUE), (middles > found.scr, RED)):
        panel.bars(middles[some], shares[some], colour, 0.85 * (edges[1] - edges[0]))
    for name, loss, height, colour in (
        ("Capital", found.scr, 0.6, ORANGE),
        ("Expected shortfall", found.shortfall.value, 0.85, RED),
    ):
        panel.line([loss, loss], [0, height * top], colour)
        style = f'text-anchor="end" fill="{colour}"'
        label(panel, loss, height * top, f"{name} {amounts(loss)}", style)
    page.chart(svg.chart([panel], height=280), "The distribution of the loss over one year.")
    levels = {p: loss for p, loss in found.quantiles.items() if p >= 0.75}
    rows = [
        ["Loss", *map(amounts, levels.values())],
        ["Own funds left", *(amounts(found.own_funds - loss) for loss in levels.values())],
    ]
    page.table(["One year in", *(f"{1 / (1 - p):,.0f}" for p in levels)], rows)


def _add_drivers(page: Page, found: OneYear, amounts: Amounts) -> None:
    if not found.drivers:
        return
    page.heading("What drives the loss")
    rest = found.scr - found.mean_loss - sum(one.loss for one in found.drivers)
    page.text(
        "These are the markets, on average, in the years that lose about as much as the capital. "
        "The largest part of the loss comes first."
    )
    rows = [
        [
            one.risk,
            one.measure,
            *("" if x is None else percent(x, 1) for x in (one.mean, one.in_tail)),
            amounts(one.loss),
        ]
        for one in found.drivers
    ]
    for name, loss in (
        ("Risks acting together", rest),
        ("The average year", found.mean_loss),
        ("Capital", found.scr),
    ):
        rows.append([name, "", "", "", amounts(loss)])
    header = ["Risk", "After one year", "In all years", "In those years", "Part of the loss"]
    page.table(header, rows, left=2, total=True)
    large = sorted(found.drivers, key=lambda one: -abs(one.loss))[: MOST_BARS - 2]
    steps = [(one.risk, one.loss) for one in found.drivers if one in large]
    steps.append(("All else", found.scr - found.mean_loss - sum(one.loss for one in large)))
    chart = waterfall([*steps, ("The average year", found.mean_loss)], "Capital", amounts)
    page.chart(chart, "What each risk adds to the loss in those years.")


def _add_limits(page: Page, found: OneYear) -> None:
    page.heading("What is left out")
    page.text("This is the market risk that the model has, and not a solvency capital requirement.")
    model = found.valuation.model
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
    if model.real_world and (plain := model.real_world.without_a_view(model)):
        facts["Without a view"] = f"These keep their risk-neutral drift: {', '.join(plain)}."
    page.facts(facts)


def _add_fit(page: Page, fit: Fit, amounts: Amounts) -> None:
    page.text(
        f"Values after a year come from a least-squares fit with {fit.terms} terms, on "
        f"{fit.states:,} states. It was checked against full valuations at {len(fit.checks)} "
        f"states in the tail that it had not seen, and is {'poor' if fit.poor else 'sound'}: it "
        f"misses them by {amounts(fit.rms_error)} (root mean square), or "
        f"{percent(fit.rms_error / fit.size, 1)} of the capital. Their own noise is "
        f"{amounts(fit.rms_noise)}. Doubt about the fit's shape is part of the capital's standard "
        f"error, with {amounts(fit.shape_error)}. All this took {fit.inner_paths:,} paths "
        "beyond the year."
    )
    _, fitted, full, errors = np.array(fit.checks).T
    panel = svg.Panel(x=Axis("Loss by the fit"), y=Axis("Loss by full valuation"))
    ends = [fitted.min(), fitted.max()]
    panel.line(ends, ends, GREY)
    missed = np.isin(np.arange(len(full)), fit.misses())
    for some, colour in ((~missed, BLUE), (missed, RED)):
        panel.dots(fitted[some], full[some], colour, 2 * errors[some])
    caption = "A perfect fit lies on the line. The bars are two standard errors either way."
    page.chart(svg.chart([panel]), caption)
    rows = [
        [percent(one.chance, 2), *map(amounts, (*one[1:], one.fitted - one.full))]
        for one in fit.checks
    ]
    header = ["Chance of worse", "By the fit", "In full", "Standard error", "Difference"]
    page.table(header, rows, flagged=fit.misses(), folded="The states that were checked")
