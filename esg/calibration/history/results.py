"""The result of an estimate, which `esg.estimate` returns and `--json` prints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from esg import display
from esg.calibration.history.backtest import BackTest
from esg.calibration.history.correlations import Correlation
from esg.calibration.history.means import Mean
from esg.calibration.results import FittedParameter, parameters_to_json, parameters_to_pandas
from esg.market.history.series import Series
from esg.models.model import Model
from esg.models.names import split
from esg.models.views import RateTarget
from esg.numerics.arrays import Array
from esg.options.keywords import public


@dataclass(frozen=True, repr=False)
class HistoryFit:
    """One component against its history."""

    series: Series
    parameters: tuple[FittedParameter, ...]
    means: Mapping[str, Mean]
    back_tests: Mapping[str, BackTest]
    volatilities: tuple[Array, Array] | None = None  # of rates by term: history's, the model's

    @property
    def observations(self) -> int:
        """The number of changes in the history that span no gap."""
        return len(self.series.changes().months)

    @property
    def gaps(self) -> int:
        """The number of changes that span a gap, and were left out."""
        return len(self.series.values) - 1 - self.observations

    def to_json(self) -> dict[str, Any]:
        """Return the estimates, what they were made from, the means and the back-tests."""
        series = self.series
        start, end = series.window
        figures = _estimates_to_json(self.parameters) | {
            "window": {"start": start.isoformat(), "end": end.isoformat()},
            "observations": self.observations,
            "frequency": series.frequency,
            "gaps": self.gaps,
            "file": series.source,
            "reading": series.reading,
        }
        if len(series.terms):
            figures["terms"] = series.terms.tolist()
        figures["means"] = {name: mean._asdict() for name, mean in self.means.items()}
        figures["back_test"] = {name: test.to_json() for name, test in self.back_tests.items()}
        return figures


class Implication(NamedTuple):
    """A real-world figure in decimals. Each entry is one number, a range, or empty if not known."""

    name: str
    before: tuple[float, ...]
    after: tuple[float, ...]
    suggested: tuple[float, ...]  # after, and with the suggested deviations
    history: tuple[float, ...]


@dataclass(frozen=True)
class Implications:
    """What the estimates do to real-world scenarios, and the views that history suggests."""

    years: int
    scenarios: int
    figures: tuple[Implication, ...]
    suggested: Mapping[str, tuple[RateTarget, ...]]  # all targets of some rates, by their name

    def suggested_lines(self) -> list[str]:
        """Return the suggested views as lines of a model file."""
        lines: dict[str, list[str]] = {}  # by table
        for name, targets in self.suggested.items():
            currency, kind = split(name)
            table = f"[real_world.economies.{currency}]" if currency else "[real_world]"
            entries = []
            for target in targets:
                keys = target.model_dump(exclude_none=True).items()
                entries.append(f"{{ {', '.join(f'{key} = {value:.10g}' for key, value in keys)} }}")
            lines.setdefault(table, [table]).append(f"{kind} = [{', '.join(entries)}]")
        return [line for table in lines.values() for line in table]

    def to_json(self) -> dict[str, Any]:
        """Return the figures, each a number, a list for a range or None, and the suggestions."""
        figures = []
        for figure in self.figures:
            name, *entries = figure
            values = (
                list(entry) if len(entry) > 1 else next(iter(entry), None) for entry in entries
            )
            figures.append(dict(zip(figure._fields, (name, *values), strict=True)))
        suggested = {
            name: [target.model_dump(exclude_none=True) for target in targets]
            for name, targets in self.suggested.items()
        }
        return {"years": self.years, "plausibility": figures, "suggested": suggested}


@dataclass(frozen=True, repr=False)
class Estimation:
    """The new model, with the fit of each component and the correlations between them."""

    model: Model
    fits: Mapping[str, HistoryFit]  # by component
    pairs: tuple[FittedParameter, ...]  # the correlations as they are written
    measured: Mapping[str, Correlation]  # and as history shows them, by the same names
    given: Model  # as it was before
    warnings: tuple[str, ...] = ()
    implications: Implications | None = None  # if rates, inflation or exchange rates have a history

    def __repr__(self) -> str:
        return f"<Estimation of {', '.join(self.fits)}>"

    def _repr_html_(self) -> str:
        return display.html("estimation", self)

    @public()
    def plot(self, ax: "display.Axes | None" = None) -> "display.Figure | display.Axes":
        """Draw the volatility of rates by term, with history as dots, and then the back-tests.

        Args:
            ax: Axes for the first panel, or a list for several. They are then returned in place of
                a new figure.
        """
        return display.plot("estimation", self, ax)

    def to_pandas(self) -> "display.DataFrame":
        """Return the `start`, `value`, `standard_error` and `state` of each parameter and pair."""
        return parameters_to_pandas([*self.parameters(), *self.pairs])

    def parameters(self) -> list[FittedParameter]:
        """Return the parameters of all components that have a history, without the pairs."""
        return [parameter for fit in self.fits.values() for parameter in fit.parameters]

    def to_json(self) -> dict[str, Any]:
        """Return each component's figures under its name, then "correlation" and "real_world"."""
        correlation = _estimates_to_json(self.pairs)
        correlation["historical"] = {name: pair.value for name, pair in self.measured.items()}
        correlation["windows"] = {
            name: {"start": pair.start, "end": pair.end, "observations": pair.observations}
            for name, pair in self.measured.items()
        }
        fits = {name: fit.to_json() for name, fit in self.fits.items()}
        figures = fits | {"correlation": correlation}
        if self.implications and "real_world" not in fits:  # an asset may have that name
            figures["real_world"] = self.implications.to_json()
        return figures


def _estimates_to_json(estimates: Sequence[FittedParameter]) -> dict[str, Any]:
    """Return the values and standard errors by name, and the names in each special state."""

    def in_state(state: str) -> list[str]:
        return [estimate.parameter.name for estimate in estimates if estimate.state == state]

    return parameters_to_json(
        estimates, restrained=in_state("restrained"), undetermined=in_state("undetermined")
    )
