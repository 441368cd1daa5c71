"""Names in users' files, and the classes that they stand for.

There is a registry each for rate models, index models, schemes and products. Installed plug-ins are
imported only when a name is not built in, or when all names are listed, so that a run without any
does not pay for the search.
"""

import importlib
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from esg.errors import InputError, unknown

T = TypeVar("T")
ENTRY_POINT_GROUP = "esg.plugins"


class Registry(Generic[T]):
    """The classes of one kind by name. Indexing it with an unknown name is an input error.

    `what` names the kind in messages, as "rate model" does. Built-in entries are given as
    "module:name", and are imported when first asked for.
    """

    def __init__(self, what: str, built_in: dict[str, str]) -> None:
        self._what = what
        self._built_in = built_in
        self._added: dict[str, T] = {}

    def register(self, name: str) -> Callable[[T], T]:
        """Return a decorator that enters a class under this name.

        A built-in name cannot be taken over, since stored scenario sets rely on its meaning.
        """
        if name in self._built_in:
            raise InputError(f"the {self._what} '{name}' is built in; choose another name")

        def add(entry: T) -> T:
            self._added[name] = entry
            return entry

        return add

    def names(self) -> list[str]:
        """Return all the names: the built-in ones, then those of plug-ins."""
        _load_plugins()
        return [*self._built_in, *self._added]

    def __getitem__(self, name: object) -> T:
        if isinstance(name, str) and name in self._built_in:
            module, attribute = self._built_in[name].split(":")
            return getattr(importlib.import_module(module), attribute)
        if not isinstance(name, str) or name not in self.names():
            raise unknown(self._what, name, self.names())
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
