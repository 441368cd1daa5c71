"""The reference of the keys in users' files, made from the classes that check them."""

import inspect
import re

from esg.io.tables.table import TableFile, TableKeys
from esg.options.declaration import Option, options_of
from manual import key_types, markdown
from manual.key_tables import PAGES, Table

_PAGE_OF = {table.title: name for name, tables in PAGES.items() for table in tables}
_SHARED = [table for tables in PAGES.values() for table in tables if table.shared]
_PATHS = ("file", "run", "book", "out", "balance_on")  # declared as text, since they are relative


def page(name: str) -> str:
    """Return the sections of one page of keys."""
    blocks = []
    for table in PAGES[name]:
        blocks.append(f"{'#' * table.level} {table.title}")
        if base := _shared_base(table):
            further = ", and these:" if _own_keys(table) else "."
            blocks.append(_linked(f"It has the keys of [{base.title}]{further}"))
        rows = [_row(table, key) for key in _own_keys(table)]
        rows += [(f"`{key}`", takes, "", text) for key, (takes, text) in table.undeclared.items()]
        blocks.append(_linked(markdown.table(("Key", "Takes", "Default", "Meaning"), rows)))
    return "\n\n".join(blocks)


def undescribed() -> dict[type, list[str]]:
    """Return the keys that have no description, by the class that declares them."""
    missing: dict[type, dict[str, None]] = {}
    for tables in PAGES.values():
        for table in tables:
            for key in _own_keys(table):
                if not _description(table.spec, key):
                    missing.setdefault(_declarer(table.spec, key), {})[key] = None
    return {spec: list(keys) for spec, keys in missing.items()}


def _shared_base(table: Table) -> Table | None:
    """Return the table to which this one refers for the keys that it inherits."""
    for base in _SHARED:
        if table.spec and table is not base and issubclass(table.spec, base.spec):
            return base
    return None


def _own_keys(table: Table) -> list[str]:
    """Return the keys to list: the required ones first, and those for reading a file last."""
    if table.spec is None:
        return []
    fields, base = table.spec.model_fields, _shared_base(table)
    keys = [key for key in fields if key not in table.hidden]
    if base:
        keys = [key for key in keys if _declarer(table.spec, key) not in base.spec.__mro__]

    def place(key: str) -> tuple[bool, bool]:
        inherited = issubclass(table.spec, TableKeys) and table.spec is not TableFile
        how_to_read = inherited and key not in inspect.get_annotations(table.spec)
        return not fields[key].is_required(), how_to_read

    return sorted(keys, key=place)


def _declarer(spec: type, key: str) -> type:
    return next(base for base in spec.__mro__ if key in inspect.get_annotations(base))


def _description(spec: type, key: str) -> str:
    """Return a key's description. A key that is declared again may keep that of a base class."""
    for base in spec.__mro__:
        field = getattr(base, "model_fields", {}).get(key)
        if field and field.description:
            return field.description
        if key in inspect.get_annotations(base) and (option := options_of(base, Option).get(key)):
            text, default = markdown.split_default(option.help)
            return markdown.plain(text) + (f" [default: {default}]" if default else "")
    return ""


def _row(table: Table, key: str) -> tuple[str, str, str, str]:
    field = table.spec.model_fields[key]
    takes = table.takes.get(key) or key_types.takes(field.annotation, field.metadata)
    if takes == "text" and key in _PATHS:
        takes = "path"
    meaning, default = markdown.split_default(_description(table.spec, key))
    return f"`{key}`", takes, default or key_types.default(field), meaning


def _linked(text: str) -> str:
    """Return the text with each [Title] of a table as a link to it."""

    def link(match: re.Match[str]) -> str:
        title = match[1]
        if title not in _PAGE_OF:
            return match[0]
        return f"{match[0]}({_PAGE_OF[title]}.md#{markdown.anchor(title)})"

    return re.sub(r"\[([^\[\]]+)\]", link, text)
