"""How far the whole-set corrections moved the values, and whether their factors are right.

The values before correction are tested against the model. A stored set holds only the corrected
ones, with the factors that undo the corrections. Fitting those factors again from the recovered
values shows that nothing else was done to the set.

A correction is fitted in stages. Each stage takes the means of some terms over all scenarios, and
turns them into factors by date. These are not the factors of a rate model. `raw` is a block of
scenarios with all corrections undone, and `delivered` is the same block as the user receives it.
"""

from collections.abc import Iterator

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.scenarios.columns import base_columns
from esg.scenarios.corrections.base import Factors
from esg.scenarios.paths import Paths
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.families import ModelFamily
from esg.validation.integrity import positive_columns
from esg.validation.limits import Limits
from esg.validation.report_data import CorrectionSize
from esg.validation.results import Findings, Test

TOLERANCE = 1e-6  # of a factor; undoing a correction loses some digits
_UNMOVED = 1e-24  # a mean square move below this is rounding


class Corrections(ModelFamily):
    """The size of each column's correction, and a test of each correction's stored factors."""

    judges = False

    def __init__(self, source: Source, limits: Limits, fitted: Fitted) -> None:
        super().__init__(source.run, source.model, limits)
        self.corrections = source.corrections
        # Factors that were fitted a moment ago, from these very values, need no second fit.
        self.stored_factors = fitted if isinstance(source, ScenarioSet) else {}
        self.relative = positive_columns(self.run, self.model)

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        """Return the means of each correction's terms, and of each column's move and its square.

        Each correction sees the values that those before it left, as it did when it was fitted.
        """
        moments, paths = MomentsByKey(), raw
        for key, factors in self.stored_factors.items():
            correction = self.corrections[key]
            for stage in range(correction.stages):
                for name, term in correction.terms(paths, stage, factors):
                    moments[key, name] = RunningMoments.constant(
                        term.mean(axis=-1), len(raw), self.run
                    )
            paths = correction.apply(paths, factors)
        for column in base_columns(self.model, self.run):
            before, after = raw.values[column], delivered.values[column]
            move = after / before - 1 if column in self.relative else after - before
            moments["move", column] = RunningMoments.of(np.vstack([move, move**2]), self.run)
        return moments

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = Findings()
        for key in self.stored_factors:
            gap, detail = self._refit(key, moments)
            name = f"factors of {key} follow from the values"
            findings.tests.append(Test.at_most("integrity", name, gap, TOLERANCE, detail))
        for column in base_columns(self.model, self.run):
            shift, square = moments["move", column].mean.reshape(2, -1)
            if square.max() > _UNMOVED:
                size = CorrectionSize(column, column in self.relative, shift, np.sqrt(square))
                findings.corrections.append(size)
        return findings

    def _refit(self, key: str, moments: MomentsByKey) -> tuple[float, str]:
        """Fit one correction again; return the largest gap to its stored factors, and where.

        A gap is |stored − new| / (1 + |new|): relative for large factors, and absolute for small.
        """
        correction, factors = self.corrections[key], Factors()
        means = {
            name: measured.mean[..., None]
            for (owner, name), measured in moments.items()
            if owner == key
        }
        try:
            for stage in range(correction.stages):
                factors |= correction.fit(means, stage)
        except InputError as error:
            return np.inf, str(error)
        gaps = {}
        for name, factor in factors.items():
            stored = self.stored_factors[key].get(name, np.inf)
            gap = np.abs(stored - factor) / (1 + np.abs(factor))
            gaps[name] = float(np.nan_to_num(gap, nan=np.inf).max())
        worst = max(gaps, key=lambda name: gaps[name], default="")
        size = gaps.get(worst, 0.0)
        return size, f"those of {worst} differ when fitted again" if size > TOLERANCE else ""


def format_1_leaks(stored: ScenarioSet, limits: Limits) -> Iterator[Test]:
    """Yield tests of what the martingale correction of format 1 makes rolled bonds leak.

    In that first version of the stored set, it scaled the deflator and the price index but not the
    bonds. So the leak, which is a gain or loss of mean deflated value, is the product of those
    factors less 1.
    """
    factors, limit = stored.fitted["empirical_martingale"], limits.leak_limit
    scales = {"rolled cash and bonds": factors["deflator"]}
    if "cpi" in factors:
        scales["rolled index-linked bonds"] = factors["deflator"] * factors["cpi"]
    for holding, scale in scales.items():
        gaps = scale[:, 0] - 1
        date = int(np.abs(gaps).argmax())
        gap = float(gaps[date])
        yield Test.near(
            "martingale",
            f"{holding}, largest leak from the correction",
            estimate=gap,
            theory=0.0,
            room=limit,
            error=0.0,
            allowance=limit,
            detail=f"{gap:+.2%} at year {stored.times[date]:.5g}; generate the set again",
        )
