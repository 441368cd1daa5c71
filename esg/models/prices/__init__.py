"""Closed-form prices: stateless functions of a model, vectorised over strikes.

The names here are public, and `docs/reference/prices.md` describes them. `options` and `swaptions`
price contracts under a model, and `formulas` has Black and Bachelier. For options on an index,
`forward` finds the distribution of the forward price, `affine` has its transform, and `fourier`
inverts it. `fast` trades the error control for speed, for a calibration's search.
"""

from esg.models.component import NoClosedForm
from esg.models.prices.formulas import (
    bachelier,
    bachelier_vega,
    bachelier_volatility,
    black,
    black_vega,
    black_volatility,
)
from esg.models.prices.options import (
    approximate_european,
    european,
    forward_price,
    has_closed_form,
    independent,
)
from esg.models.prices.swaptions import approximate_normal_volatility, bond_option, swaption

__all__ = [
    "NoClosedForm",
    "approximate_european",
    "approximate_normal_volatility",
    "bachelier",
    "bachelier_vega",
    "bachelier_volatility",
    "black",
    "black_vega",
    "black_volatility",
    "bond_option",
    "european",
    "forward_price",
    "has_closed_form",
    "independent",
    "swaption",
]
