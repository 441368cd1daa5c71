"""Names in users' files, and the classes that they stand for.

There is a registry each for rate models, index models, schemes and products. Installed plug-ins are
imported only when a name could be theirs, or when all names are listed, so that most runs do not
pay for the search.
"""

import importlib
from collections.abc import Callable, Collection
from functools import cache
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from esg.errors import InputError, unknown, warn

T = TypeVar("T")
ENTRY_POINT_GROUP = "esg.plugins"


class Registry(Generic[T]):
    """The classes of one kind by name. Indexing it with an unknown name is an input error.

    `what` names the kind in messages, as "rate model" does. Built-in entries are given as
    "module:name", and are imported when first asked for.

    `newer` lists the built-in names that release 0.2.0 left free. A plug-in may be older than such
    a name, so it keeps it, and each use brings a warning.
    """

    def __init__(self, what: str, built_in: dict[str, str], newer: Collection[str] = ()) -> None:
        self._what = what
        self._built_in = built_in
        self._reserved = built_in.keys() - newer
        self._added: dict[str, T] = {}

    def register(self, name: str) -> Callable[[T], T]:
        """Return a decorator that enters a class under this name.

        Of the built-in names only the newer ones can be taken, since stored sets rely on the rest.
        """
        if name in self._reserved:
            raise InputError(f"the {self._what} '{name}' is built in; choose another name")

        def add(entry: T) -> T:
            self._added[name] = entry
            return entry

        return add

    def names(self) -> list[str]:
        """Return all the names: the built-in ones, then those of plug-ins."""
        _load_plugins()
        return list(dict.fromkeys([*self._built_in, *self._added]))

    def __getitem__(self, name: object) -> T:
        if not isinstance(name, str) or (name not in self._reserved and name not in self.names()):
            raise unknown(self._what, name, self.names())
        if name not in self._added:
            module, attribute = self._built_in[name].split(":")
            return getattr(importlib.import_module(module), attribute)
        if name in self._built_in:
            warn(
                f"the {self._what} '{name}' is a plug-in's, which hides the built-in one; to use "
                "both, register the plug-in under another name"
            )
        return self._added[name]


@cache
def _load_plugins() -> None:
    """Import every installed plug-in; each registers what it brings."""
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f"the plug-in '{entry.name}' failed to load ({error!r}); mend or uninstall it"
            ) from error
