"""What a valuation found, as objects, JSON and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from esg.errors import unknown
from esg.io.csv_output import write_csv
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book
from esg.valuation.notices import notes

if TYPE_CHECKING:
    import pandas as pd


def total_name(products: Sequence[str], name: str = "Total") -> str:
    """One that no product has, even to a spreadsheet, which ignores case."""
    taken = {product.strip().casefold() for product in products}
    while name.casefold() in taken:
        name += " (book)"
    return name


@dataclass(frozen=True)
class Points:
    """The model points of a portfolio."""

    names: list[str]
    values: Array
    standard_errors: Array
    half_widths: Array  # of the 95% intervals
    intrinsic_values: Array


@dataclass(frozen=True)
class Result:
    """One product, or a sum of them. All is in the home currency."""

    name: str
    estimate: Estimate
    intrinsic_value: float
    plain_error: float  # the standard error that plain sampling would have at this size
    flows: Array  # [expected or discounted, year 1 on], before any control variate
    running: Array  # the value after each of `Valuation.marks` scenarios
    points: Points | None = None
    sensitivities: Mapping[str, Estimate] = field(default_factory=dict)
    side: str | None = None  # of a product
    duration: float | None = None  # effective, in years; for a book with assets
    uncontrolled: Array | None = None  # on a balanced set, the residuals without controls
    parts: Mapping[str, "Result"] = field(default_factory=dict)  # as of a with-profits fund

    @property
    def value(self) -> float:
        return self.estimate.value

    @property
    def standard_error(self) -> float:
        return self.estimate.standard_error

    @property
    def time_value(self) -> float:
        return self.value - self.intrinsic_value

    @property
    def variance_reduction(self) -> float | None:
        """The variance of plain sampling over ours; None where ours is 0 but for rounding."""
        if self.standard_error <= 1e-12 * abs(self.value):
            return None
        return (self.plain_error / self.standard_error) ** 2

    def equivalent_scenarios(self, scenarios: int) -> float | None:
        """How many plain scenarios a balanced set is worth, to a model without controls."""
        error = 0.0 if self.uncontrolled is None else float(np.linalg.norm(self.uncontrolled))
        if error <= 1e-12 * abs(self.value):
            return None
        return scenarios * (self.plain_error / error) ** 2

    def figures(self) -> dict[str, Any]:
        low, high = self.estimate.interval
        return {
            "name": self.name,
            "value": self.value,
            "standard_error": self.standard_error,
            "lower_95": low,
            "upper_95": high,
            "intrinsic_value": self.intrinsic_value,
            "time_value": self.time_value,
            "variance_reduction": self.variance_reduction,
        }

    def to_json(self) -> dict[str, Any]:
        flows = [
            {"year": year, "expected": expected, "present_value": discounted}
            for year, (expected, discounted) in enumerate(self.flows.T.tolist(), 1)
        ]
        result = {**self.figures(), "cash_flows": flows}
        if self.parts:
            result["parts"] = {name: part.figures() for name, part in self.parts.items()}
        if self.sensitivities:
            result["sensitivities"] = [
                {"name": name, "change": change.value, "standard_error": change.standard_error}
                | dict(zip(("lower_95", "upper_95"), change.interval, strict=True))
                for name, change in self.sensitivities.items()
            ]
        return result


@dataclass(frozen=True, repr=False)
class Valuation:
    products: list[Result]
    total: Result  # of the liabilities
    assets: Result
    own_funds: Result
    book: Book
    run: Run
    model: Model
    inputs: Mapping[str, str]
    marks: Array
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        size = f"{self.total.value:.6g} ± {self.total.standard_error:.2g}"
        return f"<Valuation of {len(self.products)} products: {size}>"

    def __getitem__(self, name: str) -> Result:
        for product in self.products:
            if product.name == name:
                return product
        raise unknown("product", name, [product.name for product in self.products])

    @property
    def sums(self) -> list[Result]:
        """Those that tables show: the total, and for a book with assets those and own funds."""
        return [self.total, *[self.assets, self.own_funds] * self.book.has_assets]

    @property
    def headline(self) -> Result:
        return self.sums[-1]

    @property
    def notes(self) -> list[str]:
        """How the tables of model points were understood, such as how many policies they count."""
        return notes(self.book, self.model)

    def _extras(self, result: Result) -> dict[str, Any]:
        extras: dict[str, Any] = {}
        if self.book.has_assets:
            extras |= {"side": result.side, "duration": result.duration}
        if self.run.pool > 1:
            extras["equivalent_scenarios"] = result.equivalent_scenarios(self.run.scenarios)
        return extras

    def to_json(self) -> dict[str, Any]:
        sums = {"total": self.total, "assets": self.assets, "own_funds": self.own_funds}
        return {
            "products": [one.to_json() | self._extras(one) for one in self.products],
            **{key: one.to_json() | self._extras(one) for key, one in sums.items()},
            "scenarios": self.run.scenarios,
            "seed": self.run.seed,
            "notes": self.notes,
            "warnings": list(self.warnings),
        }

    def rows(self) -> list[dict[str, Any]]:
        """One for each product, then the sums, and last any products' parts."""
        parts = [part for product in self.products for part in product.parts.values()]
        return [
            result.figures()
            | self._extras(result)
            | {name: change.value for name, change in result.sensitivities.items()}
            for result in (*self.products, *self.sums, *parts)
        ]

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows()).set_index("name")

    def write_csv(self, path: Path) -> None:
        rows = self.rows()
        write_csv(path, list(rows[0]), [[row.get(key) for key in rows[0]] for row in rows])

    def write_cash_flows(self, path: Path) -> None:
        rows = [
            [product.name, year, *flows]
            for product in self.products
            for year, flows in enumerate(product.flows.T.tolist(), 1)
        ]
        write_csv(path, ["product", "year", "expected", "present_value"], rows)

    def write_points(self, path: Path) -> None:
        rows = []
        for product in self.products:
            if points := product.points:
                time_values = points.values - points.intrinsic_values
                columns = [
                    points.values,
                    points.standard_errors,
                    points.intrinsic_values,
                    time_values,
                    points.values - points.half_widths,
                    points.values + points.half_widths,
                ]
                for name, figures in zip(points.names, np.transpose(columns).tolist(), strict=True):
                    rows.append([product.name, name, *figures])
        header = ["product", "name", "value", "standard_error", "intrinsic_value", "time_value"]
        header += ["lower_95", "upper_95"]
        write_csv(path, header, rows)
