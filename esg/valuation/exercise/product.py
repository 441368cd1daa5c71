"""A product that its holder may end early, and the parts that are reported beside it.

The holder exercises so as to make the product's cash flows worth most. The rule for that is fitted
by least-squares Monte Carlo on other paths than those that are valued, so the value is a lower
bound. A line is a single product or one model point, and each line gets a rule of its own.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

from pydantic import Field, SkipValidation
from typing_extensions import override

from esg.models.model import Model
from esg.valuation.books.lines import take
from esg.valuation.books.sample_rows import sample_rows
from esg.valuation.exercise.batches import ExerciseBatch, PartBatch
from esg.valuation.exercise.terms import ExerciseTerms
from esg.valuation.product import Basis, Batch, Product  # noqa: F401 (the hint Basis names Batch)


class Exercisable(ExerciseTerms):
    """A product that its holder may end at certain times, for a payment.

    A subclass gives `exercise_times` and `exercise`. Its `cash_flows` are those if it is never
    exercised. What the right adds to their value is reported as a part.
    """

    _option_name: ClassVar[str] = "early exercise"  # the name of that part

    @override
    def priced_with(self) -> Basis:
        return ExerciseBatch, id(self)

    @classmethod
    @override
    def companions(cls, name: str, lines: Sequence[Any]) -> list[Product]:
        """Return the right of exercise as a part, if any of the lines has one."""
        with_right = tuple(line for line in lines if len(line.exercise_times()))
        return [ExercisePart.of(cls._option_name, with_right, None)] if with_right else []


def has_exercise(lines: Sequence[Product]) -> bool:
    """Return whether any of a product's lines may be exercised early."""
    sample = take(lines, sample_rows(lines))
    return any(isinstance(line, ExerciseTerms) and len(line.exercise_times()) for line in sample)


class ExercisePart(Product):
    """A figure that is reported beside some lines, and that ends when they are exercised."""

    lines: SkipValidation[Sequence[ExerciseTerms]] = Field(repr=False)
    part: str | None  # its name in `part_flows`, or None for the value of the right itself

    @classmethod
    def of(cls, name: str, lines: Sequence[ExerciseTerms], part: str | None) -> Self:
        """Return the part of these lines that is reported under `name`."""
        return cls.parse({"name": name, "type": lines[0].type, "lines": lines, "part": part})

    @override
    def payment_times(self) -> Sequence[float]:
        return sorted({time for line in self.lines for time in line.payment_times()})

    @override
    def after_shock(self, before: Model, after: Model) -> Self:
        lines = self.lines[0].all_after_shock(self.lines, before, after)
        return self.model_copy(update={"lines": lines})

    @override
    def priced_with(self) -> Basis:
        return PartBatch, id(self)
