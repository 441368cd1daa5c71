"""Chooses the label of the home economy, so that no currency's values stand under another's."""

import re
from collections.abc import Sequence

from esg.errors import InputError, warn
from esg.formats.tables.series import among
from esg.models.model import Model

DEFAULT_HOME = "EUR"  # for a model that names no currency


def home_label(given: str | None, model: Model) -> str:
    """Return the label of the home economy: the user's, or else the model's currency."""
    label = given or model.currency or DEFAULT_HOME
    if label != model.currency and among(label, model.economies):
        raise InputError(
            f"economy: {label} is a foreign economy of this set, and is exported under that name "
            "anyway; give --economy the label of the home one"
        )
    if _is_other_currency(label, model):
        warn(f"the set's values in {model.currency} are labelled {label}, and not converted")
    return label


def home_in_template(given: str | None, in_template: Sequence[str], model: Model) -> str:
    """Return the label in a template that the set's home economy fills, or "" if there is none.

    `given` is the user's choice, and `in_template` has its economies, the likeliest home first.
    """
    if given and in_template and _is_other_currency(given, model):
        raise InputError(
            f"economy: the set's home currency is {model.currency}, so it cannot fill what the "
            f"template has in {given}"
        )
    if given or not in_template:
        return home_label(given, model)
    if model.currency:
        in_set = [model.currency, *model.economies]
        if not any(among(name, in_set) for name in in_template):
            raise InputError(
                f"it is in {', '.join(in_template)}, and the set in {', '.join(in_set)}; use a set "
                f"in its currency, or --economy if it has another label for {model.currency}"
            )
        return model.currency
    home = next((name for name in in_template if not among(name, model.economies)), "")
    if home and home.upper() != DEFAULT_HOME:
        warn(
            f"the model names no currency, so its home economy fills the template's {home}; "
            "set --economy to confirm or change that"
        )
    return home


def _is_other_currency(label: str, model: Model) -> bool:
    """Return whether a label and the model's currency are two different three-letter codes.

    A label such as EUR_VA or Euro is no code, but the user's own name for the home economy.
    """
    codes = {label.upper(), (model.currency or "").upper()}
    return len(codes) == 2 and all(re.fullmatch("[A-Z]{3}", code) for code in codes)
