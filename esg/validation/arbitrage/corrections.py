"""How far the whole-set corrections moved the values, and whether their factors are right."""

import numpy as np

from esg.errors import InputError
from esg.scenarios.columns import base_columns
from esg.scenarios.corrections.base import Factors
from esg.scenarios.paths import Paths
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.validation.family import Family
from esg.validation.integrity import positive_columns
from esg.validation.limits import Limits
from esg.validation.report_data import CorrectionSize
from esg.validation.results import Findings, Test
from esg.validation.tally import Tallies, Tally

TOLERANCE = 1e-6  # of a factor; undoing a correction loses some digits


class Corrections(Family):
    """It ties the values before correction, which are tested against the model, to the rest."""

    judges = False

    def __init__(self, source: Source, limits: Limits, fitted: Fitted) -> None:
        super().__init__(source.run, source.model, limits)
        self.corrections = source.corrections
        # Factors that were fitted a moment ago, from these very values, need no second fit.
        self.stored = fitted if isinstance(source, ScenarioSet) else {}
        self.relative = positive_columns(self.run, self.model)

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        tallies, paths = Tallies(), raw
        for key, factors in self.stored.items():
            correction = self.corrections[key]
            for stage in range(correction.stages):
                for name, term in correction.terms(paths, stage, factors):
                    tallies[key, name] = Tally.constant(term.mean(axis=-1), len(raw), self.run)
            paths = correction.apply(paths, factors)
        for column in base_columns(self.model, self.run):
            before, after = raw.values[column], delivered.values[column]
            move = after / before - 1 if column in self.relative else after - before
            tallies["", column] = Tally.of(np.vstack([move, move**2]), self.run)
        return tallies

    def conclude(self, tallies: Tallies) -> Findings:
        findings = Findings()
        for key in self.stored:
            means = {name: one.mean[..., None] for (k, name), one in tallies.items() if k == key}
            gap, detail = self._refit(key, means)
            name = f"factors of {key} follow from the values"
            findings.tests.append(Test.at_most("integrity", name, gap, TOLERANCE, detail))
        for column in base_columns(self.model, self.run):
            shift, square = tallies["", column].mean.reshape(2, -1)
            if square.max() > 1e-24:
                size = CorrectionSize(column, column in self.relative, shift, np.sqrt(square))
                findings.corrections.append(size)
        return findings

    def _refit(self, key: str, means: dict[str, np.ndarray]) -> tuple[float, str]:
        correction, factors = self.corrections[key], Factors()
        try:
            for stage in range(correction.stages):
                factors |= correction.fit(means, stage)
        except InputError as error:
            return np.inf, str(error)
        gaps = {}
        for name, factor in factors.items():
            gap = np.abs(self.stored[key].get(name, np.inf) - factor) / (1 + np.abs(factor))
            gaps[name] = float(np.nan_to_num(gap, nan=np.inf).max())
        worst = max(gaps, key=lambda name: gaps[name], default="")
        size = gaps.get(worst, 0.0)
        return size, f"those of {worst} differ when fitted again" if size > TOLERANCE else ""
