"""Infers the currency of each asset, in a file of several economies whose labels do not give it.

The user's word comes first, and then a currency at the end of the asset's name. Failing both, the
scenarios tell: an asset is a martingale only when it is converted from its own currency and
deflated. A note tells the user what was inferred.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown
from esg.formats.outside import OutsideScenarios
from esg.formats.tables.series import among, currency_in_name
from esg.scenarios.variables import DEFLATOR, Variable

# How many times less than at home an asset must drift in a foreign currency to be placed there.
# It is a judgement, which keeps sampling error from moving a home asset abroad.
_MARGIN = 2


def place_assets(
    scenarios: OutsideScenarios, home: str, given: Mapping[str, str], labelled: bool
) -> None:
    """Set the economy of each foreign asset's variables.

    `home` is the label of the home economy, and `given` has the user's currencies by asset. If
    `labelled`, the file gave each asset's economy itself, and nothing is inferred.
    """
    variables = list(scenarios.variables.values())
    foreign = list(dict.fromkeys(variable.economy for variable in variables if variable.economy))
    assets = list(dict.fromkeys(variable.subject for variable in variables if variable.is_asset))
    currencies = [home, *foreign] if home else foreign

    placed = {}
    for asset, currency in given.items():
        if not among(asset, assets):
            raise InputError(f"{scenarios.path}: {unknown('asset', asset, assets)}")
        if not among(currency, currencies):
            hint = "" if home else "; name the home one with economy"
            raise InputError(f"{scenarios.path}: {unknown('currency', currency, currencies)}{hint}")
        placed[among(asset, assets)] = among(currency, currencies)

    unplaced = [asset for asset in assets if asset not in placed]
    if foreign and unplaced and not labelled:
        placed |= {asset: currency_in_name(asset, currencies) for asset in unplaced}
        placed |= _by_least_drift(scenarios, [asset for asset in unplaced if not placed[asset]])
        taken = ", ".join(f"{name} in {placed[name] or 'the home currency'}" for name in unplaced)
        scenarios.notes.append(
            f"the file does not give its assets' currencies, so they are taken as {taken}; set "
            "currencies if that is wrong"
        )

    for name, variable in scenarios.variables.items():
        if variable.is_asset and variable.kind != "home_index" and variable.subject in placed:
            in_currency = replace(variable, economy=placed[variable.subject])
            scenarios.variables[name] = in_currency.seen_from(home)


def _by_least_drift(scenarios: OutsideScenarios, assets: Sequence[str]) -> dict[str, str]:
    """Return the currency in which each deflated asset drifts least, with "" for home.

    The drift is the sum of its returns over all periods and scenarios, once it is converted and
    deflated. This takes a pass over the file. An asset without a total return is left out.
    """
    exchange_rates = {
        variable.economy: name
        for name, variable in scenarios.variables.items()
        if variable.kind == "fx" and variable.economy
    }
    indices = {asset: Variable("total_return", asset).name for asset in assets}
    indices = {asset: name for asset, name in indices.items() if name in scenarios.variables}
    if not (exchange_rates and indices and DEFLATOR in scenarios.variables):
        return {}

    drifts = {asset: dict.fromkeys(["", *exchange_rates], 0.0) for asset in indices}
    for block in scenarios.blocks():
        for asset, index in indices.items():
            deflated = block.values[DEFLATOR] * block.values[index]
            for currency in drifts[asset]:
                value = deflated * block.values[exchange_rates[currency]] if currency else deflated
                with np.errstate(all="ignore"):
                    drifts[asset][currency] += (value[1:] / value[:-1] - 1).sum()

    chosen = {}
    for asset, by_currency in drifts.items():
        _, chosen[asset] = min(
            (abs(drift) * (_MARGIN if currency else 1), currency)
            for currency, drift in by_currency.items()
        )
    return chosen
