"""The results of a market-consistent valuation, as objects, JSON and tables.

The intrinsic value is that on the one path that follows today's forward curves. A balanced set is
one whose scenarios were chosen from a larger pool. Residuals are the parts of an error, by
independent group of scenarios, and their squares add up to its variance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from esg import display
from esg.errors import unknown
from esg.io.csv_output import write_csv
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.options.keywords import public
from esg.scenarios.run import Run
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book
from esg.valuation.notices import notes, notes_on_imported

_ROUNDING = 1e-12  # an error below this share of the value is rounding in sums over scenarios
# Years. A value with a longer duration is wiped out by a shift in rates of 1e-9, so it is what
# rounding left of legs that cancel. The figure is a judgement, far from any real duration.
_LONGEST_DURATION = 1e9


def total_name(products: Sequence[str], name: str = "Total") -> str:
    """Return a name for a sum that no product has, even to a spreadsheet, which ignores case."""
    taken = {product.strip().casefold() for product in products}
    while name.casefold() in taken:
        name += " (book)"
    return name


@dataclass(frozen=True)
class Points:
    """The results of the model points of one portfolio, by point and in the home currency."""

    names: list[str]
    values: Array
    standard_errors: Array
    half_widths: Array  # of the 95% intervals
    intrinsic_values: Array


@dataclass(frozen=True)
class Solved:
    """The number under a key at which a product has the target value, in that key's own unit."""

    key: str
    target: float
    value: float | None  # None if there is no solution
    standard_error: float | None
    reason: str | None = None  # why there is none


@dataclass(frozen=True, repr=False)
class Result:
    """The value of one product, or of a sum of products, in the home currency."""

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
    parts: Mapping[str, "Result"] = field(default_factory=dict)  # such as a guarantee or an option
    solved: Solved | None = None  # if a key was solved for, and the product has it

    def __post_init__(self) -> None:
        """Drop the duration of a value that is only rounding, as that of a par swap is."""
        if self.duration is None:
            return
        # Legs that cancel in each year leave no flows to compare with, but a huge duration.
        is_noise = abs(self.value) <= _ROUNDING * np.abs(self.flows[1]).sum()
        if is_noise or abs(self.duration) > _LONGEST_DURATION:
            object.__setattr__(self, "duration", None)

    def __repr__(self) -> str:
        return f"<Result {self.name!r:.80}: {self.value:.6g} ± {self.standard_error:.2g}>"

    def _repr_html_(self) -> str:
        return display.html("product", self)

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw the cash flows by year, and their present values.

        Args:
            ax: Axes for the first panel, or a list for several. They are then returned in place of
                a new figure.
        """
        return display.plot("product", self, ax)

    def to_pandas(self) -> "display.DataFrame":
        """Return the `expected` cash flows and their `present_value`, by year."""
        return display.frame(self._cash_flows(), "year", ["year", "expected", "present_value"])

    def _cash_flows(self) -> list[dict[str, float]]:
        return [
            {"year": year, "expected": expected, "present_value": discounted}
            for year, (expected, discounted) in enumerate(self.flows.T.tolist(), 1)
        ]

    @property
    def value(self) -> float:
        """The market-consistent value: the mean of the deflated cash flows."""
        return self.estimate.value

    @property
    def standard_error(self) -> float:
        """The Monte Carlo standard error of the value."""
        return self.estimate.standard_error

    @property
    def time_value(self) -> float:
        """The time value of options and guarantees (TVOG): the value less the intrinsic value."""
        return self.value - self.intrinsic_value

    @property
    def variance_reduction(self) -> float | None:
        """The variance of plain sampling over that of this value; None if the value is exact."""
        if self.standard_error <= _ROUNDING * abs(self.value):
            return None
        return (self.plain_error / self.standard_error) ** 2

    def equivalent_scenarios(self, scenarios: int) -> float | None:
        """Return how many plain scenarios a balanced set of this size is worth.

        That is to a liability model without control variates. The result is None if the set is not
        balanced, or the value is exact.
        """
        error = 0.0 if self.uncontrolled is None else float(np.linalg.norm(self.uncontrolled))
        if error <= _ROUNDING * abs(self.value):
            return None
        return scenarios * (self.plain_error / error) ** 2

    def figures(self) -> dict[str, Any]:
        """Return the value, its error and interval, and its split, under their names in outputs."""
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
        """Return the figures, the cash flows by year, and any parts, solution and bumps."""
        result = {**self.figures(), "cash_flows": self._cash_flows()}
        if self.parts:
            result["parts"] = {name: part.figures() for name, part in self.parts.items()}
        if self.solved:
            result["solved"] = asdict(self.solved)
        if self.sensitivities:
            result["sensitivities"] = [
                _sensitivity_to_json(name, change) for name, change in self.sensitivities.items()
            ]
        return result


def _sensitivity_to_json(name: str, change: Estimate) -> dict[str, Any]:
    """Return the JSON record of one change in value."""
    low, high = change.interval
    return {
        "name": name,
        "change": change.value,
        "standard_error": change.standard_error,
        "lower_95": low,
        "upper_95": high,
    }


@dataclass(frozen=True, repr=False)
class Valuation:
    """The results for a whole book, with all that they were made from.

    `valuation[name]` is the result of one product.
    """

    products: list[Result]
    total: Result  # of the liabilities
    assets: Result
    own_funds: Result
    book: Book
    run: Run
    model: Model  # of an imported set, only today's market
    inputs: Mapping[str, str]  # the SHA-256 of each input file, by name
    marks: Array  # the numbers of scenarios after which each running value is noted
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        size = f"{self.total.value:.6g} ± {self.total.standard_error:.2g}"
        return f"<Valuation of {len(self.products)} products: {size}>"

    def _repr_html_(self) -> str:
        return display.html("valuation", self)

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw the liabilities' cash flows by year, and their present values.

        A book without liabilities shows those of its assets, as `valuation.assets.plot()` does.

        Args:
            ax: Axes for the first panel, or a list for several. They are then returned in place of
                a new figure.
        """
        return display.plot("valuation", self, ax)

    def __getitem__(self, name: str) -> Result:
        for product in self.products:
            if product.name == name:
                return product
        raise unknown("product", name, [product.name for product in self.products])

    @property
    def sums(self) -> list[Result]:
        """The sums that tables show: the total, and with assets also those and own funds."""
        if self.book.has_assets:
            return [self.total, self.assets, self.own_funds]
        return [self.total]

    @property
    def headline(self) -> Result:
        """The one figure that matters most: own funds if the book has assets, or else the total."""
        return self.sums[-1]

    @property
    def notes(self) -> list[str]:
        """Sentences on how the book was understood, such as how many policies a table counts."""
        return notes(self.book, self.model) + notes_on_imported(self.book, self.run)

    def _extras(self, result: Result) -> dict[str, Any]:
        """Return the figures that only a balance sheet, or a balanced set, has."""
        extras: dict[str, Any] = {}
        if self.book.has_assets:
            extras |= {"side": result.side, "duration": result.duration}
        if self.run.pool > 1:
            extras["equivalent_scenarios"] = result.equivalent_scenarios(self.run.scenarios)
        return extras

    def _solution(self, result: Result) -> dict[str, Any]:
        """Return the columns of a key that was solved for. They are blank where it has no value."""
        keys = {product.solved.key for product in self.products if product.solved}
        solved, columns = result.solved, {}
        for key in keys:
            columns[f"solved {key}"] = solved.value if solved else None
            columns[f"solved {key} standard_error"] = solved.standard_error if solved else None
        return columns

    def to_json(self) -> dict[str, Any]:
        """Return what `esg value --json` prints."""
        sums = {"total": self.total, "assets": self.assets, "own_funds": self.own_funds}
        return {
            "products": [result.to_json() | self._extras(result) for result in self.products],
            **{key: result.to_json() | self._extras(result) for key, result in sums.items()},
            "scenarios": self.run.scenarios,
            "seed": None if self.run.imported else self.run.seed,
            "notes": self.notes,
            "warnings": list(self.warnings),
        }

    def rows(self) -> list[dict[str, Any]]:
        """Return a table's row for each product, then each sum, and last each product's part."""
        parts = [part for product in self.products for part in product.parts.values()]
        return [
            result.figures()
            | self._extras(result)
            | {name: change.value for name, change in result.sensitivities.items()}
            | self._solution(result)
            for result in (*self.products, *self.sums, *parts)
        ]

    def to_pandas(self) -> "display.DataFrame":
        """Return the `rows` as a data frame, indexed by name."""
        return display.frame(self.rows(), "name")

    def write_csv(self, path: Path) -> None:
        """Write the `rows` as a CSV file."""
        rows = self.rows()
        write_csv(path, list(rows[0]), [[row.get(key) for key in rows[0]] for row in rows])

    def write_cash_flows(self, path: Path) -> None:
        """Write each product's expected and discounted cash flows, by year, as a CSV file."""
        rows = [
            [product.name, year, *flows]
            for product in self.products
            for year, flows in enumerate(product.flows.T.tolist(), 1)
        ]
        write_csv(path, ["product", "year", "expected", "present_value"], rows)

    def write_points(self, path: Path) -> None:
        """Write each model point's value, error and interval as a CSV file."""
        header = ["product", "name", "value", "standard_error", "intrinsic_value", "time_value"]
        header += ["lower_95", "upper_95"]
        rows = []
        for product in self.products:
            points = product.points
            if points is None:
                continue
            columns = [
                points.values,
                points.standard_errors,
                points.intrinsic_values,
                points.values - points.intrinsic_values,
                points.values - points.half_widths,
                points.values + points.half_widths,
            ]
            for name, figures in zip(points.names, np.transpose(columns).tolist(), strict=True):
                rows.append([product.name, name, *figures])
        write_csv(path, header, rows)
