"""The lines of a product, and how to read and change many of them at once.

Lines are any sequence of products of one type. A table of model points is held as `ModelPoints`,
an array for each key, and makes a row into a product only when that row is asked for. The
functions here work on both forms, and on `ModelPoints` they never loop over the rows.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from esg.io.spec import Origin, Spec
from esg.numerics.arrays import Array, Flags, Integers


class Line(Spec):
    """The keys of one contract or model point. `Product` says what they mean."""

    # Whether its currency is from a column that names no other, and so may be a mere label.
    _labelled: bool = False
    # Keys that hold an optional table, whose own keys may be columns of model points.
    _table_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def annotation_of(cls, key: str) -> Any:
        """Return the type of a key, which may be one in a table, such as `withdrawal.rate`."""
        outer, _, inner = key.partition(".")
        fields = cls.table_under(outer).model_fields if inner else cls.model_fields
        return fields[inner or outer].annotation

    @classmethod
    def table_under(cls, key: str) -> type[Spec]:
        """Return the kind of table that one of `_table_keys` holds."""
        table, _ = get_args(cls.model_fields[key].annotation)  # the other choice is None
        return table


P = TypeVar("P", bound=Line)


@dataclass(frozen=True, eq=False, repr=False)
class ModelPoints(Sequence[P]):
    """Products of one type, as an array for each key that differs between them.

    A column has one of four forms. Numbers are floats, with NaN for a blank. Texts are objects,
    with None for a blank. Lists are floats [row, year], and each ends at its first NaN. Shares, as
    of a `mix`, are a record array with a field for each name. A blank takes the value in `common`.

    A key that holds a table, such as `withdrawal`, has a column for each key in it, named as in
    `withdrawal.rate`. Its own column, if it has one, says whether each row has that table.
    """

    kind: type[P]
    common: Mapping[str, Any]  # the keys of the product's own table
    columns: Mapping[str, np.ndarray]  # always with "name"
    origin: Origin
    labelled: bool = False  # whether the column of currencies names only one
    # The products made so far, by name. A subset of the rows shares them with the whole.
    _made: dict[str, P] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns["name"])

    def __repr__(self) -> str:
        return f"<{len(self):,} model points of {self.kind.__name__}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __iter__(self) -> Iterator[P]:
        return map(self._product, range(len(self)))

    @overload
    def __getitem__(self, position: int) -> P: ...

    @overload
    def __getitem__(self, position: slice) -> Sequence[P]: ...

    def __getitem__(self, position: int | slice) -> P | Sequence[P]:
        if isinstance(position, slice):
            return take(self, np.arange(len(self))[position])
        return self._product(position)

    def _product(self, position: int) -> P:
        """Return the product in one row, which is checked when it is first asked for."""
        name = self.columns["name"][position]
        if name not in self._made:
            row = self.row(position)
            product = self.kind.parse({**self.common, **row}, self.origin)
            product._labelled = self.labelled and "currency" in row
            self._made[name] = product
        return self._made[name]

    def row(self, position: int) -> dict[str, Any]:
        """Return the keys of one row that are not blank, as a book file would give them."""
        cells = {key: _cell(column, position) for key, column in self.columns.items()}
        for key, cell in cells.items():
            if isinstance(cell, dict) and isinstance(shares := self.common.get(key), Mapping):
                cells[key] = {**shares, **cell}
        return self._with_tables({key: cell for key, cell in cells.items() if cell is not None})

    def _with_tables(self, cells: dict[str, Any]) -> dict[str, Any]:
        """Return a row's cells with those of each inner table gathered, over that in `common`."""
        row = {key: cell for key, cell in cells.items() if "." not in key}
        for key in self.kind._table_keys:
            prefix = f"{key}."
            inner = {
                name.removeprefix(prefix): cells[name] for name in cells if name.startswith(prefix)
            }
            if row.get(key, bool(inner)):
                common = self.common.get(key)
                row[key] = (dict(common) if isinstance(common, Mapping | Spec) else {}) | inner
        return row

    def blank_rows(self, key: str) -> Integers:
        """Return the positions of the rows that do not give a key."""
        column = self.columns.get(key)
        if column is None:
            return np.arange(len(self))
        if column.dtype.names:  # every row gives shares, if only those in `common`
            return np.arange(0)
        if column.dtype == object:
            return np.flatnonzero([text is None for text in column])
        return np.flatnonzero(np.isnan(column if column.ndim == 1 else column[:, 0]))

    def fallback(self, key: str) -> Any:
        """Return the value that a key has in a row that leaves it blank."""
        if key in self.common:
            return self.common[key]
        info = self.kind.model_fields[key]
        return None if info.is_required() else info.get_default(call_default_factory=True)


def _cell(column: np.ndarray, position: int) -> Any:
    """Return one row of a column as a book file would give it, or None if it is blank."""
    cell = column[position]
    if column.dtype.names:
        shares = zip(column.dtype.names, cell.tolist(), strict=True)
        return {name: share for name, share in shares if not math.isnan(share)}
    if column.ndim == 2:
        return cell[~np.isnan(cell)].tolist() or None
    if column.dtype == object:
        return cell
    return None if math.isnan(cell) else float(cell)


def numbers(lines: Sequence[Line], key: str) -> Array:
    """Return each line's value of a key that holds one number, with NaN where it is None."""
    if not isinstance(lines, ModelPoints):
        return np.array([getattr(line, key) for line in lines], float)
    if key not in lines.columns:
        return np.full(len(lines), getattr(lines[0], key), float)
    values = lines.columns[key].copy()
    if (blank := np.isnan(values)).any():
        values[blank] = getattr(lines[int(blank.argmax())], key)
    return values


def labels(lines: Sequence[Line], key: str) -> list[Any]:
    """Return each line's value of a key that holds a text or a switch, such as its rating."""
    if not isinstance(lines, ModelPoints):
        return [getattr(line, key) for line in lines]
    if key not in lines.columns:
        return [getattr(lines[0], key)] * len(lines)
    fallback = lines.fallback(key)
    return [fallback if text is None else text for text in lines.columns[key].tolist()]


def shares(lines: Sequence[Line], key: str) -> dict[str, Array]:
    """Return by name each line's share in a key such as `mix`, which is 0 where it has none."""
    if not isinstance(lines, ModelPoints):
        given = [getattr(line, key) or {} for line in lines]
        names = dict.fromkeys(name for table in given for name in table)
        return {name: np.array([table.get(name, 0.0) for table in given]) for name in names}
    common = lines.common.get(key) or {}
    by_name = {name: np.full(len(lines), float(share)) for name, share in common.items()}
    if key in lines.columns:
        for name in lines.columns[key].dtype.names or ():
            column = lines.columns[key][name]
            by_name[name] = np.where(np.isnan(column), common.get(name, 0.0), column)
    return by_name


def inner_table(lines: Sequence[Line], key: str) -> tuple[Flags, dict[str, Array]]:
    """Return whether each line has the table under one of `_table_keys`, and that table's keys.

    Each key is an array by line. A switch is 1 or 0, and NaN stands for None or for no table.
    """
    names = list(type(lines[0]).table_under(key).model_fields)
    columns: dict[str, Array] = {}
    alike = list(np.arange(len(lines))[:, None])
    if isinstance(lines, ModelPoints):
        # Rows with the same switch and the same blanks differ only in the cells that they give.
        codes = [codes_of(lines.columns[key])] if key in lines.columns else []
        for name in names:
            if f"{key}.{name}" in lines.columns:
                columns[name] = lines.columns[f"{key}.{name}"].astype(float)
                codes.append(np.isnan(columns[name]).astype(np.int64))
        alike = rows_by_code(combined(codes, len(lines)))
    present = np.zeros(len(lines), bool)
    values = {name: np.full(len(lines), np.nan) for name in names}
    for rows in alike:
        table = getattr(lines[int(rows[0])], key)
        if table is None:
            continue
        present[rows] = True
        for name in names:
            is_given = name in columns and not np.isnan(columns[name][rows[0]])
            values[name][rows] = columns[name][rows] if is_given else getattr(table, name)
    return present, values


def codes_of(column: np.ndarray) -> Integers:
    """Return a number from 0 for each row of a column, which is equal where the rows are."""
    if column.dtype == object:
        texts = column.tolist()
        known = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        return np.fromiter(map(known.__getitem__, texts), np.int64, len(texts))
    if column.ndim == 2:
        return combined([codes_of(year) for year in column.T], len(column))
    return np.unique(column, return_inverse=True)[1]


def combined(codes: Sequence[Integers], rows: int) -> Integers:
    """Return a number for each row, which is equal just where all of these codes are."""
    joint, span = np.zeros(rows, np.int64), 1
    for code in codes:
        size = int(code.max()) + 1
        if span * size >= 2**62:  # number them afresh, before an int64 overflows
            joint, span = codes_of(joint), rows
        joint, span = joint * size + code, span * size
    return joint


def rows_by_code(codes: Integers) -> list[Integers]:
    """Return the rising positions of the rows that have each code, from the lowest code up."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def groups(lines: Sequence[Line], *keys: str) -> dict[tuple[Hashable, ...], Integers]:
    """Return the positions of the lines that agree in these keys, by their values.

    The groups are in the order of their first lines.
    """
    members: dict[tuple[Hashable, ...], list[Any]] = {}
    if not isinstance(lines, ModelPoints):
        for position, line in enumerate(lines):
            members.setdefault(tuple(getattr(line, key) for key in keys), []).append(position)
        return {values: np.array(positions) for values, positions in members.items()}
    varying = [codes_of(lines.columns[key]) for key in keys if key in lines.columns]
    alike = rows_by_code(combined(varying, len(lines)))
    for positions in sorted(alike, key=lambda positions: positions[0]):
        first = lines[int(positions[0])]  # a blank and the value that it stands for meet here
        members.setdefault(tuple(getattr(first, key) for key in keys), []).append(positions)
    return {values: np.sort(np.concatenate(parts)) for values, parts in members.items()}


def take(lines: Sequence[P], chosen: ArrayLike) -> Sequence[P]:
    """Return the lines at some positions, or those for which a mask is true."""
    positions = np.asarray(chosen)
    if positions.dtype == bool:
        positions = np.flatnonzero(positions)
    if not isinstance(lines, ModelPoints) or not len(positions):
        return tuple(lines[position] for position in positions.tolist())
    return replace(lines, columns={key: cells[positions] for key, cells in lines.columns.items()})


def with_numbers(lines: Sequence[P], **changes: Array) -> Sequence[P]:
    """Return the lines with a new number, by line, for some keys. NaN stands for None."""
    if isinstance(lines, ModelPoints):
        common = {key: value for key, value in lines.common.items() if key not in changes}
        return replace(lines, common=common, columns={**lines.columns, **changes}, _made={})
    return tuple(
        line.model_copy(update={key: _cell(values, position) for key, values in changes.items()})
        for position, line in enumerate(lines)
    )


def with_keys(lines: Sequence[P], **changes: Any) -> Sequence[P]:
    """Return the lines with one new value, the same for them all, for some keys."""
    if isinstance(lines, ModelPoints):
        columns = {key: cells for key, cells in lines.columns.items() if key not in changes}
        return replace(lines, common={**lines.common, **changes}, columns=columns, _made={})
    return tuple(line.model_copy(update=changes) for line in lines)
