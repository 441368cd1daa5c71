"""The names of a model's components and underlyings, at home and abroad.

A component is a table of the model file: `nominal`, `real`, `inflation` or an asset. An underlying
is something that has a price: an asset, the price index `cpi`, or an exchange rate. A foreign one
has its currency and a dot in front, as in `USD.nominal`, `USD.cpi` and `USD.fx`. An asset's name
never shows its currency. A currency of None is the home one.

The columns of a set are named in `esg.scenarios.variables`. The two rules that turn a model's own
names into columns stand here, because a model must refuse names that would share a column.
"""


def qualified(currency: str | None, name: str) -> str:
    """Return a name with its currency in front, as `USD.nominal`, or unchanged at home."""
    return f"{currency}.{name}" if currency else name


def split(name: str) -> tuple[str | None, str]:
    """Return the currency of a qualified name, or None at home, and the name without it."""
    currency, _, local_name = name.rpartition(".")
    return currency or None, local_name


def component_of(underlying: str) -> str:
    """Return the component that drives an underlying: `inflation` for `cpi`, else its own name."""
    currency, local_name = split(underlying)
    return qualified(currency, "inflation") if local_name == "cpi" else underlying


def is_asset(underlying: str) -> bool:
    """Return whether an underlying is an asset, and not a price index or an exchange rate."""
    return underlying != "cpi" and "." not in underlying


def column(name: str, factor: str = "") -> str:
    """Return the column of an underlying's price, or of one factor of a component.

    For example, `USD.fx` has the column `USD_fx`, and the factor `x` of `nominal` has `nominal_x`.
    """
    stem = name.replace(".", "_")
    return f"{stem}_{factor}" if factor else stem


def index_column(underlying: str) -> str:
    """Return the column that holds an asset's total return, a price index or an exchange rate."""
    return column(underlying, "total_return" if is_asset(underlying) else "")
