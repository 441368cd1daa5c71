"""The gamma expansion of ∫v given v and v′, which two schemes truncate.

∫v = Σₙ Gamma(Nₙ + δ/2 + 2η)/γₙ,  with Nₙ Poisson((v + v′) λₙ)
"""

import math
from typing import Annotated

from pydantic import Field

from esg.io.spec import Spec, Whole
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.random.draws import Draws
from esg.numerics.random.variates import gamma, poisson
from esg.simulation.engine.stepper import Period
from esg.simulation.schemes.heston.exact.base import ExactScheme, expansion_tail, expansion_terms

Terms = Annotated[Whole, Field(ge=1, le=1000)]
LEAST_TERMS, MOST_TERMS = 10, 200  # when the user leaves it open


@kernel
def first_terms(draws: Draws, terms: Array, ends: float, shape: float) -> float:
    total = 0.0
    for n in range(terms.shape[0]):
        total += terms[n, 1] * gamma(draws, shape + poisson(draws, ends * terms[n, 0]))
    return total


class SeriesScheme(ExactScheme):
    class Options(Spec):
        terms: Terms | None = None

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        count = self.options.terms or self._enough_terms()
        self.terms = expansion_terms(self.component, self.span, count)
        self.tail = expansion_tail(self.component, self.span, count)

    def _enough_terms(self) -> int:
        """Two moments describe the rest well once its mean is as large as its deviation."""
        level = float(self.mean_variance.mean()) / (self.component.sigma**2 * self.span)
        per_term = 6 * level + 1.5 * self.law.degrees  # what each term adds to mean²/variance
        return max(math.ceil(1 / max(per_term, 1 / MOST_TERMS)), LEAST_TERMS)
