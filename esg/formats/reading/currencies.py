"""The currency of each asset, in a file of several economies whose labels do not give it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown
from esg.formats.layouts.series import among, currency_in_name
from esg.formats.reading.scenarios import OutsideScenarios

_MARGIN = 2  # how many times better than home a foreign currency must fit


def place_assets(
    found: OutsideScenarios, home: str, given: Mapping[str, str], labelled: bool
) -> None:
    """Give each foreign asset's variables their economy. `labelled` says that the file did."""
    every = list(found.variables.values())
    abroad = list(dict.fromkeys(one.economy for one in every if one.economy))
    assets = list(dict.fromkeys(one.subject for one in every if one.is_asset))
    known, placed = [*filter(None, [home]), *abroad], {}
    for name, currency in given.items():
        if not among(name, assets):
            raise InputError(f"{found.path}: {unknown('asset', name, assets)}")
        if not among(currency, known):
            hint = "" if home else "; name the home one with economy"
            raise InputError(f"{found.path}: {unknown('currency', currency, known)}{hint}")
        placed[among(name, assets)] = among(currency, known)
    untold = [name for name in assets if name not in placed]
    if abroad and untold and not labelled:
        placed |= {name: currency_in_name(name, known) for name in untold}
        placed |= _by_drift(found, [name for name in untold if not placed[name]])
        taken = ", ".join(f"{name} in {placed[name] or 'the home currency'}" for name in untold)
        found.notes.append(
            f"the file does not give its assets' currencies, so they are taken as {taken}; set "
            "currencies if that is wrong"
        )
    for name, one in found.variables.items():
        if one.is_asset and one.kind != "home_index" and one.subject in placed:
            found.variables[name] = replace(one, economy=placed[one.subject]).seen_from(home)


def _by_drift(found: OutsideScenarios, assets: Sequence[str]) -> dict[str, str]:
    """The currency in which each deflated asset drifts least, or nothing for home."""
    abroad = [one.economy for one in found.variables.values() if one.kind == "fx" and one.economy]
    assets = [name for name in assets if f"{name}_total_return" in found.variables]
    if not (abroad and assets and "deflator" in found.variables):
        return {}
    drifts: dict[str, dict[str, float]] = {name: defaultdict(float) for name in assets}
    for block in found.blocks():
        for name in assets:
            at_home = block.values["deflator"] * block.values[f"{name}_total_return"]
            for currency in ("", *abroad):
                value = at_home * block.values[f"{currency}_fx"] if currency else at_home
                with np.errstate(all="ignore"):
                    drifts[name][currency] += (value[1:] / value[:-1] - 1).sum()
    chosen = {}
    for name, drift in drifts.items():
        _, chosen[name] = min((abs(x) * (_MARGIN if c else 1), c) for c, x in drift.items())
    return chosen
