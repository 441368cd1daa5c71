"""The key `mortality` of a book: a table written out, a file, or one of those for each sex.

    mortality = { first_age = 60, rates = [0.0062, 0.0068] }
    mortality = { file = "table.csv" }
    mortality = { male = { file = "men.csv" }, female = { file = "women.csv" } }

A file is either an export of the Society of Actuaries (see `soa`), or has a row for each age (see
`by_age`), as those of the Human Mortality Database have.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from esg.errors import InputError, within
from esg.io.spec import Origin, as_table, check_keys
from esg.io.tables.hints import setting
from esg.io.tables.table import read_grid
from esg.market.mortality.by_age import MortalityFile, read_by_age
from esg.market.mortality.soa import is_soa_export, read_soa_export
from esg.market.mortality.tables import LifeTable, Mortality, TablesBySex, sex_of


def read_mortality(file: MortalityFile, origin: Origin) -> Mortality:
    """Return the tables in a mortality file, in whichever layout its content shows."""
    grid = read_grid(origin.locate(file.file), file)
    if is_soa_export(grid):
        return read_soa_export(grid, file)
    if file.table is not None:
        raise InputError(f"{grid.place} holds no numbered tables; remove {setting('table')}")
    return read_by_age(grid, file)


def _parse(value: Any, origin: Origin) -> Mortality:
    """Return the tables that the key `mortality` gives, in any of its three forms."""
    if isinstance(value, Mortality):
        return value
    keys = as_table(value)
    if "file" in keys:
        return read_mortality(MortalityFile.parse(keys), origin)
    if not any(map(sex_of, keys)):
        return LifeTable.parse(keys)
    check_keys(keys, list(TablesBySex.model_fields))
    return TablesBySex.parse({sex: _parse_for(sex, keys[sex], origin) for sex in keys})


def _parse_for(sex: str, value: Mapping[str, Any], origin: Origin) -> LifeTable | None:
    """Return the table under one sex's key. Of a file with several, it is that sex's table."""
    with within(sex):
        mortality = _parse(value, origin)
    return getattr(mortality, sex) if isinstance(mortality, TablesBySex) else mortality


def _resolve(value: Any, info: ValidationInfo) -> Mortality:
    return _parse(value, Origin.of(info))


MortalityField = Annotated[Mortality, BeforeValidator(_resolve)]
