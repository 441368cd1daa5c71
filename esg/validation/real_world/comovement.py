"""Correlations as the scenarios show them, beside those of history (EIOPA's guidelines)."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from esg.calibration.history.correlations import Correlation
from esg.models.model import Model
from esg.models.names import column, component_of, split
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.columns import Columns, Reader
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.report_data import Figures
from esg.validation.results import Findings
from esg.validation.tally import Tallies, Tally

NOTABLE = 3  # of history's standard errors
MOST = 24  # series, where no history says which

History = Mapping[tuple[str, str], Correlation]


class Comovement(Family):
    """With `modelled`, the drivers are the model's own; else each curve has one, its long rate."""

    judges = False

    def __init__(
        self,
        run: Run,
        model: Model,
        limits: Limits,
        columns: Columns,
        history: History | None,
        modelled: bool,
    ) -> None:
        super().__init__(run, model, limits)
        self.history, self.modelled = history, modelled
        shocks: dict[str, Reader] = {}
        for name, rates in model.rates().items():
            levels = [columns.readers.get(column(name, factor)) for factor in rates.factors()]
            if not modelled:
                short = columns.readers.get(column(name).replace("nominal", "short_rate"))
                levels = [[short, *columns.short_and_long(name).values()][-1]]
            for driver, level in zip(model.drivers_of(name), levels, strict=False):
                if level:
                    shocks[driver] = partial(_surprises, level)
        for name in model.indices():
            first, *others = model.drivers_of(component_of(name))
            if growth := columns.growth(name):
                shocks[first] = partial(_excess, model, columns, name, growth)
            if others and (variance := columns.readers.get(column(name, "variance"))):
                shocks[others[0]] = partial(_surprises, variance)
        wanted = {name for pair in history for name in pair} if history else list(shocks)[:MOST]
        self.shocks = {name: read for name, read in shocks.items() if name in wanted}

    def measure(self, raw: Any, delivered: Any) -> Tallies:
        if len(self.shocks) < 2:
            return {}
        shocks = np.array([read(delivered) for read in self.shocks.values()])
        shocks -= shocks.mean(axis=2, keepdims=True)
        products = np.einsum("itn,jtn->ij", shocks, shocks).ravel() / shocks.shape[2]
        return {(): Tally.constant(products, shocks.shape[2], self.run)}

    def conclude(self, tallies: Tallies) -> Findings:
        findings, names, data = Findings(), list(self.shocks), []
        products = tallies[()].mean.reshape(len(names), -1) if tallies else np.zeros((0, 0))
        live = [i for i in range(len(products)) if products[i, i] > 1e-18]
        for i, j in combinations(live, 2):
            pair = names[i], names[j]
            past = self.history and (self.history.get(pair) or self.history.get(pair[::-1]))
            simulated = float(products[i, j] / np.sqrt(products[i, i] * products[j, j]))
            row: dict[str, Any] = {"first": pair[0], "second": pair[1], "simulated": simulated}
            if self.modelled:
                a, b = map(self.model.drivers().index, pair)
                row["model"] = float(self.model.correlation()[a, b])
            if past:
                row |= {"historical": past.value, "standard_error": past.standard_error}
                row["months"] = f"{past.start} to {past.end}"
                if abs(simulated - past.value) > NOTABLE * past.standard_error:
                    findings.warnings.append(
                        f"{pair[0]} with {pair[1]} is {simulated:.2f} in the scenarios, and "
                        f"{past.value:.2f} ± {past.standard_error:.2f} in history"
                    )
            if past or self.history is None:
                data.append(row)
        if data:
            findings.figures.append(self._figures(data))
        elif self.history is not None:
            findings.not_tested.append(
                "Correlations against history: no two histories share enough months, and are of "
                "series that are random in the scenarios."
            )
        return findings

    def _figures(self, data: list[dict[str, Any]]) -> Figures:
        keys = list(data[0])[2:]
        cells = [
            [f"{row['first']} with {row['second']}"]
            + [row[key] if key == "months" else f"{row[key]:z.2f}" for key in keys]
            for row in data
        ]
        text = (
            "Simulated ones are between the changes from one date to the next: of log returns over "
            "cash, and of rates and variances less what their last level foretold."
        )
        text += "" if self.modelled else " Each curve stands for its rate nearest to 10 years."
        if self.history:
            text += (
                " History's are monthly. No rule sets a limit, so a gap warns and does not fail."
            )
        title = "Simulated and historical correlations" if self.history else "Correlations"
        header = ["", *(key.replace("_", " ").capitalize() for key in keys)]
        return Figures("correlations", title, text, header, cells, data)


def _surprises(level: Reader, block: Any) -> Array:
    values = level(block)
    values = values - values.mean(axis=1, keepdims=True)
    before, after = values[:-1], values[1:]
    return after - before * ((before * after).sum() / ((before**2).sum() + 1e-300))


def _excess(model: Model, columns: Columns, name: str, growth: Reader, block: Any) -> Array:
    """Less what its currency's cash earned, as far as the columns tell."""
    values, known = growth(block), columns.readers
    currency, abroad = model.currency_of(name), split(name)[0] if name.endswith(".fx") else None
    if split(name)[1] == "cpi":
        # Its drift is the gap between two short rates, which the period before foretells.
        return _surprises(lambda _: np.diff(np.log(values[np.r_[0, : len(values)]]), axis=0), block)
    if cash := known.get(column(currency, "cash") if currency else "cash"):
        values = values / cash(block)
    elif not currency and "deflator" in known:
        values = values * known["deflator"](block)
    if abroad and (cash := known.get(column(abroad, "cash"))):
        values = values * cash(block)
    return np.diff(np.log(values), axis=0)
