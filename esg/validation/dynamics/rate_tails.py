"""How far rates with a stochastic variance stray, and from when their moments are infinite.

None of it is a test. Models with a smile can have paths that run away, so a reviewer asks for the
extremes of the delivered rates, which a fan chart leaves out.
"""

import numpy as np
from typing_extensions import override

from esg.market.compounding import annual_rate
from esg.models.model import Model
from esg.models.rates.random_variance import LAST_HORIZON, moment_horizons
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.variables import spot_column
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.checks import landmarks
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings

TERMS = (1, 10)  # of the zero rates, in years
PERCENTILES = (0.1, 1, 50, 99, 99.9)
THRESHOLDS = (0.2, 1.0)  # a rate above the second is usually said to have exploded
MOST_SCENARIOS = 100_000  # the first ones; those of one curve take some 20 MB


class RateTails(ModelFamily):
    """Tables for each of the model's rates that has a stochastic variance."""

    judges = False

    def __init__(self, run: Run, model: Model, limits: Limits) -> None:
        super().__init__(run, model, limits)
        self.times = run.times[1:][landmarks(run)]
        self.names = [name for name, rates in model.rates().items() if rates.has_random_variance()]

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        wanted, moments = MOST_SCENARIOS - delivered.block.start, MomentsByKey()
        if wanted <= 0:
            return moments
        for name in self.names:
            for term in TERMS:
                rates = annual_rate(delivered.bond(term, self.times, name)[:, :wanted], term)
                moments[spot_column(name, term),] = RunningMoments.keeping(rates, self.run)
        return moments

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        if not self.names:
            return Findings()
        samples = {str(name): kept.sample for (name,), kept in moments.items()}
        tables = self._tails(samples), self._horizons()
        return Findings(figures=[table for table in tables if table.cells])

    def _tails(self, samples: dict[str, Array]) -> Figures:
        """Return the table of each zero rate's extremes, from its sample [time, scenario]."""
        cells, data = [], []
        for name, sample in samples.items():
            for time, rates in zip(self.times.tolist(), sample, strict=True):
                least, *levels, most = np.percentile(rates, (0, *PERCENTILES, 100)).tolist()
                shares = [float(np.mean(rates > threshold)) for threshold in THRESHOLDS]
                shown = [f"{rate:z.2%}" for rate in (least, *levels, most)]
                cells.append([name, f"{time:.5g}", *shown, *(f"{share:.3%}" for share in shares)])
                data.append(
                    {
                        "name": name,
                        "time": time,
                        "lowest": least,
                        "highest": most,
                        "percentiles": dict(zip(map(str, PERCENTILES), levels, strict=True)),
                        "share_above": dict(zip(map(str, THRESHOLDS), shares, strict=True)),
                    }
                )
        header = ["", "Year", "Lowest", *(f"{level:g}%" for level in PERCENTILES), "Highest"]
        header += [f"Above {threshold:.0%}" for threshold in THRESHOLDS]
        text = (
            f"Annually compounded zero rates, in {min(self.run.scenarios, MOST_SCENARIOS):,} "
            "scenarios. The last columns are shares of those scenarios."
        )
        return Figures("rate_tails", "Tails of rates", text, header, cells, data)

    def _horizons(self) -> Figures:
        """Return the table of the years from which the model's moments are infinite."""
        cells, data = [], []
        for name in self.names:
            if horizons := moment_horizons(self.model.rates()[name]):
                shown = [str(year) if year else f"not by {LAST_HORIZON}" for year in horizons]
                cells.append([name, *shown])
                data.append({"rates": name, **horizons._asdict()})
        text = (
            "The first year in which each moment is infinite, by the model's equations under the "
            "risk-neutral measure of the rates' own currency."
        )
        header = ["Rates", "Variance of the deflator", "Mean of the cash account"]
        return Figures("moment_horizons", "Infinite moments", text, header, cells, data)
