"""The numbers of an export, read from a stored set a few scenarios at a time.

A variable that is a column of the set is taken as it stands. Any other is computed from the stored
state, by the definitions in `docs/reference/variables.md`.
"""

from typing import NamedTuple

import numpy as np

from esg.formats.writing.available import available_in
from esg.formats.writing.definitions import computed
from esg.formats.writing.plan import ExportPlan
from esg.numerics.arrays import Array
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.variables import Variable

VALUES_AT_ONCE = 1_500_000  # in a chunk; a judgement between memory and reading a part again
_ROUNDING = 1e-10  # far above the rounding of a long path, and far below any stress


class Chunk(NamedTuple):
    """The scenarios that one task of an export handles."""

    block: range  # a part of the stored set
    within: slice  # those of its scenarios that the task takes

    @property
    def scenarios(self) -> range:
        """The scenarios, counted from 0 in the whole set."""
        return self.block[self.within]


def chunks_of(stored: ScenarioSet, plan: ExportPlan) -> list[Chunk]:
    """Return an export's tasks in order. Parts are split, as many variables make much text."""
    size = max(VALUES_AT_ONCE // (len(plan.items) * len(stored.times)), 1)
    return [
        Chunk(block, slice(start, start + size))
        for block in stored.blocks()
        for start in range(0, len(block), size)
    ]


def values_of(stored: ScenarioSet, plan: ExportPlan, chunk: Chunk) -> list[Array]:
    """Return each item of a plan as [scenario, date], in the file's unit."""
    available = available_in(stored.run, stored.market)
    variables = [item.variable for item in plan.items]
    columns = {variable: variable.name for variable in variables if available.is_stored(variable)}
    if len(plan.dates) < len(stored.times):
        columns = {
            variable: name for variable, name in columns.items() if not _spans_dates(variable)
        }
    needs_state = any(variable not in columns for variable in variables)
    state = stored.state_columns if needs_state else []

    rows = stored.read(chunk.block, list(dict.fromkeys([*columns.values(), *state])))
    by_scenario = {
        name: column.reshape(len(chunk.block), -1)[chunk.within] for name, column in rows.items()
    }
    paths = None
    if needs_state:
        paths = stored.as_paths(chunk.scenarios, {name: by_scenario[name] for name in state})

    dates = list(plan.dates)
    values: list[Array] = []
    for item in plan.items:
        if paths is None or item.variable in columns:
            values.append(item.scale * by_scenario[columns[item.variable]][:, dates])
        else:
            values.append(item.scale * computed(item.variable, paths, dates).T)
    return values


def _spans_dates(variable: Variable) -> bool:
    """Return whether a variable runs from one exported date to another, as a return does."""
    return variable.is_return or variable.kind in ("cash_yield", "dividend_yield")


def same_export(first: ScenarioSet, second: ScenarioSet, plan: ExportPlan) -> bool:
    """Return whether two sets of one run give the same numbers in an export, but for rounding.

    The files cannot tell: a workbook holds the time of its making, and an index that is divided by
    its start differs in the last digit. Reading stops at the first difference.
    """
    chunks = chunks_of(first, plan)
    if chunks != chunks_of(second, plan):  # the models then differ even in their columns
        return False
    return all(
        np.allclose(
            values_of(first, plan, chunk),
            values_of(second, plan, chunk),
            rtol=_ROUNDING,
            atol=_ROUNDING,
        )
        for chunk in chunks
    )
