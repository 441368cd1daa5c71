"""The shocks of the standard formula that move the model: rates, equity, property and currencies.

The spread shock moves each bond instead, and is in `spread.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from esg.capital.markets import markets_read
from esg.capital.standard_formula.rules import DIRECTIONS, AssetClass, Rules
from esg.errors import InputError, unknown, warn, within
from esg.models import stress
from esg.models.model import Model
from esg.models.names import qualified
from esg.scenarios.paths import Paths
from esg.valuation.books.book import Book
from esg.valuation.products.fixed import AssetHolding

_CLASS_NAMES = {"type-1": "Type 1 equity", "type-2": "Type 2 equity", "property": "Property"}


@dataclass(frozen=True)
class Shock:
    """One scenario of the standard formula, with the model as it stands after it."""

    module: str
    key: str  # among its module's shocks: a direction, a class, or a currency
    name: str
    model: Model


def check_classes(model: Model, classes: Mapping[str, AssetClass]) -> None:
    """Refuse a class for an asset that the model lacks, and an asset without a class."""
    for name in classes:
        if name not in model.assets:
            raise InputError(f"classes: {unknown('asset', name, model.assets)}")
    if missing := [name for name in model.assets if name not in classes]:
        subject = f"asset {missing[0]} has"
        if len(missing) > 1:
            subject = f"assets {', '.join(missing)} have"
        raise InputError(
            f"classes: the {subject} no class; give each of the model's assets one of type-1, "
            f'type-2 and property, as in classes = {{ {missing[0]} = "type-1" }}'
        )


def rate_shocks(
    model: Model, rules: Rules, currencies: Sequence[str | None], title: str = "Rates"
) -> list[Shock]:
    """Return the shock up and the shock down, each on all these currencies' curves at once."""
    shocks = []
    for direction in DIRECTIONS:
        shocked = model
        for currency in currencies:
            with within(f"[{stress.table_of(model, qualified(currency, 'nominal'))}]"):
                shocked = stress.move_curve(shocked, rules.rates[direction], currency)
        shocks.append(Shock("interest", direction, f"{title} {direction}", shocked))
    return shocks


def rate_shocks_by_currency(
    model: Model, rules: Rules, currencies: Sequence[str | None]
) -> list[Shock]:
    """Return the shock up and the shock down on each currency's curve alone."""
    shocks = []
    for currency in currencies:
        title = f"{currency or model.currency or 'Home'} rates"
        shocks += rate_shocks(model, rules, [currency], title)
    return shocks


def price_shocks(model: Model, rules: Rules, classes: Mapping[str, AssetClass]) -> list[Shock]:
    """Return a fall in each class of assets, and a rise and a fall in each foreign currency."""
    shocks = []
    for kind, label in _CLASS_NAMES.items():
        if names := [name for name in model.assets if classes[name] == kind]:
            module = "property" if kind == "property" else "equity"
            fall = rules.fall(kind)
            shocked = stress.scale_spots(model, 1 - fall, names)
            shocks.append(Shock(module, kind, f"{label} −{100 * fall:g}%", shocked))
    size = rules.tables.currency
    for currency in model.economies:
        for sign, factor in (("+", 1 + size), ("−", 1 - size)):
            shocked = stress.scale_spots(model, factor, [qualified(currency, "fx")])
            shocks.append(Shock("currency", currency, f"{currency} {sign}{100 * size:g}%", shocked))
    return shocks


def curves_read(book: Book, sample: Paths) -> tuple[list[str | None], list[str | None]]:
    """Return the currencies whose nominal rates the book depends on, and those of real rates.

    The home currency is None, and is always among the first. `sample` is a few paths, on which the
    products are priced to see what they read.
    """
    read = {"nominal"}
    for holding in book.holdings:
        if not isinstance(holding.lines[0], AssetHolding):  # worth its amount at any rates
            read |= markets_read(holding.lines, sample)
    currencies = [None, *sample.model.economies]
    nominal = [currency for currency in currencies if qualified(currency, "nominal") in read]
    real = [currency for currency in currencies if qualified(currency, "real") in read]
    return nominal, real


def held_curves(
    model: Model, currencies: Sequence[str | None], hold: stress.Hold | None
) -> str | None:
    """Return, in words, what the rate shocks leave in place: real rates or breakevens.

    `currencies` are those whose real rates the book depends on, and without any the answer is None.
    If the job has not chosen with `hold`, the model file decides, with a warning.
    """
    if not currencies:
        return None
    words = {"breakeven": "breakeven inflation", "real": "real rates"}
    if hold:
        return words[hold]
    given = {
        "breakeven" if model.economy(currency).breakeven else "real" for currency in currencies
    }
    held = " or ".join(words[curve] for curve in sorted(given))
    warn(
        f"the rate shocks hold {held}, since the model file gives that; say which is meant "
        'with hold = "breakeven" or hold = "real" in the job'
    )
    return held
