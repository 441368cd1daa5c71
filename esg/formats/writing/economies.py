"""The label of the home economy, so that no currency's values stand under another's name."""

import re
from collections.abc import Sequence

from esg.errors import InputError, warn
from esg.formats.layouts.series import among
from esg.models.model import Model

DEFAULT = "EUR"


def home_label(given: str | None, model: Model) -> str:
    label = given or model.currency or DEFAULT
    if label != model.currency and among(label, model.economies):
        raise InputError(
            f"economy: {label} is a foreign economy of this set, and is exported under that name "
            "anyway; give --economy the label of the home one"
        )
    if _is_other_currency(label, model):
        warn(f"the set's values in {model.currency} are labelled {label}, and not converted")
    return label


def home_in_template(given: str | None, theirs: Sequence[str], model: Model) -> str:
    """`theirs` are the template's economies, the likeliest home first."""
    if given and theirs and _is_other_currency(given, model):
        raise InputError(
            f"economy: the set's home currency is {model.currency}, so it cannot fill what the "
            f"template has in {given}"
        )
    if given or not theirs:
        return home_label(given, model)
    if model.currency:
        ours = [model.currency, *model.economies]
        if not any(among(name, ours) for name in theirs):
            raise InputError(
                f"it is in {', '.join(theirs)}, and the set in {', '.join(ours)}; use a set in its "
                f"currency, or --economy if it has another label for {model.currency}"
            )
        return model.currency
    free = [name for name in theirs if not among(name, model.economies)]
    if free and free[0].upper() != DEFAULT:
        warn(
            f"the model names no currency, so its home economy fills the template's {free[0]}; "
            "set --economy to confirm or change that"
        )
    return free[0] if free else ""


def _is_other_currency(label: str, model: Model) -> bool:
    """A label such as EUR_VA or Euro is the user's own name for home."""
    codes = {label.upper(), (model.currency or "").upper()}
    return len(codes) == 2 and all(re.fullmatch("[A-Z]{3}", code) for code in codes)
