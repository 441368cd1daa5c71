"""What both methods give: own funds, and the capital with its error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from esg.capital.one_year.tail import Figure
from esg.io.csv_output import write_csv
from esg.valuation.results import Valuation


@dataclass(frozen=True, repr=False)
class Capital:
    method: ClassVar[str]

    valuation: Valuation  # of today's balance sheet
    scr: float
    standard_error: float
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # on how the book was read
    inputs: Mapping[str, str] = field(default_factory=dict, kw_only=True)  # file → SHA-256
    report: Path | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<Capital, {self.method}: {self.scr:.6g} ± {self.standard_error:.2g}>"

    @property
    def own_funds(self) -> float:
        return self.valuation.own_funds.value

    def details(self) -> dict[str, Any]:
        raise NotImplementedError

    def parts(self) -> list[tuple[str, Figure]]:
        """The method's own rows of the CSV file."""
        raise NotImplementedError

    def further_parts(self) -> list[tuple[str, Figure]]:
        """Those of its rows that come after the capital."""
        return []

    def to_json(self) -> dict[str, Any]:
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
        sheet = self.valuation
        sums = {"assets": sheet.assets, "liabilities": sheet.total, "own_funds": sheet.own_funds}
        rows = [[name, one.value, one.standard_error] for name, one in sums.items()]
        rows += [[name, *figure] for name, figure in self.parts()]
        rows.append(["scr", self.scr, self.standard_error])
        rows += [[name, *figure] for name, figure in self.further_parts()]
        write_csv(path, ["figure", "value", "standard_error"], rows)
