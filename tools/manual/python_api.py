"""The reference of the Python API, as instructions for Sphinx's autodoc.

It has the names in each public module's `__all__`. Of a class it has only the methods and
properties that `docs/api.md` or `docs/extending.md` names, since no others are public.
"""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

from pydantic import BaseModel

DOCS = Path(__file__).parents[2] / "docs"
_OF_ALL_RESULTS = {"to_pandas", "plot", "to_json"}


def page() -> str:
    """Return a section for each public module."""
    blocks, shown = [], set()
    for name in ("esg", "esg.models.prices", "esg.plugins"):
        module = importlib.import_module(name)
        members = {key: getattr(module, key) for key in module.__all__}
        members = {key: member for key, member in members.items() if member not in shown}
        shown |= set(members.values())
        lines = [f".. currentmodule:: {name}"]
        for key, member in members.items():
            if callable(member) and not inspect.isclass(member):
                lines.append(f".. autofunction:: {key}")
        for key, member in members.items():
            if inspect.isclass(member):
                lines.append(f".. autoclass:: {key}\n   :exclude-members: __init__, __new__")
                lines += _methods(member, _public_names(name, key))
        blocks += [f"## {name}", "```{eval-rst}\n" + "\n\n".join(lines) + "\n```"]
    return "\n\n".join(blocks)


def _public_names(module: str, class_name: str) -> set[str]:
    """Return the words that the hand-written pages put in backticks where they list a class."""
    if module == "esg.plugins":
        lines = (DOCS / "extending.md").read_text(encoding="utf-8").splitlines()
    else:
        lines = (DOCS / "api.md").read_text(encoding="utf-8").splitlines()
        lines = [line for line in lines if re.match(rf"\|[^|]*`{class_name}`", line)]
    return _OF_ALL_RESULTS | set(re.findall(r"`(?:\w+\.)?(\w+)", "\n".join(lines)))


def _methods(cls: type, names: set[str]) -> list[str]:
    """Return a directive for each of these names that is a method or a property of the class."""
    directives = []
    for name in sorted(names - set(dir(BaseModel))):
        member = inspect.getattr_static(cls, name, None)
        if isinstance(member, property | cached_property):
            directives.append(f"   .. autoproperty:: {name}")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            directives.append(f"   .. automethod:: {name}")
    return directives
