"""The tables of a model file that the user names: foreign economies and assets.

Their names become parts of the names of columns and drivers, so not every name is allowed.
"""

import re
from typing import Any

from esg.errors import InputError, within
from esg.io.spec import Origin, as_table, check_keys
from esg.models.economy import INDEX_MODELS, Economy, parse_component
from esg.models.indices.base import IndexModel

MAX_ASSETS = 200
MAX_ECONOMIES = 50
ECONOMY_KEYS = ["nominal", "real", "inflation"]
# No asset may be named like a column or a driver that any model can have.
_RESERVED = re.compile(
    r"scenario|time|deflator|(real_)?short_rate|nominal|real|inflation|cpi"
    r"|((real_)?zcb|swap)_[\d.]+"
)
_CURRENCY = re.compile(r"[A-Za-z][A-Za-z0-9]*")


def check_currency(name: Any) -> None:
    """Refuse a currency's name that could not be told from another part of a driver's name."""
    taken = (*ECONOMY_KEYS, "credit", "cpi", "assets")
    if not isinstance(name, str) or not _CURRENCY.fullmatch(name) or name in taken:
        raise InputError(f"{name!r} cannot name a currency; use letters and digits, such as USD")


def _inner_tables(tables: Any, key: str, limit: int) -> dict[str, Any]:
    """Return the tables under `[key]` by name, and refuse more than `limit` of them."""
    with within(f"[{key}]"):
        named = as_table(tables)
        if len(named) > limit:
            raise InputError(f"{len(named)} {key} are past the limit of {limit}")
    return named


def parse_economies(tables: Any, home: str | None, origin: Origin) -> dict[str, Economy]:
    """Return the foreign economies by currency, from the table `[economies]`."""
    economies = {}
    for name, table in _inner_tables(tables, "economies", MAX_ECONOMIES).items():
        with within(f"[economies.{name}]"):
            check_currency(name)
            if name == home:
                raise InputError("that is the home currency, whose rates stand in [nominal]")
            check_keys(as_table(table), [*ECONOMY_KEYS, "fx"])
            if "fx" not in table:
                raise InputError(
                    f"it has no exchange rate; add [economies.{name}.fx] with a model and a spot, "
                    f"the home currency for one {name}"
                )
        economies[name] = Economy.parse(table, origin, f"economies.{name}.")
    return economies


def parse_assets(tables: Any, origin: Origin) -> dict[str, IndexModel]:
    """Return the assets by name, from the table `[assets]`."""
    assets = {}
    for name, table in _inner_tables(tables, "assets", MAX_ASSETS).items():
        with within(f"[assets.{name}]"):
            if _RESERVED.fullmatch(name):
                raise InputError("that name belongs to another column or driver; rename the asset")
            if not name.strip() or "." in name or not name.isprintable():
                raise InputError("an asset's name is printable text without a dot; rename it")
            assets[name] = parse_component(INDEX_MODELS, table, origin)
    return assets
