"""Writes a set as DNB's workbook or CSV file, whose tables `sheets.py` describes.

The layout holds a curve as ln P(t, t + τ) = φ[τ, t] + Ψ[τ]·X(t), with three states X. A set that
was imported from this layout keeps its states. For any other, three of its own zero rates serve as
states. Ψ and φ are solved for on the first scenarios, and every bond of every scenario must then
agree with them. So rates with up to three factors are written exactly, and others are refused.
"""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn, within
from esg.formats.dnb import sheets
from esg.formats.outside import VALUES_AT_ONCE
from esg.formats.rows import format_numbers
from esg.formats.spool import Spool
from esg.formats.text import Style
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, ExportItem, ExportPlan
from esg.formats.writing.workbook import Sheet, write_sheets
from esg.io.files import replacing
from esg.numerics.arrays import Array
from esg.scenarios.variables import Variable

_TERMS = range(1, 101)
_SAME_LOG_PRICE = 1e-10  # far above the rounding of the fit, and below what moves a value by 1e-9
_NO_FACTOR = (
    1e-11  # a direction of the states with less than this share of their spread is rounding
)


def plan_tables(options: ExportOptions, asked: Asked, available: AvailableVariables) -> ExportPlan:
    """Return the plan, in which an item's label is its sheet. `asked` chooses the equity."""
    run, model = available.run, available.model
    if options.dates:
        raise InputError("the layout dnb has every whole year; leave out dates")
    assets = [variable for variable, _ in asked] or [
        Variable("price", name) for name in model.assets
    ]
    if len(assets) != 1 or not assets[0].is_asset:
        raise InputError(
            "the layout dnb holds one asset, its equity; choose it with --variable NAME"
        )
    kind = "home_index" if model.currency_of(assets[0].subject) else "total_return"
    with within("the layout dnb"):
        dates = tuple(run.date(year) for year in range(int(run.years) + 1))
        held = {
            sheet: variable
            for sheet, variable in sheets.VARIABLES.items()
            if variable.kind == "column" and available.is_stored(variable)
        }
        cpi = available.named("cpi")
    curves = {sheets.PHI: "zcb"}
    if sheets.PRICES_EU in held and "real" in model.rates():
        warn("the set's real rates follow Dutch prices only, so the real-rate tables are left out")
    elif available.has(Variable("real_zcb", term=1)):
        curves[sheets.REAL_PHI_NL] = "real_zcb"
    if not held.keys() >= set(sheets.STATES):
        middle = Variable("real_spot" if len(curves) > 1 else "spot", term=10)
        held |= zip(
            sheets.STATES,
            (Variable("spot", term=1), middle, Variable("spot", term=30)),
            strict=True,
        )
        warn("the three states are the set's own zero rates, and not DNB's v, r and π")
    held = {sheets.PRICES_EU: cpi, **held, sheets.PRICES_NL: cpi}
    held[sheets.EQUITY] = Variable(kind, assets[0].subject)
    if not run.real_world:
        held[sheets.DISCOUNT_FACTORS] = Variable("deflator")
    items = [ExportItem(variable, sheet) for sheet, variable in held.items()]
    for sheet, bond in curves.items():
        items += [ExportItem(Variable(bond, term=term), sheet) for term in _TERMS]
    return ExportPlan(options, sheets.NAME, Style(), tuple(items), dates, run.scenarios)


def write(plan: ExportPlan, out: Path, chunks: Iterator[list[Array]]) -> None:
    """Write a workbook if `out` ends in .xlsx, and else the CSV file."""
    is_workbook = out.suffix.lower() == ".xlsx"
    if not is_workbook and len(plan.dates) == len(sheets.STATES):
        raise InputError(f"{out}: over two years, φ and Ψ cannot be told apart; write a .xlsx file")
    tables = _tables(plan, chunks)
    order = [name for name in (*sheets.SHEETS, sheets.DISCOUNT_FACTORS) if name in tables]
    with replacing(out) as draft:
        if is_workbook:
            write_sheets(draft, [Sheet(name, (), _batches(tables[name])) for name in order])
            return
        with draft.open("wb") as file:
            for columns in itertools.chain(*(_batches(tables[name]) for name in order)):
                file.write(format_numbers(columns, plan.style))


def _batches(table: Spool) -> Iterator[Sequence[Array]]:
    size = max(VALUES_AT_ONCE // table.width, 1)
    for start in range(0, table.rows, size):
        yield list(table.take(slice(start, start + size)).T)


def _tables(plan: ExportPlan, chunks: Iterator[list[Array]]) -> dict[str, Spool]:
    """Return each sheet's numbers. Each chunk has each item as [scenario, date]."""
    tables: dict[str, Spool] = {}
    curves: dict[str, tuple[Array, Array]] = {}  # φ and Ψ, by the sheet of φ

    def append(sheet: str, rows: Array) -> None:
        if sheet not in tables:
            tables[sheet] = Spool(rows.shape[1])
        tables[sheet].append(rows)

    for chunk in chunks:
        paths, log_prices = _by_sheet(plan, chunk)
        states = np.stack([paths[sheet] for sheet in sheets.STATES], axis=-1)
        if not curves:
            curves = _solve_all(states, log_prices)
            if (spot := paths[sheets.EQUITY][0, 0]) != 1:
                warn(f"the layout has only returns, so equity is read back from 1, not {spot:g}")
        if not all(_agrees(*curves[sheet], states, log_prices[sheet]) for sheet in curves):
            raise InputError(
                "the layout dnb holds curves that are linear in three states, and this set's are "
                "not; use a layout that lists its terms"
            )
        for sheet, rows in paths.items():
            append(sheet, rows[:, 1:] / rows[:, :-1] - 1 if sheet in sheets.RETURNS else rows)

    append(sheets.PHI, curves[sheets.PHI][0])
    append(sheets.PSI, curves[sheets.PHI][1])
    if sheets.REAL_PHI_NL in curves:
        phi, psi = curves[sheets.REAL_PHI_NL]
        append(sheets.REAL_PHI_EU, phi)
        append(sheets.REAL_PSI, psi)
        append(sheets.REAL_PHI_NL, phi)
    return tables


def _by_sheet(
    plan: ExportPlan, chunk: Sequence[Array]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return a chunk's states and indices, and its log bond prices as [scenario, date, term]."""
    paths = {}
    bonds: dict[str, list[Array]] = {}
    for item, values in zip(plan.items, chunk, strict=True):
        if item.variable.is_bond_price:
            bonds.setdefault(item.label, []).append(values)
        else:  # a zero rate is linear in the factors only when it is compounded continuously
            paths[item.label] = np.log1p(values) if item.variable.is_zero_rate else values
    return paths, {sheet: np.log(np.stack(prices, axis=-1)) for sheet, prices in bonds.items()}


def _solve_all(states: Array, log_prices: dict[str, Array]) -> dict[str, tuple[Array, Array]]:
    """Return φ and Ψ of each curve. Real rates are left out if they need a further state."""
    curves = {sheet: _solve(states, curve) for sheet, curve in log_prices.items()}
    real = sheets.REAL_PHI_NL
    if real in curves and not _agrees(*curves[real], states, log_prices[real]):
        warn("the set's real rates need more than the layout's three states, and are left out")
        del curves[real]
    return curves


def _agrees(phi: Array, psi: Array, states: Array, log_prices: Array) -> bool:
    return bool(np.abs(phi.T + states @ psi.T - log_prices).max() < _SAME_LOG_PRICE)


def _solve(states: Array, log_prices: Array) -> tuple[Array, Array]:
    """Return φ and Ψ by least squares, from [scenario, date, state] and [scenario, date, term]."""
    moves = (states - states[0]).reshape(-1, states.shape[-1])
    price_moves = (log_prices - log_prices[0]).reshape(-1, log_prices.shape[-1])
    psi = np.linalg.lstsq(moves, price_moves, rcond=_NO_FACTOR)[0].T
    return (log_prices[0] - states[0] @ psi.T).T, psi
