"""Every public name has type hints that resolve, documents its arguments, and checks keywords."""

import inspect
import re
import subprocess
import sys
import typing
from functools import cached_property

import pytest

import esg
import esg.plugins
from esg.models import prices

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (esg, esg.plugins, prices)
    for name in module.__all__
}
FUNCTIONS = {name: entry for name, entry in PUBLIC.items() if inspect.isfunction(entry)}
CLASSES = {name: entry for name, entry in PUBLIC.items() if inspect.isclass(entry)}


def methods_of(kind):
    for base in kind.__mro__:
        for name, member in vars(base).items():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, cached_property):
                member = member.func
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            is_ours = inspect.isfunction(member) and member.__module__.startswith("esg")
            if is_ours and (name == "__init__" or not name.startswith("_")):
                yield member


def documented(function):
    """Return the names that have a description in the sections on arguments."""
    sections = re.findall(r"^(?:Keyword )?Args:\n((?:    .*\n?)+)", inspect.getdoc(function), re.M)
    return re.findall(
        r"^    (?:\*\*)?(\w+)[^:\n]*(?:\n {8}[^:\n]*)?:\s+\S", "".join(sections), re.M
    )


def test_all_that_is_public_is_a_function_or_a_class():
    assert PUBLIC.keys() - FUNCTIONS.keys() - CLASSES.keys() == {"esg.__version__"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_hints_and_describes_each_argument(name):
    function = FUNCTIONS[name]
    parameters = set(inspect.signature(function).parameters)
    hints = typing.get_type_hints(function)
    assert hints.keys() == parameters | {"return"}
    assert parameters <= set(documented(function))
    returned = hints["return"]
    if name.count(".") == 1 and returned.__module__.startswith("esg"):
        assert getattr(esg, returned.__name__) is returned


@pytest.mark.parametrize("name", CLASSES)
def test_the_hints_of_a_class_and_its_methods_resolve(name):
    assert inspect.getdoc(CLASSES[name])
    for subject in (CLASSES[name], *methods_of(CLASSES[name])):
        assert not any(isinstance(hint, str) for hint in typing.get_type_hints(subject).values())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_wrong_keyword_names_the_nearest(name):
    function = FUNCTIONS[name]
    parameters = inspect.signature(function).parameters.values()
    catch_all = {entry.name for entry in parameters if entry.kind is entry.VAR_KEYWORD}
    for keyword in set(documented(function)) - catch_all:
        with pytest.raises(esg.InputError, match=f"did you mean '{keyword}'") as caught:
            function(**{keyword + keyword[-1]: 1})
        assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        ("generate", {"seed", "pool", "balance_on", "model"}),
        ("value", {"years", "solve"}),
        ("validate", {"whole_years", "history_since", "measure", "ignore", "caps"}),
        ("calibrate", {"expiries", "cap_strikes", "sheet"}),
        ("estimate", {"since", "quoted"}),
        ("export", {"variables", "template"}),
        ("import_set", {"variables", "columns", "pick"}),
        ("read_curve", {"country", "smith_wilson", "column"}),
    ],
)
def test_help_has_the_keywords_behind_the_settings(function, keywords):
    assert keywords <= set(documented(getattr(esg, function)))


def test_reading_a_model_imports_nothing_for_showing_it():
    script = (
        "import sys, esg; esg.read_curve, esg.Model; "
        "print([m for m in ('matplotlib', 'pandas', 'jinja2', 'tomlkit') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
