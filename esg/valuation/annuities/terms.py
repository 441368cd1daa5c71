"""The keys of a variable annuity, and the rules that one policy's keys must meet.

The account is the policyholder's fund. Each guarantee has a base, from which its benefit follows.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from esg.errors import InputError
from esg.io.spec import NonNegative, Positive, Spec, Switch, Whole, in_decimals
from esg.market.mortality.files import MortalityField
from esg.market.mortality.tables import Age, Life
from esg.scenarios.run import MAX_YEARS, whole
from esg.valuation.pricing.decrements import MoneynessLaw, SurrenderCharge
from esg.valuation.pricing.funds import OnFund, check_mix
from esg.valuation.product import Rate, Share, Time, Years

Charge = Annotated[Rate, Field(ge=0)]
IncomeRate = Annotated[NonNegative, in_decimals(1, "a rate is a decimal, 0.05 for 5%")]
GUARANTEES = ("death", "accumulation", "income", "withdrawal")
_MOST_PERIODS = 365  # in a year


def _from_switch(value: Any) -> Any:
    """Return a table of default keys for true, and no table for false."""
    if isinstance(value, bool):
        return {} if value else None
    return value


_TableOrSwitch = BeforeValidator(_from_switch)


class Guarantee(Spec):
    """A death or accumulation guarantee. Without keys, it gives the policy's base back."""

    base: NonNegative | None = Field(None, description="Its own base today, if not the policy's.")
    roll_up: Charge = Field(0.0, description="The yearly rate at which the base grows.")
    ratchet: Switch = Field(
        False, description="Whether the base rises to the account at each whole year from today."
    )


class Income(Guarantee):
    """The right to take a life annuity at maturity in place of the account (GMIB)."""

    rate: IncomeRate = Field(description="The yearly income, in advance, for each 1 of the base.")


class Withdrawal(Guarantee):
    """Withdrawals at the end of each period, which go on when the account is empty (GMWB)."""

    rate: IncomeRate = Field(description="The share of the base that is withdrawn in a year.")
    lifetime: Switch = Field(False, description="Whether the withdrawals go on for life.")
    years: Positive | None = Field(
        None, description="The years of withdrawals still to come; by default 1 / rate."
    )
    deferral: Annotated[Whole, Field(ge=0, le=MAX_YEARS)] = Field(
        0, description="The years before withdrawals start. The base rolls up only in these."
    )
    commutable: Switch = Field(
        False, description="Whether a surrender pays at least the withdrawals still to come."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that contradict each other."""
        if self.lifetime and (self.years is not None or self.commutable):
            key = "commutable" if self.commutable else "years"
            raise InputError(f"lifetime contradicts {key}, which is for a fixed term; remove one")
        if self.roll_up and not self.deferral:
            raise InputError(
                "roll_up ends when withdrawals start, which is at once; give deferral, or remove it"
            )
        return self


class OnLife(OnFund):
    """A contract on one life, with the keys that variable annuities and annuity options share."""

    _shared: ClassVar[tuple[str, ...]] = ("mortality",)
    _term_keys: ClassVar[tuple[str, ...]] = ("years_in_force",)

    bond_term: Years = Field(5, description="The term of the bond that holds the rest of the fund.")
    fee: Charge = Field(0.0, description="The share of the fund that is taken in a year.")
    age: Age | None = Field(None, description="The age today.")
    sex: str | None = Field(None, description="M or F, for a mortality table by sex.")
    years_in_force: NonNegative | None = Field(None, description="For a select mortality table.")
    mortality: MortalityField | None = Field(None, description="The table of death rates by age.")
    lapse_rate: Share = Field(0.0, description="The share of the survivors that lapses in a year.")

    def years_in_table(self) -> int:
        """Return the years from today until the mortality table ends, or 0 without one."""
        if self.mortality is None or self.age is None:
            return 0
        return self.mortality.last_age(Life(self.age, self.sex)) + 1 - self.age


class AnnuityTerms(OnLife):
    """The terms of one variable annuity."""

    account: NonNegative = Field(description="Today's fund.")
    base: NonNegative | None = Field(
        None, description="Today's guarantee base; by default the account."
    )
    mix: dict[str, Share] = Field(description="The fund's shares, by asset or credit index.")
    regular_premium: NonNegative = Field(
        0.0, description="Joins the account and each base at the start of each year, from today."
    )
    maturity: Time | None = Field(
        None, description="In years; for lifetime withdrawals, by default the table's end."
    )
    periods_per_year: Annotated[Whole, Field(ge=1, le=_MOST_PERIODS)] = Field(
        1, description="How often fees, deaths, withdrawals and lapses fall due."
    )
    surrender_charge: SurrenderCharge = Field(
        0.0, description="The share that a lapse forfeits: one rate, or a list by year from today."
    )
    dynamic_lapses: Annotated[MoneynessLaw | None, _TableOrSwitch] = Field(
        None,
        description="How lapses fall with moneyness; true for the default formula.",
    )
    surrender: Literal["static", "optimal"] = Field(
        "static", description="With optimal, those who have not lapsed leave when that pays best."
    )
    death: Annotated[Guarantee | None, _TableOrSwitch] = Field(
        None, description="Deaths get at least this guarantee's base (GMDB)."
    )
    accumulation: Annotated[Guarantee | None, _TableOrSwitch] = Field(
        None, description="Survivors get at least this guarantee's base at maturity (GMAB)."
    )
    withdrawal: Annotated[Withdrawal | None, _TableOrSwitch] = Field(
        None, description="Guaranteed withdrawals, for a term or for life (GMWB, GLWB)."
    )
    income: Annotated[Income | None, _TableOrSwitch] = Field(
        None, description="A guaranteed life annuity at maturity (GMIB)."
    )

    @property
    def is_for_life(self) -> bool:
        """Whether it has lifetime withdrawals."""
        return self.withdrawal is not None and self.withdrawal.lifetime

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that are missing, or that contradict each other."""
        check_mix(self.mix)
        guarantees = filter(None, (getattr(self, key) for key in GUARANTEES))
        own_bases = [guarantee.base for guarantee in guarantees]
        if not any([self.account, self.regular_premium, self.base, *own_bases]):
            raise InputError("the account is empty and there is no base; give one of them")
        if self.mortality is None and (self.is_for_life or self.income):
            key = "income" if self.income else "withdrawal.lifetime"
            raise InputError(f"{key} pays for life, and so needs age and mortality; give both")
        if self.withdrawal and self.withdrawal.rate and self.regular_premium:
            raise InputError("regular_premium contradicts withdrawal; remove one of them")
        if self.dynamic_lapses and self.surrender == "optimal":
            raise InputError(
                'dynamic_lapses contradicts surrender = "optimal", as each says how policyholders '
                "respond to the market; remove one of them"
            )
        self._check_maturity()
        return self

    def _check_maturity(self) -> None:
        """Refuse a maturity that is missing, or that does not suit the periods and guarantees."""
        if self.maturity is None:
            if not self.is_for_life:
                raise InputError("maturity is missing; only lifetime withdrawals need none")
            if self.accumulation or self.income:
                key = "accumulation" if self.accumulation else "income"
                raise InputError(
                    f"{key} contradicts withdrawal.lifetime: it is due at maturity, and "
                    "withdrawals for life have none; remove one of them, or give maturity"
                )
            return
        if not whole(self.maturity * self.periods_per_year):
            raise InputError("maturity × periods_per_year must be a whole number of periods")
        if self.income and not whole(self.maturity):
            raise InputError("income starts at a whole age, so maturity must be whole years")
        if self.withdrawal and self.withdrawal.deferral >= self.maturity:
            raise InputError("withdrawal.deferral leaves no withdrawal before maturity; shorten it")
