"""What both capital methods give: own funds, and the capital for market risk with its error.

Amounts are in the book's money of today. `scr` is named after the solvency capital requirement, of
which it is the market-risk part.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from esg import display
from esg.io.csv_output import write_csv
from esg.options.keywords import public
from esg.statistics.estimates import Figure
from esg.valuation.results import Valuation

_COLUMNS = ["figure", "value", "standard_error"]
_ROUNDING = 1e-9  # of the balance sheet's size; sums of doubles differ by far less


def rounding_of(sheet: Valuation) -> float:
    """Return the amount below which a figure of this balance sheet is only rounding error."""
    return _ROUNDING * sum(abs(product.value) for product in sheet.products)


@dataclass(frozen=True, repr=False)
class Capital:
    """The capital of a balance sheet. Each method's subclass adds its own figures."""

    method: ClassVar[str]  # as the job file names it

    valuation: Valuation  # of today's balance sheet
    scr: float
    standard_error: float
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # on how the book was read
    inputs: Mapping[str, str] = field(default_factory=dict, kw_only=True)  # SHA-256, by file
    report: Path | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<Capital, {self.method}: {self.scr:.6g} ± {self.standard_error:.2g}>"

    def _repr_html_(self) -> str:
        return display.html("capital", self)

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw how the standard formula's modules add up, or the distribution of the loss.

        Args:
            ax: Axes to draw on, which are then returned in place of a new figure.
        """
        return display.plot("capital", self, ax)

    def to_pandas(self) -> "display.DataFrame":
        """Return the `value` and the `standard_error` of each main figure, as in the CSV file."""
        return display.frame(self._rows(), "figure", _COLUMNS)

    @property
    def own_funds(self) -> float:
        """The assets less the liabilities, today."""
        return self.valuation.own_funds.value

    def details(self) -> dict[str, Any]:
        """Return the method's own entries of the JSON."""
        raise NotImplementedError

    def parts(self) -> list[tuple[str, Figure]]:
        """Return the method's rows of the CSV file that come before the capital, by name."""
        raise NotImplementedError

    def further_parts(self) -> list[tuple[str, Figure]]:
        """Return the method's rows of the CSV file that come after the capital, by name."""
        return []

    def to_json(self) -> dict[str, Any]:
        """Return what `capital.json` holds and `esg capital --json` prints."""
        return {
            "method": self.method,
            "own_funds": self.own_funds,
            "own_funds_standard_error": self.valuation.own_funds.standard_error,
            "assets": self.valuation.assets.value,
            "liabilities": self.valuation.total.value,
            "scr": self.scr,
            "standard_error": self.standard_error,
            **self.details(),
            "seed": self.valuation.run.seed,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def write_csv(self, path: Path) -> None:
        """Write a line for each main figure, with its standard error."""
        write_csv(path, _COLUMNS, self._rows())

    def _rows(self) -> list[list[Any]]:
        """Return the name, the value and the standard error of each main figure."""
        sheet = self.valuation
        sums = {"assets": sheet.assets, "liabilities": sheet.total, "own_funds": sheet.own_funds}
        rows = [[name, total.value, total.standard_error] for name, total in sums.items()]
        rows += [[name, *figure] for name, figure in self.parts()]
        rows.append(["scr", self.scr, self.standard_error])
        rows += [[name, *figure] for name, figure in self.further_parts()]
        return rows
