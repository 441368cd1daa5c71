"""The batches that price lines with a right of exercise, and the parts that are reported of them.

A line is a single product or one model point. Each has a rule of its own, which `training` must
have fitted before a batch prices anything but the path of today's forward curves. The first control
variate of a line is what its hedges gain up to its exercise, whose mean is 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.exercise.contract import Contract, Payments
from esg.valuation.pricing.assets import discount_factors
from esg.valuation.product import Batch, Control, policy_counts


class WithContracts(Batch):
    """A batch whose cash flows end when some contracts are exercised."""

    mimics = True

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        exercisable = self.exercisable(lines)
        self.contracts = [Contract(line, run, model) for line in exercisable]
        self.counts = policy_counts(exercisable)
        self.times = np.unique(np.concatenate([contract.times for contract in self.contracts]))
        self.means = np.zeros((len(lines), 1 if controls else 0))

    def exercisable(self, lines: Sequence[Any]) -> Sequence[Any]:
        """Return the lines that have the rights of exercise."""
        return lines

    @override
    def read(self, paths: Paths) -> Paths:
        return paths


class ExerciseBatch(WithContracts):
    """Lines that are each exercised by their rule. Their own controls follow the hedges' gains."""

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.controls: list[list[Control]] = [
            line.controls(run, model) if controls else [] for line in lines
        ]
        self.means = np.pad(self.means, ((0, 0), (0, max(map(len, self.controls)))))
        for means, count, own in zip(self.means, self.counts, self.controls, strict=True):
            means[1 : 1 + len(own)] = [count * control.mean for control in own]

    @override
    def fill(
        self, shared: Paths, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        lines = zip(self.contracts[chunk], self.counts[chunk], self.controls[chunk], strict=True)
        for series, (contract, count, controls) in zip(values, lines, strict=True):
            payments, sample = contract.read(shared, with_hedges=bool(self.means.size))
            outcome = contract.outcome(shared, sample)
            flows = count * contract.paid(payments, outcome.stops)
            rows = np.searchsorted(self.times, contract.times)
            paid[rows] += flows
            series[0] = (flows * discount[rows]).sum(axis=0)
            if self.means.size:
                series[1] = count * outcome.hedged
            for row, control in enumerate(controls, 2):
                series[row] = count * control.values(shared)


class PartBatch(WithContracts):
    """One `ExercisePart`. Its lines may differ in currency and curve, so it pays at home."""

    def __init__(self, lines: Sequence[Any], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        self.part: str | None = lines[0].part

    @override
    def exercisable(self, lines: Sequence[Any]) -> Sequence[Any]:
        (part,) = lines
        return part.lines

    @override
    def fill(
        self, shared: Paths, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        for contract, count in zip(self.contracts, self.counts, strict=True):
            paths = contract.own_paths(shared)
            payments, sample = contract.read(paths, with_hedges=bool(self.means.size))
            stops, hedged, hedged_if_held = contract.outcome(paths, sample)
            flows: Array
            if self.part is None:
                never = np.full(len(paths), len(contract.decision_times))
                flows = contract.paid(payments, stops) - contract.paid(payments, never)
                hedged = hedged - hedged_if_held
            else:
                flows = contract.paid(Payments(*contract.line.part_flows(self.part, paths)), stops)
            flows *= count * discount_factors(paths, contract.times, contract.currency)
            rows = np.searchsorted(self.times, contract.times)
            paid[rows] += flows / discount[rows]
            values[0, 0] += flows.sum(axis=0)
            if self.means.size:
                values[0, 1] += count * hedged
