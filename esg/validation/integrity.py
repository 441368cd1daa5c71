"""Whether a set is whole, and its columns agree with each other and with its manifest.

A stored set is a folder of Parquet files, its parts, each of which holds one block of scenarios.
Its manifest records the run, the model, each part's size and hash, and the factors of any
corrections that were fitted to the whole set. The base columns hold the simulated state, and all
others are derived from them.

These tests have no sampling error. A fault in the values names the part, the scenario and the date
where it first shows, so that a damaged set is a failed validation that says where to look, and no
error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns, credit_index_columns, value_columns
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store.scenario_set import DamagedSet, ScenarioSet
from esg.scenarios.variables import (
    CREDIT_CLOCK,
    CREDIT_PACE,
    cash_column,
    column,
    credit_index_column,
    index_column,
)
from esg.validation.checks import MIN_DRAWS
from esg.validation.results import Test

# Tolerances are shares of the right value, or of _SMALL if that value is near 0.
TOLERANCE = 1e-9  # far above what another processor's rounding does to a recomputed column
_CREDIT_TOLERANCE = 1e-6  # a credit index is a product over all dates, after undone corrections
_SMALL = 1e-3
_MOST_NAMED = 5  # faults in the detail of one test
_MISFIT = "the manifest's factors do not fit its model"


class Rule(Enum):
    """What must hold of sound scenarios. Each value is the name of its test."""

    PARTS = "every part is there and has its hash"
    NO_STRAYS = "no other Parquet file is in the folder"
    COLUMNS = "the columns are those of the model and the run"
    ORDER = "rows are in order of scenario and time"
    FINITE = "values are finite, and prices and variances are not negative"
    START = "time 0 holds the model's starting values"
    DERIVED = "bonds, swap rates, short rates and prices follow from the factors"
    CREDIT = "credit indices follow from the clock and the bonds, with their defaults"
    UNDONE = "the corrections can be undone"
    # These three are for another generator's file.
    SAME_START = "time 0 is the same in every scenario, with a deflator of 1"
    POSITIVE = "deflators, bonds and indices are above 0"
    ENOUGH = f"there are at least {MIN_DRAWS} scenarios"


class Fault(NamedTuple):
    """A breach of a rule."""

    rule: Rule
    finding: str  # where and how it fails


@dataclass
class Inspection:
    """One block of a set, as read. It has no paths if it is too damaged for any statistic."""

    faults: list[Fault] = field(default_factory=list)
    raw: Paths | None = None  # before the whole-set corrections
    delivered: Paths | None = None


def check_folder(stored: ScenarioSet) -> tuple[list[range], list[Fault]]:
    """Return the blocks that are worth reading, and the faults that show without reading any."""
    blocks, faults = [], []
    for part in stored.manifest.parts:
        path = stored.folder / part.file
        if not path.is_file():
            faults.append(Fault(Rule.PARTS, f"{part.file} is missing"))
        elif (size := path.stat().st_size) != part.bytes:
            state = "truncated" if size < part.bytes else "altered"
            finding = f"{part.file} is {state}: {size:,} bytes, not {part.bytes:,}"
            faults.append(Fault(Rule.PARTS, finding))
        else:
            blocks.append(part.block)
    part_files = {part.file for part in stored.manifest.parts}
    for path in sorted(stored.folder.rglob("*.parquet")):
        name = path.relative_to(stored.folder)
        hidden_from_pandas = any(word.startswith(("_", ".")) for word in name.parts)
        if str(name) not in part_files and not hidden_from_pandas:
            finding = f"{name} is not a part of this set, yet pandas reads it"
            faults.append(Fault(Rule.NO_STRAYS, finding))
    expected = {"scenario", "time", *value_columns(stored.run, stored.model)}
    if odd := sorted(expected ^ set(stored.columns)):
        finding = f"these are missing or unexpected: {', '.join(odd)}"
        return [], [*faults, Fault(Rule.COLUMNS, finding)]
    return blocks, faults


def inspect(source: Source, fitted: Fitted, block: range) -> Inspection:
    """Read or simulate one block, and return it with its faults."""
    if isinstance(source, ScenarioSet):
        return _inspect_part(source, block)
    place, raw = "the simulation", source.raw(block)
    if faults := _check_range(raw, place):
        return Inspection(faults)
    delivered = source.corrected(raw, fitted)
    return Inspection(_check_start(delivered, place), raw, delivered)


def _inspect_part(stored: ScenarioSet, block: range) -> Inspection:
    """Read the part that holds a block, and check it as far as its damage allows."""
    file = next(part.file for part in stored.manifest.parts if part.block == block)
    try:
        rows = stored.read(block)
    except DamagedSet as error:
        return Inspection([Fault(Rule.PARTS, f"{error.file} {error.fault}")])
    for name, values in rows.items():
        if values.dtype != (np.int64 if name == "scenario" else np.float64):
            return Inspection([Fault(Rule.COLUMNS, f"{file}: {name} holds {values.dtype}")])
    columns = {name: values.reshape(len(block), -1).T for name, values in rows.items()}
    base = {name: rows[name] for name in base_columns(stored.model, stored.run)}
    try:
        delivered = stored.as_paths(block, base)
    except DamagedSet:
        return Inspection([Fault(Rule.UNDONE, _MISFIT)])
    if faults := _check_order(delivered, file, columns) or _check_range(delivered, file):
        return Inspection(faults)

    faults = _check_start(delivered, file)
    for name, read in value_columns(stored.run, stored.model).items():
        if name not in base:
            faults += _compare(Rule.DERIVED, file, delivered, name, columns[name], read(delivered))
    try:
        raw = stored.uncorrected(delivered)
    except (ValueError, LookupError):
        return Inspection([*faults, Fault(Rule.UNDONE, _MISFIT)])
    if stored.fitted and (out_of_range := _check_range(raw, f"{file} before correction")):
        return Inspection([*faults, Fault(Rule.UNDONE, out_of_range[0].finding)])
    return Inspection(faults + _check_credit(raw, file), raw, delivered)


def _check_order(paths: Paths, place: str, columns: Mapping[str, Array]) -> list[Fault]:
    """Return the faults of the scenario numbers and the times in a part's key columns."""
    numbers, times = np.arange(paths.block.start + 1, paths.block.stop + 1), paths.run.times
    faults = _compare(Rule.ORDER, place, paths, "scenario", columns["scenario"], numbers, 0.0)
    return faults + _compare(Rule.ORDER, place, paths, "time", columns["time"], times[:, None])


def _check_range(paths: Paths, place: str) -> list[Fault]:
    """Return a fault for each column with a value that is not finite, or has the wrong sign."""
    model, faults = paths.model, []
    positive = positive_columns(paths.run, model)
    not_negative = {
        column(name, factor)
        for name, index in model.indices().items()
        for factor in index.factor_moments(0.0)
    }
    if model.credit:  # an index that recovers nothing can come to nothing
        credit_indices = set(credit_index_columns(paths.run, model))
        positive -= credit_indices
        not_negative |= credit_indices | {CREDIT_PACE, CREDIT_CLOCK}
    for name, values in paths.values.items():
        good = np.isfinite(values)
        if name in positive:
            good &= values > 0
        elif name in not_negative:
            good &= values >= 0
        if not good.all():
            faults.append(Fault(Rule.FINITE, _first_bad(~good, place, paths, name, values)))
    return faults


def _check_start(paths: Paths, place: str) -> list[Fault]:
    """Return a fault for each column that does not start where its component says it does."""
    model = paths.model
    starts = dict.fromkeys(_columns_from_one(paths.run, model), 1.0)
    if model.credit:
        starts |= _by_column("credit", model.credit.starting_values())
    for name, index in model.indices().items():
        starts[index_column(name)] = index.spot
        starts |= _by_column(name, index.starting_values())
    for name, rates in model.rates().items():
        starts |= _by_column(name, rates.starting_values())
    faults = []
    for name, start in starts.items():
        faults += _compare(Rule.START, place, paths, name, paths.values[name][:1], start)
    return faults


def _by_column(owner: str, by_factor: Mapping[str, float]) -> dict[str, float]:
    return {column(owner, factor): value for factor, value in by_factor.items()}


def _check_credit(raw: Paths, place: str) -> list[Fault]:
    """Return a fault for each credit index that differs from the one that its bonds give."""
    if not raw.model.credit:
        return []
    faults = []
    for term in raw.run.credit_terms:
        for rating, index in raw.credit_indices(term).items():
            name = credit_index_column(rating, term)
            stored = raw.values[name]
            faults += _compare(Rule.CREDIT, place, raw, name, stored, index, _CREDIT_TOLERANCE)
    return faults


def _compare(
    rule: Rule,
    place: str,
    paths: Paths,
    name: str,
    values: Array,
    expected: np.ndarray | float,
    tolerance: float = TOLERANCE,
) -> list[Fault]:
    """Return one fault if a column's values[date, scenario] are not as expected, and else none."""
    bad = ~(np.abs(values - expected) <= tolerance * (np.abs(expected) + _SMALL))
    if not bad.any():
        return []
    right = np.broadcast_to(expected, bad.shape).T[bad.T][0]
    return [Fault(rule, f"{_first_bad(bad, place, paths, name, values)}, not {right:.10g}")]


def _first_bad(bad: np.ndarray, place: str, paths: Paths, name: str, values: Array) -> str:
    """Return the place and the value of the first bad entry, in the order of the file's rows."""
    scenario, date = np.argwhere(bad.T)[0]
    where = f"scenario {paths.block[scenario] + 1} at time {paths.run.times[date]:g}"
    return f"{place}: {name} of {where} is {values[date, scenario]:.10g}"


def _columns_from_one(run: Run, model: Model) -> list[str]:
    """Return the columns that start at 1: the deflator or cash, foreign cash and credit indices."""
    accounts = [cash_column(currency) for currency in model.economies]
    return [base_columns(model, run)[0], *accounts, *credit_index_columns(run, model)]


def positive_columns(run: Run, model: Model) -> set[str]:
    """Return the stored columns that are prices or accounts, but for displaced indices.

    A displaced index is shifted so that it can fall below 0.
    """
    indices = (name for name, index in model.indices().items() if not index.displaced_by())
    return {*_columns_from_one(run, model), *map(index_column, indices)}


def integrity_tests(source: Source, faults: Sequence[Fault], whole: bool) -> list[Test]:
    """Return a test for each rule that applies to a set.

    If the set is not `whole`, a rule without faults may be broken in what could not be read, and
    so has no test. Stray files are the exception, since they show without reading any.
    """
    rules = [Rule.FINITE, Rule.START]
    if isinstance(source, ScenarioSet):
        rules = [Rule.PARTS, Rule.NO_STRAYS, Rule.COLUMNS, Rule.ORDER, *rules, Rule.DERIVED]
        if credit_index_columns(source.run, source.model):
            rules.append(Rule.CREDIT)
        if source.fitted:
            rules.append(Rule.UNDONE)
    if not whole:
        decided = {Rule.NO_STRAYS, *(fault.rule for fault in faults)}
        rules = [rule for rule in rules if rule in decided]
    return [rule_test(rule, faults) for rule in rules]


def rule_test(rule: Rule, faults: Sequence[Fault]) -> Test:
    """Return the test of one rule. Its estimate counts the faults, and its detail names some."""
    findings = list(dict.fromkeys(fault.finding for fault in faults if fault.rule is rule))
    detail = "; ".join(findings[:_MOST_NAMED])
    if len(findings) > _MOST_NAMED:
        detail += f"; and {len(findings) - _MOST_NAMED} more"
    return Test.at_most("integrity", rule.value, len(findings), 0, detail)
