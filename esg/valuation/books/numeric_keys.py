"""Reading and setting one numeric key of a product, which may lie in an inner table.

A key is written as in `fee`, `withdrawal.rate` or `mix.equity`. A line is a single product or one
model point, and it has a key if that holds a number, given or by default.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from esg.io.spec import Spec
from esg.valuation.books.lines import ModelPoints, take, with_keys
from esg.valuation.books.sample_rows import sample_rows
from esg.valuation.product import Product


def _entries(table: Any) -> Mapping[str, Any]:
    """Return the keys and values of a table, and none of anything else."""
    if isinstance(table, Spec):
        return {key: getattr(table, key) for key in type(table).model_fields}
    return table if isinstance(table, Mapping) else {}


def numbers_in(table: Any) -> dict[str, float]:
    """Return by key each number in a line, and in its inner tables."""
    numbers = {}
    for key, value in _entries(table).items():
        if isinstance(value, int | float) and not isinstance(value, bool):
            numbers[key] = value
        numbers |= {f"{key}.{inner}": number for inner, number in numbers_in(value).items()}
    return numbers


def sample_of(lines: Sequence[Product]) -> Sequence[Product]:
    """Return a few lines that have every key that any has, and break every rule that any does."""
    return take(lines, sample_rows(lines))


def with_number(lines: Sequence[Product], key: str, number: float) -> Sequence[Product]:
    """Return the checked lines, with one number under a key in each of them that has that key."""
    outer = key.partition(".")[0]
    if isinstance(lines, ModelPoints) and _is_set_at_once(lines, key):
        changed = with_keys(lines, **{outer: getattr(_with(lines[0], key, number), outer)})
        list(sample_of(changed))  # making a product checks it
        return changed
    given = [numbers_in(line).get(key) for line in lines]
    if key in lines[0]._off_at_zero and any(given):  # a point without the benefit must not gain it
        given = [old or None for old in given]
    return tuple(
        line if old is None else _with(line, key, number)
        for line, old in zip(lines, given, strict=True)
    )


def _is_set_at_once(points: ModelPoints[Product], key: str) -> bool:
    """Return whether every point has the key, and no column gives another part of its table."""
    outer, _, inner = key.partition(".")
    if inner and any(name.partition(".")[0] == outer for name in points.columns):
        return False
    return all(key in numbers_in(line) for line in sample_of(points))


def _with(table: Any, key: str, number: float) -> Any:
    """Return a copy of a line or an inner table with a number under a key, and refuse a bad one."""
    outer, _, inner = key.partition(".")
    value = _with(_entries(table)[outer], inner, number) if inner else number
    if not isinstance(table, Spec):
        return {**table, outer: value}
    changed = table.replace(**{outer: value})
    if isinstance(table, Product):
        changed._labelled = table._labelled  # type: ignore[attr-defined]
    return changed
