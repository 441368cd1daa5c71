"""What an estimate found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from esg.calibration.history.backtest import BackTest
from esg.calibration.history.correlations import Correlation
from esg.calibration.history.means import Mean
from esg.calibration.results import Found
from esg.market.history.series import Series
from esg.models.model import Model
from esg.numerics.arrays import Array


def _figures(parameters: tuple[Found, ...]) -> dict[str, Any]:
    free = {one.parameter.name: one for one in parameters if one.state != "fixed"}
    return {
        "parameters": {one.parameter.name: one.value for one in parameters},
        "standard_errors": {name: one.standard_error for name, one in free.items()},
        "restrained": [name for name, one in free.items() if one.state == "restrained"],
        "undetermined": [name for name, one in free.items() if one.state == "undetermined"],
        "on_bounds": [name for name, one in free.items() if one.on_bound],
    }


@dataclass(frozen=True, repr=False)
class HistoryFit:
    """One component against its history."""

    series: Series
    parameters: tuple[Found, ...]
    means: Mapping[str, Mean]
    back_tests: Mapping[str, BackTest]
    volatilities: tuple[Array, Array] | None = None  # of rates by term: history's, the model's

    @property
    def observations(self) -> int:
        return len(self.series.changes().months)

    @property
    def gaps(self) -> int:
        return len(self.series.values) - 1 - self.observations

    def to_json(self) -> dict[str, Any]:
        series, (start, end) = self.series, self.series.window
        return {
            **_figures(self.parameters),
            "window": {"start": start.isoformat(), "end": end.isoformat()},
            "observations": self.observations,
            "frequency": series.frequency,
            "gaps": self.gaps,
            "file": series.source,
            "reading": series.reading,
            **({"terms": series.terms.tolist()} if len(series.terms) else {}),
            "means": {name: mean._asdict() for name, mean in self.means.items()},
            "back_test": {name: test.to_json() for name, test in self.back_tests.items()},
        }


@dataclass(frozen=True, repr=False)
class Estimation:
    model: Model
    fits: Mapping[str, HistoryFit]  # by component
    pairs: tuple[Found, ...]  # the correlations as they are written
    measured: Mapping[str, Correlation]  # and as history shows them, by the same names
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Estimation of {', '.join(self.fits)}>"

    def parameters(self) -> list[Found]:
        return [one for fit in self.fits.values() for one in fit.parameters]

    def to_json(self) -> dict[str, Any]:
        windows = {
            name: {"start": one.start, "end": one.end, "observations": one.observations}
            for name, one in self.measured.items()
        }
        historical = {name: one.value for name, one in self.measured.items()}
        correlation = _figures(self.pairs) | {"historical": historical, "windows": windows}
        fits = {name: fit.to_json() for name, fit in self.fits.items()}
        return fits | {"correlation": correlation}
