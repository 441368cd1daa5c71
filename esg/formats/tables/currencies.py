"""Infers the currency of each asset, in a file of several economies whose labels do not give it.

The user's word comes first, and then a currency at the end of the asset's name. Failing both, the
scenarios may tell: an asset earns more where the interest rate of its own currency is higher. Only
differences between scenarios count. The mean return must not, since that is what validation tests.
A note tells the user what was inferred, and what could not be.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown
from esg.formats.outside import OutsideScenarios
from esg.formats.tables.series import among, currency_in_name
from esg.market.compounding import continuous_rate
from esg.scenarios.variables import Variable

# The log of how much likelier the best currency must be than the next. For normal returns, a wrong
# one gets so far ahead in under 1% of files, whatever their size.
_EVIDENCE = 3
_ENOUGH_EVIDENCE = 30  # after which the rest of a large file is not read


def place_assets(scenarios: OutsideScenarios, given: Mapping[str, str], labelled: bool) -> None:
    """Set the economy of each foreign asset's variables.

    `given` has the user's currencies by asset. If `labelled`, the file gave each asset's economy
    itself, and nothing is inferred.
    """
    home = scenarios.home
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
        unnamed = [asset for asset in unplaced if not placed[asset]]
        inferred = _by_interest_rates(scenarios, unnamed, foreign)
        placed |= inferred
        scenarios.unplaced = [asset for asset in unnamed if asset not in inferred]
        taken = ", ".join(f"{name} in {placed[name] or 'the home currency'}" for name in unplaced)
        note = f"the file does not give its assets' currencies, so they are taken as {taken}"
        if scenarios.unplaced:
            note += f", without evidence for {', '.join(scenarios.unplaced)}"
        scenarios.notes.append(f"{note}; if that is wrong, set --currency ASSET=NAME")

    for name, variable in scenarios.variables.items():
        if variable.is_asset and variable.kind != "home_index" and variable.subject in placed:
            in_currency = replace(variable, economy=placed[variable.subject])
            scenarios.variables[name] = in_currency.seen_from(home)


def _by_interest_rates(
    scenarios: OutsideScenarios, assets: Sequence[str], foreign: Sequence[str]
) -> dict[str, str]:
    """Return the currency of each asset whose returns show it, with "" for home.

    Each period's log return is compared with each currency's rate at its start. Under the right
    one, their difference varies least between scenarios.
    """
    bills = _shortest_bonds(scenarios)
    currencies = ["", *foreign]
    indices = {asset: Variable("total_return", asset).name for asset in assets}
    indices = {asset: name for asset, name in indices.items() if name in scenarios.variables}
    if not indices or not bills.keys() >= set(currencies):
        return {}

    periods = np.diff(scenarios.times)[:, None]
    squares = np.zeros((len(indices), len(currencies)))
    count = 0
    for block in scenarios.blocks():
        with np.errstate(all="ignore"):
            interest = [
                periods * continuous_rate(block.values[bill.name][:-1], bill.term)
                for bill in (bills[currency] for currency in currencies)
            ]
            for row, index in enumerate(indices.values()):
                returns = np.diff(np.log(block.values[index]), axis=0)
                variances = [(returns - earned).var(axis=1).sum() for earned in interest]
                squares[row] += len(block.scenarios) * np.array(variances)
            count += len(periods) * (len(block.scenarios) - 1)
            least, second = np.sort(squares)[:, :2].T
            evidence = count / 2 * np.log(second / least)
        if (evidence > _ENOUGH_EVIDENCE).all():
            break
    return {
        asset: currencies[squares[row].argmin()]
        for row, asset in enumerate(indices)
        if evidence[row] > _EVIDENCE
    }


def _shortest_bonds(scenarios: OutsideScenarios) -> dict[str, Variable]:
    """Return the nominal bond with the shortest term in each economy that has one."""
    bonds = [variable for variable in scenarios.variables.values() if variable.kind == "zcb"]
    return {bond.economy: bond for bond in sorted(bonds, key=lambda bond: -bond.term)}
