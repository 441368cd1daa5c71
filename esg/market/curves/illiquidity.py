"""The illiquidity premium that IFRS 17 lets an insurer add to risk-free rates.

It is added to the annual zero rates of the finished curve, after any extrapolation. Like the
volatility adjustment of Solvency II it is for liabilities alone, so the curve records it in the
same `va_spreads`. Assets are then valued without it, and shocks act on the rates without it.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from esg.errors import InputError
from esg.io.spec import NonNegative, in_decimals
from esg.io.tables.cells import by_term
from esg.market.curves.curve import HORIZON, Curve

# The limit is a judgement. A figure past it is far more likely in percent than real.
_Spread = Annotated[NonNegative, in_decimals(0.05, "it is a decimal, 0.005 for 50 bp")]


def _as_table(value: Any) -> Any:
    if value == {}:
        raise InputError("give a number, or one for each term, such as { 20 = 0.005, 60 = 0 }")
    return by_term(value) if isinstance(value, Mapping) else {0: value}


Premium = Annotated[dict[NonNegative, _Spread], BeforeValidator(_as_table)]


def with_premium(curve: Curve, premium: Mapping[float, float]) -> Curve:
    """Return the curve with a premium that is linear between its terms, and level outside them."""
    if curve.va_spreads == () or any(curve.va_spreads or ()):
        raise InputError(
            "illiquidity_premium is added to risk-free rates, and these hold a volatility "
            "adjustment already; use the rates without it"
        )
    given_terms, spreads = np.transpose(sorted(premium.items()))
    dense = curve.with_terms(np.union1d(np.arange(1.0, HORIZON + 1), given_terms))
    terms = np.array(dense.terms)
    added = np.interp(terms, given_terms, spreads)
    raised = Curve.from_zero_rates(terms, curve.zero_rate(terms) + added)
    size = f"{spreads[0]:g}" if len(spreads) == 1 else f"up to {spreads.max():g}"
    return dense.replace(
        discount_factors=raised.discount_factors,
        va_spreads=tuple(added.tolist()),
        source=f"{curve.source}; illiquidity premium {size}",
        recipe=None,  # extrapolating again from the quotes would lose the premium
    )
