"""A set's values for a plan, a few scenarios at a time, and their text."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from esg.formats.layouts.head import Style
from esg.formats.writing.plan import Plan
from esg.formats.writing.variables import Offer, computed
from esg.io.csv_output import as_text
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns
from esg.scenarios.store.scenario_set import ScenarioSet

Job = tuple[range, slice]  # a part of the set, and some of its scenarios


def values_of(stored: ScenarioSet, plan: Plan, job: Job) -> list[Array]:
    """Each item as [scenario, date]. One that is stored is taken as it stands."""
    block, some = job
    offer, dates = Offer(stored.run, stored.model), list(plan.dates)
    kept = {i.variable: i.variable.name for i in plan.items if offer.is_stored(i.variable)}
    base = (
        []
        if all(i.variable in kept for i in plan.items)
        else base_columns(stored.model, stored.run)
    )
    rows = stored.read(block, list(dict.fromkeys([*kept.values(), *base])))
    found = {name: values.reshape(len(block), -1)[some] for name, values in rows.items()}
    paths = stored.as_paths(block[some], {name: found[name] for name in base}) if base else None
    values: list[Array] = []
    for item in plan.items:
        if paths is None or item.variable in kept:
            values.append(item.scale * found[kept[item.variable]][:, dates])
        else:
            values.append(item.scale * computed(item.variable, paths, dates).T)
    return values


def line(cells: Sequence[str], style: Style) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=style.separator).writerow(map(as_text, cells))
    return text.getvalue().removesuffix("\r\n").encode()


def numbers(columns: Sequence[Any] | np.ndarray, style: Style) -> bytes:
    """Arrow prints the shortest text that reads back to the same double."""
    table = pa.table(list(columns), names=[str(i) for i in range(len(columns))])
    sink = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=style.separator)
    pyarrow.csv.write_csv(table, sink, options)
    text = sink.getvalue()
    text = text.replace(b".", b",") if style.decimal == "," else text
    return text if style.newline == "\n" else text.replace(b"\n", style.newline.encode())
