"""Whether a set is whole, and its columns agree with each other and with its manifest."""

from dataclasses import dataclass, field

import numpy as np

from esg.models.model import Model
from esg.models.names import column, index_column
from esg.models.prices.options import displacement
from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns, credit_index_columns, value_columns
from esg.scenarios.paths import Paths, credit_column
from esg.scenarios.run import Run
from esg.scenarios.source import Fitted, Source
from esg.scenarios.store.scenario_set import DamagedSet, ScenarioSet
from esg.validation.results import Test

TOLERANCE = 1e-9
_NAMED = 5

PARTS = "every part is there and has its hash"
STRAYS = "no other Parquet file is in the folder"
COLUMNS = "the columns are those of the model and the run"
ORDER = "rows are in order of scenario and time"
FINITE = "values are finite, and prices and variances are not negative"
START = "time 0 holds the model's starting values"
DERIVED = "bonds, swap rates, short rates and prices follow from the factors"
MIGRATED = "credit indices follow from the clock and the bonds, with their defaults"
UNDONE = "the corrections can be undone"
_MISFIT = "the manifest's factors do not fit its model"

Faults = list[tuple[str, str]]  # the test, and where and how it fails


@dataclass
class Inspection:
    """One block. It has no paths if it is too damaged for any statistic."""

    faults: Faults = field(default_factory=list)
    raw: Paths | None = None
    delivered: Paths | None = None


def check_folder(stored: ScenarioSet) -> tuple[list[range], Faults]:
    """The blocks worth reading, and what shows without reading any."""
    blocks, faults = [], []
    for part in stored.manifest.parts:
        path = stored.folder / part.file
        if not path.is_file():
            faults.append((PARTS, f"{part.file} is missing"))
        elif (size := path.stat().st_size) != part.bytes:
            fault = "truncated" if size < part.bytes else "altered"
            faults.append((PARTS, f"{part.file} is {fault}: {size:,} bytes, not {part.bytes:,}"))
        else:
            blocks.append(part.block)
    own = {part.file for part in stored.manifest.parts}
    for path in sorted(stored.folder.rglob("*.parquet")):
        name = path.relative_to(stored.folder)
        if str(name) not in own and not any(word.startswith(("_", ".")) for word in name.parts):
            faults.append((STRAYS, f"{name} is not a part of this set, yet pandas reads it"))
    wanted = ["scenario", "time", *value_columns(stored.run, stored.model)]
    if odd := sorted(set(wanted) ^ set(stored.columns)):
        return [], [*faults, (COLUMNS, f"these are missing or unexpected: {', '.join(odd)}")]
    return blocks, faults


def inspect(source: Source, fitted: Fitted, block: range) -> Inspection:
    if not isinstance(source, ScenarioSet):
        raw = source.raw(block)
        if faults := _check_range(raw, "the simulation"):
            return Inspection(faults)
        delivered = source.corrected(raw, fitted)
        return Inspection(_check_start(delivered, "the simulation"), raw, delivered)

    file = next(part.file for part in source.manifest.parts if part.block == block)
    try:
        rows = source.read(block)
    except DamagedSet as error:
        return Inspection([(PARTS, file + str(error).split(file, 1)[1].rsplit(";", 1)[0])])
    for name, values in rows.items():
        if values.dtype != (np.int64 if name == "scenario" else np.float64):
            return Inspection([(COLUMNS, f"{file}: {name} holds {values.dtype}")])
    columns = {name: values.reshape(len(block), -1).T for name, values in rows.items()}
    base = {name: rows[name] for name in base_columns(source.model, source.run)}
    try:
        delivered = source.as_paths(block, base)
    except DamagedSet:
        return Inspection([(UNDONE, _MISFIT)])
    numbers = np.arange(block.start + 1, block.stop + 1)
    faults = _differ(ORDER, file, delivered, "scenario", columns["scenario"], numbers, 0.0)
    faults += _differ(ORDER, file, delivered, "time", columns["time"], source.times[:, None])
    if faults := faults or _check_range(delivered, file):
        return Inspection(faults)
    faults = _check_start(delivered, file)
    for name, read in value_columns(source.run, source.model).items():
        if name not in base:
            faults += _differ(DERIVED, file, delivered, name, columns[name], read(delivered))
    try:
        raw = source.uncorrected(delivered)
    except (ValueError, LookupError):
        return Inspection([*faults, (UNDONE, _MISFIT)])
    if fitted and (undone := _check_range(raw, f"{file} before correction")):
        return Inspection([*faults, (UNDONE, undone[0][1])])
    return Inspection(faults + _check_credit(raw, file), raw, delivered)


def _check_credit(raw: Paths, place: str) -> Faults:
    faults = []
    for term in raw.run.credit_terms if raw.model.credit else ():
        for rating, index in raw.credit_indices(term).items():
            name = credit_column(rating, "total_return", term)
            faults += _differ(MIGRATED, place, raw, name, raw.values[name], index, 1e-6)
    return faults


def _first(bad: np.ndarray, place: str, paths: Paths, name: str, values: Array) -> str:
    scenario, date = np.argwhere(bad.T)[0]
    where = f"scenario {paths.block[scenario] + 1} at time {paths.run.times[date]:g}"
    return f"{place}: {name} of {where} is {values[date, scenario]:.10g}"


def _differ(
    test: str,
    place: str,
    paths: Paths,
    name: str,
    values: Array,
    wanted: np.ndarray | float,
    tolerance: float = TOLERANCE,
) -> Faults:
    bad = ~(np.abs(values - wanted) <= tolerance * (np.abs(wanted) + 1e-3))
    if not bad.any():
        return []
    right = np.broadcast_to(wanted, bad.shape).T[bad.T][0]
    return [(test, f"{_first(bad, place, paths, name, values)}, not {right:.10g}")]


def _from_one(run: Run, model: Model) -> list[str]:
    accounts = [column(currency, "cash") for currency in model.economies]
    return [base_columns(model, run)[0], *accounts, *credit_index_columns(run, model)]


def positive_columns(run: Run, model: Model) -> set[str]:
    indices = {index_column(name) for name in model.indices() if not displacement(model, name)}
    return {*_from_one(run, model), *indices}


def _check_range(paths: Paths, place: str) -> Faults:
    model, faults = paths.model, []
    prices = positive_columns(paths.run, model)
    variances = {
        column(name, factor)
        for name, index in model.indices().items()
        for factor in index.factor_moments(0.0)
    }
    if model.credit:  # an index that recovers nothing can come to nothing
        rated = set(credit_index_columns(paths.run, model))
        prices, variances = prices - rated, variances | rated | {"credit_pace", "credit_clock"}
    for name, values in paths.values.items():
        good = np.isfinite(values)
        if name in prices or name in variances:
            good &= values > 0 if name in prices else values >= 0
        if not good.all():
            faults.append((FINITE, _first(~good, place, paths, name, values)))
    return faults


def _check_start(paths: Paths, place: str) -> Faults:
    starts = dict.fromkeys(_from_one(paths.run, paths.model), 1.0)
    if credit := paths.model.credit:
        starts |= {"credit_pace": credit.start, "credit_clock": 0.0}
    for name, index in paths.model.indices().items():
        starts[index_column(name)] = index.spot
        moments = index.factor_moments(0.0)
        starts |= {column(name, factor): float(mean) for factor, (mean, _) in moments.items()}
    for name, rates in paths.model.rates().items():
        if isinstance(rates, GaussianRates):
            starts |= {column(name, factor): 0.0 for factor in rates.factors()}
    return [
        fault
        for name, start in starts.items()
        for fault in _differ(START, place, paths, name, paths.values[name][:1], start)
    ]


def integrity_tests(source: Source, faults: Faults, whole: bool) -> list[Test]:
    """The estimate counts the faults. Unless the set is `whole`, only those found are certain."""
    names = [FINITE, START]
    if isinstance(source, ScenarioSet):
        names = [PARTS, STRAYS, COLUMNS, ORDER, *names, DERIVED]
        names += [MIGRATED] if credit_index_columns(source.run, source.model) else []
        names += [UNDONE] if source.fitted else []
    tests = [fault_test(name, faults) for name in names]
    return [test for test in tests if whole or not test.passed or test.name == STRAYS]


def fault_test(name: str, faults: Faults) -> Test:
    found = list(dict.fromkeys(fault for test, fault in faults if test == name))
    more = f"; and {len(found) - _NAMED} more" if len(found) > _NAMED else ""
    return Test.at_most("integrity", name, len(found), 0, "; ".join(found[:_NAMED]) + more)
