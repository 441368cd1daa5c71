"""The keys of a with-profits policy. `docs/reference/with-profits.md` gives the fund's rules."""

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

    savings: NonNegative = Field(
        description="The savings of one policy today, with today's premium."
    )
    maturity: Years = Field(description="The whole years to run.")
    guaranteed_rate: Rate = Field(description="The least rate that is credited in each year.")
    fee: Charge = Field(
        default=0.0,
        description="A yearly rate that is taken off the offered rate, but never off the "
        "guarantee.",
    )
    age: Age | None = Field(default=None, description="The age today, for the mortality table.")
    sex: str | None = Field(
        default=None, description="M, F or unisex, for a mortality table by sex."
    )
    years_in_force: NonNegative | None = Field(
        default=None,
        description="The whole years since underwriting, for a select mortality table.",
    )
    lapse_rate: Share = Field(
        default=0.0,
        description="The share of the policies that lapses in a year, before dynamic lapses.",
    )
    surrender_charge: SurrenderCharge = Field(
        default=0.0,
        description="The share of its savings that a lapse forfeits: one rate, or a list by year "
        "from today with no charge after it.",
    )
    regular_premium: NonNegative = Field(
        default=0.0, description="Due at the end of each year but the last."
    )
    premium_years: Annotated[Whole, Field(ge=0)] | None = Field(
        default=None, description="The number of premiums still to come. [default: until maturity]"
    )
    premium_charge: Share = Field(
        default=0.0, description="The share of each premium that is not saved."
    )
    expense_per_policy: NonNegative = Field(
        default=0.0, description="The expenses of a year, at today's prices."
    )
    expense_rate: Charge = Field(
        default=0.0, description="The expenses of a year, as a share of the opening savings."
    )
    expense_inflation: Rate = Field(
        default=0.0,
        description="The yearly growth of `expense_per_policy`, on top of any index. It is the "
        "same for all model points.",
    )
    expense_index: Literal["cpi"] | None = Field(
        default=None,
        description="Whether `expense_per_policy` also follows the price index of the fund's "
        "currency. It is the same for all model points.",
    )
    fund: Fund = Field(
        description="The assets and the management rules, which all model points share."
    )
    mortality: MortalityField | None = Field(
        default=None, description="The death rates of all model points. Without them, nobody dies."
    )
    dynamic_lapses: LapseField = Field(
        default_factory=LapseLaw,
        description="The extra lapses when the credited rate differs from the expected one, for "
        "all model points. `false` turns them off.",
    )
