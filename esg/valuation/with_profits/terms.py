"""The keys of a with-profits policy. `docs/reference/with-profits.md` gives the meaning of each."""

from typing import Annotated, Literal

from pydantic import Field

from esg.io.spec import NonNegative, Whole
from esg.market.mortality.files import MortalityField
from esg.market.mortality.tables import Age
from esg.valuation.pricing.decrements import LapseField, LapseLaw, SurrenderCharge
from esg.valuation.product import Product, Rate, Share, Years
from esg.valuation.with_profits.fund import Fund

Charge = Annotated[Rate, Field(ge=0)]


class PolicyTerms(Product):
    """The terms of one model point, and those that it shares with the others in its fund."""

    savings: NonNegative
    maturity: Years
    guaranteed_rate: Rate
    fee: Charge = 0.0
    age: Age | None = None
    sex: str | None = None
    years_in_force: NonNegative | None = None
    lapse_rate: Share = 0.0
    surrender_charge: SurrenderCharge = 0.0
    regular_premium: NonNegative = 0.0  # due at the end of each year but the last
    premium_years: Annotated[Whole, Field(ge=0)] | None = None  # the premiums still to come
    premium_charge: Share = 0.0
    expense_per_policy: NonNegative = 0.0  # a year, at today's prices
    expense_rate: Charge = 0.0  # a year, on the savings
    expense_inflation: Rate = 0.0
    expense_index: Literal["cpi"] | None = None
    fund: Fund
    mortality: MortalityField | None = None
    dynamic_lapses: LapseField = Field(default_factory=LapseLaw)
