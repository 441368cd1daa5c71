"""Mortality tables: aggregate or select and ultimate, for all lives or for each sex."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import NonNegative, Spec, Whole
from esg.io.tables.cells import fold, words
from esg.numerics.arrays import Array

Age = Annotated[Whole, Field(ge=0, le=150)]
Probability = Annotated[NonNegative, Field(le=1)]
Sex = Literal["male", "female", "unisex"]

_SEX_LABELS: dict[Sex, tuple[str, ...]] = {
    "male": ("m", "male", "males", "man", "men", "h", "homme", "hommes", "männer", "mannen"),
    "female": ("f", "female", "females", "woman", "women", "w", "femme", "femmes", "frauen",
               "v", "vrouwen"),
    "unisex": ("u", "unisex", "t", "total", "both", "bothsexes"),
}  # fmt: skip
_SEXES = {fold(label): sex for sex, labels in _SEX_LABELS.items() for label in labels}


def sex_of(label: str) -> Sex | None:
    """Return the sex that a label such as `M`, `Females` or `Total` names, if it names one."""
    return _SEXES.get(fold(label))


def sex_in_title(title: str) -> Sex | None:
    """Return the only sex that a title such as `Life tables, Males` names, if there is one."""
    # In prose a single letter is no sex, and `total` need not be about the sexes.
    named = {sex_of(word) for word in words(title) if len(word) > 1} - {None, "unisex"}
    return named.pop() if len(named) == 1 else None


class Life(NamedTuple):
    """What a mortality table may need to know of an insured person."""

    age: int  # today
    sex: str | None = None  # as the user wrote it
    years_in_force: float | None = None  # since underwriting


class SelectRates(Spec):
    """The death rates of recently underwritten lives.

    There is a row for each age at entry from `first_age`, and in it a rate for each policy year
    of the select period. None stands for a rate that the table does not give.
    """

    first_age: Age = Field(default=0, description="The age at entry of the first row.")
    rates: tuple[tuple[Probability | None, ...], ...] = Field(
        min_length=1,
        description="A row for each age at entry, with a death rate for each policy year.",
    )

    def remaining(self, age: int, years_in_force: float) -> Array:
        """Return the rates for what is left of a life's select period, with NaN for a gap."""
        period = max(map(len, self.rates))
        if years_in_force >= period:
            return np.empty(0)
        if years_in_force % 1:
            raise InputError(
                f"years_in_force: a select table needs whole years (got {years_in_force:g})"
            )
        elapsed = int(years_in_force)
        row = age - elapsed - self.first_age
        if not 0 <= row < len(self.rates):
            raise InputError(
                f"mortality has select rates for the entry ages {self.first_age} to "
                f"{self.first_age + len(self.rates) - 1}, and age less years_in_force is "
                f"{age - elapsed}; correct them, or extend the table"
            )
        rates = np.full(period, np.nan)
        rates[: len(self.rates[row])] = np.array(self.rates[row], float)
        return rates[elapsed:]


class LifeTable(Spec):
    """The probability of dying within a year, at each age from `first_age`.

    With `select`, these are the ultimate rates, which apply after the select period.
    """

    first_age: Age = Field(default=0, description="The age of the first rate.")
    rates: tuple[Probability, ...] = Field(
        min_length=1, description="The probability of dying within a year, at each age."
    )
    select: SelectRates | None = Field(
        default=None,
        description="The rates of the select period. `rates` are then the ultimate ones.",
    )

    @property
    def goes_by(self) -> set[str]:
        """The fields of a `Life` that the rates depend on."""
        return {"age", "years_in_force"} if self.select else {"age"}

    def last_age(self, life: Life) -> int:
        """Return the last age that has a rate for a life."""
        return self.first_age + len(self.rates) - 1

    def death_rates(self, life: Life, years: int) -> Array:
        """Return a life's probability of dying in each coming year, if alive at its start.

        A life without `years_in_force` takes the ultimate rates. Once a rate is 1, the table
        need not go on.
        """
        positions = life.age - self.first_age + np.arange(years)
        covered = (positions >= 0) & (positions < len(self.rates))
        rates = np.full(years, np.nan)
        rates[covered] = np.take(self.rates, positions[covered])
        select: Array = np.empty(0)
        if self.select and life.years_in_force is not None:
            select = self.select.remaining(life.age, life.years_in_force)[:years]
            rates[: len(select)] = select
        missing = np.isnan(rates)
        needed = np.flatnonzero(missing & ~np.logical_or.accumulate(rates == 1))
        if needed.size and needed[0] < len(select):
            raise InputError(
                f"mortality has no select rate at age {life.age + needed[0]} for a life of "
                f"{life.age} with years_in_force = {life.years_in_force:g}; fill it in"
            )
        if needed.size:
            raise InputError(
                f"mortality covers the ages {self.first_age} to "
                f"{self.first_age + len(self.rates) - 1}, and {life.age} to "
                f"{life.age + years - 1} are needed; extend it"
            )
        return np.where(missing, 1.0, rates)

    def assumptions(self, life: Life) -> list[str]:
        """Return a warning for each thing that `death_rates` has to assume about a life."""
        if self.select and life.years_in_force is None:
            return [
                "mortality is select and ultimate, and policies without years_in_force take the "
                "ultimate rates; for the select rates of a new policy, set years_in_force = 0"
            ]
        return []


class OneSexTable(LifeTable):
    """A table whose file shows it to be for one sex. Other lives take it too, with a warning."""

    sex: Sex
    hint: str  # how to give each sex its own rates

    @property
    @override
    def goes_by(self) -> set[str]:
        return {*super().goes_by, "sex"}

    @override
    def assumptions(self, life: Life) -> list[str]:
        assumed = super().assumptions(life)
        if life.sex is not None and sex_of(life.sex) not in (self.sex, "unisex"):
            assumed.append(
                f"the mortality table seems to be for {self.sex} lives, and policies with the sex "
                f"'{life.sex}' take its rates all the same; {self.hint}"
            )
        return assumed


def for_one_sex(table: LifeTable, sex: Sex | None, hint: str | None = None) -> LifeTable:
    """Return a table marked as that of men or of women, or as it is for any other `sex`."""
    if sex is None or sex == "unisex":
        return table
    hint = hint or (
        'give each sex its own, as in mortality = { male = { file = "…" }, '
        'female = { file = "…" } }'
    )
    return OneSexTable(
        first_age=table.first_age, rates=table.rates, select=table.select, sex=sex, hint=hint
    )


class TablesBySex(Spec):
    """A table for each sex. A life of unknown sex takes `unisex`, or the mean of the two."""

    male: LifeTable = Field(description="The table for men.")
    female: LifeTable = Field(description="The table for women.")
    unisex: LifeTable | None = Field(
        default=None,
        description="The table for lives of unknown sex. [default: the mean of the two at each "
        "age]",
    )

    @property
    def goes_by(self) -> set[str]:
        """The fields of a `Life` that the rates depend on."""
        tables = filter(None, (self.male, self.female, self.unisex))
        return {"sex"}.union(*(table.goes_by for table in tables))

    def _tables_for(self, life: Life) -> list[LifeTable]:
        """Return the table for a life's sex, or the two whose mean stands in for a unisex one."""
        sex = "unisex" if life.sex is None else sex_of(life.sex)
        if sex is None:
            raise InputError(f"sex: '{life.sex}' is not understood; write M or F")
        table = getattr(self, sex)
        return [table] if table else [self.male, self.female]

    def last_age(self, life: Life) -> int:
        """Return the last age that has a rate for a life."""
        return max(table.last_age(life) for table in self._tables_for(life))

    def death_rates(self, life: Life, years: int) -> Array:
        """Return a life's probability of dying in each coming year, if alive at its start."""
        return np.mean([table.death_rates(life, years) for table in self._tables_for(life)], axis=0)

    def assumptions(self, life: Life) -> list[str]:
        """Return a warning for each thing that `death_rates` has to assume about a life."""
        assumed = [text for table in self._tables_for(life) for text in table.assumptions(life)]
        if life.sex is None:
            taken = "those for both sexes" if self.unisex else "the mean of the two sexes' rates"
            assumed.append(
                f"mortality is by sex, and policies without a sex take {taken}; set "
                'sex = "M" or sex = "F", or to confirm it, sex = "unisex"'
            )
        return assumed


Mortality = LifeTable | TablesBySex
