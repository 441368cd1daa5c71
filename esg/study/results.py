"""The results of a study: a cell for each option, scheme and step size."""

import math
from dataclasses import asdict, dataclass
from typing import Any

AGREEMENT = 3.0  # standard errors, the papers' own test of significance


@dataclass(frozen=True)
class Cell:
    """The simulated price of one option, under one scheme at one step size."""

    case: str
    scheme: str
    steps_per_year: float
    option: str
    scenarios: int
    price: float
    reference: float | None
    reference_error: float  # 0 for a closed form
    bias: float | None  # price less reference
    standard_error: float  # of the bias, so with that of a simulated reference; else of the price
    seconds: float  # of processor time, for all the options of the case, without compiling
    published: float | None = None  # the paper's bias, or its price where there is no bias
    published_error: float | None = None

    @property
    def figure(self) -> float:
        """What is compared with a paper: the bias, or the price where there is no bias."""
        return self.price if self.bias is None else self.bias

    @property
    def z(self) -> float | None:
        """Our figure less the paper's, in standard errors of the difference."""
        if self.published is None or self.published_error is None:
            return None
        error_of_difference = math.hypot(self.standard_error, self.published_error)
        return (self.figure - self.published) / error_of_difference

    @property
    def differs(self) -> bool:
        """Whether our figure is significantly different from a published one."""
        return abs(self.z or 0.0) > AGREEMENT


@dataclass(frozen=True)
class Study:
    """All cells of a study, with what is needed to read them."""

    cells: list[Cell]
    references: dict[str, str]  # by case: what was priced, and what its bias is taken against
    source: str  # of the published figures, if any
    seed: int

    def verdict(self) -> str:
        """Return how the cells compare with the published figures, or "" if none has one."""
        compared = [cell for cell in self.cells if cell.z is not None]
        if not compared:
            return ""
        agreeing = sum(not cell.differs for cell in compared)
        return (
            f"{agreeing} of {len(compared)} figures are within {AGREEMENT:g} standard errors of "
            f"{self.source}."
        )

    def as_json(self) -> dict[str, Any]:
        """Return what `esg study --json` prints."""
        cells = [asdict(cell) | {"z": cell.z} for cell in self.cells]
        source = self.source or None
        return {"seed": self.seed, "references": self.references, "source": source, "cells": cells}
