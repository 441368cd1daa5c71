"""How components, underlyings and columns are named, at home and abroad.

A foreign component carries its currency and a dot, as `USD.nominal`; its columns have an
underscore there. A currency of None is the home one.
"""


def qualified(currency: str | None, name: str) -> str:
    return f"{currency}.{name}" if currency else name


def split(name: str) -> tuple[str | None, str]:
    """The currency in front of a component's or underlying's name, and the rest."""
    currency, _, rest = name.rpartition(".")
    return currency or None, rest


def component_of(underlying: str) -> str:
    """The name that an underlying's drivers carry: the price index "cpi" has "inflation"."""
    currency, rest = split(underlying)
    return qualified(currency, "inflation") if rest == "cpi" else underlying


def is_asset(underlying: str) -> bool:
    """Else it is a price index or an exchange rate. No asset has a dot in its name."""
    return underlying != "cpi" and "." not in underlying


def column(name: str, factor: str = "") -> str:
    """The column of an underlying's price, or of a factor of it or of some rates."""
    return name.replace(".", "_") + (f"_{factor}" if factor else "")


def index_column(underlying: str) -> str:
    """The column that holds an asset's total return, a price index or an exchange rate."""
    return column(underlying, "total_return" if is_asset(underlying) else "")


def rates_prefix(rates: str) -> str:
    """What stands before `zcb_10` in the columns of these rates: nothing, `real_`, `USD_`, …"""
    return "".join(f"{part}_" for part in rates.split(".") if part != "nominal")
