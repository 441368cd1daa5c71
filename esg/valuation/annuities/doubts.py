"""Warnings about variable annuities whose keys are valid, but may not say what was meant."""

from collections.abc import Sequence

import numpy as np

from esg.numerics.arrays import Flags
from esg.scenarios.run import TYPING_TOLERANCE
from esg.valuation.annuities.terms import AnnuityTerms
from esg.valuation.books.lines import inner_table, numbers, take
from esg.valuation.pricing.decrements import FEW_LIVES, survival


def doubts_about_policies(lines: Sequence[AnnuityTerms]) -> list[str]:
    """Return a sentence for each kind of doubt, which names the first model point that has it."""
    first, maturities = lines[0], numbers(lines, "maturity")
    withdrawal = inner_table(lines, "withdrawal")[1]
    doubts: dict[str, Flags] = {}
    if first.mortality is None:
        text = "death is worth nothing, since without age and mortality nobody dies; give both"
        doubts[text] = inner_table(lines, "death")[0]
    if first.dynamic_lapses and not numbers(lines, "lapse_rate").any():
        doubts["dynamic_lapses scales lapse_rate, which is 0; give one"] = np.ones(len(lines), bool)

    cut_short = (withdrawal["lifetime"] == 1) & ~np.isnan(maturities)
    if cut_short.any():
        years = np.ceil(maturities[cut_short]).astype(np.int64)
        cut_short[cut_short] = survival(take(lines, cut_short), first.mortality, years) > FEW_LIVES
        text = "lifetime withdrawals stop at maturity; for them to go on for life, remove maturity"
        doubts[text] = cut_short

    withdrawn = withdrawal["rate"] * (maturities - withdrawal["deferral"])
    by_default = (withdrawal["lifetime"] == 0) & np.isnan(withdrawal["years"])
    text = (
        "withdrawals stop before maturity, once they have returned the base after 1 / rate years; "
        "say for how long they run with withdrawal.years"
    )
    doubts[text] = by_default & (withdrawn > 1 + TYPING_TOLERANCE)
    return [_located(text, lines, points) for text, points in doubts.items() if points.any()]


def _located(text: str, lines: Sequence[AnnuityTerms], points: Flags) -> str:
    """Return a sentence with the model points that it is about, unless that is all of them."""
    if points.all():
        return text
    first = lines[int(points.argmax())].name
    return f"in {points.sum():,} of its model points (the first is '{first}'), {text}"
