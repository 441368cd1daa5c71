"""The names of a set's columns, and of all other variables that follow from its scenarios.

This is the one place that builds and parses names such as `USD_real_zcb_10` or
`credit_BBB_total_return_5`. A `Variable` holds the parts of a name as fields, `Variable.name`
spells it, and `parse_variable` reads it back. The functions that end in `_column` are short cuts
for code that starts from a model's own names. `docs/reference/variables.md` defines each variable.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from esg.models.names import column, index_column, qualified, split

__all__ = [
    "ASSET_KINDS",
    "CREDIT_CLOCK",
    "CREDIT_PACE",
    "DEFLATOR",
    "RATED_KINDS",
    "TERM_PATTERN",
    "Variable",
    "assets_and_currencies",
    "bond_column",
    "bond_terms",
    "cash_column",
    "column",
    "credit_index_column",
    "index_column",
    "other_column",
    "parse_variable",
    "rated_bond_column",
    "reading_as_asset",
    "short_rate_column",
    "spot_column",
    "swap_column",
]

DEFLATOR = "deflator"
CREDIT_PACE = "credit_pace"  # how fast ratings migrate
CREDIT_CLOCK = "credit_clock"  # the integral of that pace

# What an asset has besides its price, and what a rating has at each term.
ASSET_KINDS = ("total_return", "return_index", "return", "dividend_yield", "home_index")
RATED_KINDS = ("credit_zcb", "credit_spot", "credit_spread", "credit_total_return", "credit_return")
_CASH_KINDS = ("cash", "cash_return", "cash_yield")
_SHORT_RATE_KINDS = ("short_rate", "real_short_rate")
_EXCHANGE_RATE_KINDS = ("fx", "fx_return")
_CURVE_KINDS = ("zcb", "spot", "real_zcb", "real_spot", "swap")
_KINDS_WITHOUT_TERM = (
    DEFLATOR,
    *_CASH_KINDS,
    *_SHORT_RATE_KINDS,
    *_EXCHANGE_RATE_KINDS,
    "cpi",
    "cpi_return",
)

# How each kind is spelt at home. A name that fits several is read as the first.
_SPELLINGS = {
    "price": "{subject}",
    **{kind: kind for kind in _KINDS_WITHOUT_TERM},
    **{kind: kind + "_{term}" for kind in _CURVE_KINDS},
    **{kind: kind.replace("credit", "credit_{subject}") + "_{term}" for kind in RATED_KINDS},
    **{kind: "{subject}_" + kind for kind in ASSET_KINDS},
    "column": "{subject}",  # any other column of a set, such as a factor
}
TERM_PATTERN = r"(?P<term>\d+(?:\.\d+)?)"


@dataclass(frozen=True)
class Variable:
    """A quantity that has a value in each scenario at each date."""

    kind: str  # a key of _SPELLINGS
    subject: str = ""  # the asset, the rating, or for the kind "column" the column
    term: float = 0.0  # in years, for a point on a curve
    economy: str = ""  # the currency, which is empty at home

    @property
    def name(self) -> str:
        """Our name for the variable. A foreign currency stands in front, except for an asset."""
        return self.name_with_term(f"{self.term:g}")

    def name_with_term(self, term: str) -> str:
        """Return the name with any text in the place of its term, as in `USD_zcb_TERM`."""
        at_home = _SPELLINGS[self.kind].format(subject=self.subject, term=term)
        return f"{self.economy}_{at_home}" if self.economy and not self.is_asset else at_home

    @property
    def underlying(self) -> str:
        """The model's name for the asset, price index or exchange rate of such a variable."""
        if self.is_asset:
            return self.subject
        return qualified(self.economy, "fx" if self.is_exchange_rate else "cpi")

    @property
    def rates(self) -> str:
        """The model's name for the rates that the variable belongs to, such as `USD.real`."""
        is_real = self.kind in ("real_zcb", "real_spot", "real_short_rate")
        return qualified(self.economy, "real" if is_real else "nominal")

    @property
    def is_asset(self) -> bool:
        """Whether the subject is an asset."""
        return self.kind == "price" or self.kind in ASSET_KINDS

    @property
    def is_rated(self) -> bool:
        """Whether the subject is a credit rating."""
        return self.kind in RATED_KINDS

    @property
    def is_cash(self) -> bool:
        """Whether this is the cash account, its return or its yield."""
        return self.kind in _CASH_KINDS

    @property
    def is_exchange_rate(self) -> bool:
        """Whether this is an exchange rate or its relative change."""
        return self.kind in _EXCHANGE_RATE_KINDS

    @property
    def is_on_risk_free_curve(self) -> bool:
        """Whether this is a bond price, a zero rate or a swap rate of nominal or real rates."""
        return self.kind in _CURVE_KINDS

    @property
    def is_bond_price(self) -> bool:
        """Whether this is the price of a nominal, real or rated zero-coupon bond."""
        return self.kind in ("zcb", "real_zcb", "credit_zcb")

    @property
    def is_zero_rate(self) -> bool:
        """Whether this is the annually compounded zero rate of a nominal, real or rated bond."""
        return self.kind in ("spot", "real_spot", "credit_spot")

    @property
    def is_short_rate(self) -> bool:
        """Whether this is a nominal or real short rate."""
        return self.kind in _SHORT_RATE_KINDS

    @property
    def is_return(self) -> bool:
        """Whether this is the relative change of an index since the date before."""
        return self.kind in ("return", "cash_return", "cpi_return", "fx_return", "credit_return")

    @property
    def starts_at_one(self) -> bool:
        """Whether this is an index that starts at 1, and that another file may start at 100."""
        return self.kind in ("return_index", "home_index", "cash", "cpi", "credit_total_return")

    def seen_from(self, home: str) -> "Variable":
        """Return the variable without its economy if that is `home`, in any letter case."""
        return replace(self, economy="") if self.economy.casefold() == home.casefold() else self


def parse_variable(
    name: str, assets: Collection[str] = (), currencies: Collection[str] = ()
) -> Variable | None:
    """Return the variable that one of our names stands for, or None, as for a factor's column.

    A name can be read in several ways, since an asset may be called `cash`. A reading as one of
    `assets`, in any letter case, comes first. A currency is three capitals or one of `currencies`.
    """
    readings = list(_readings(name, currencies))
    # Any word at all could be the price of an unknown asset.
    others = (reading for reading in readings if reading.kind != "price")
    return reading_as_asset(readings, assets) or next(others, None)


def reading_as_asset(
    readings: Iterable[Variable], assets: Collection[str], spelt: Callable[[str], str] = str
) -> Variable | None:
    """Return the first reading of a label that is about one of `assets`, or None.

    Letter case is ignored, and `spelt` gives an asset's name as the label would write it. The
    result has the name as it stands in `assets`.
    """
    by_spelling = {spelt(asset).casefold(): asset for asset in assets}
    for reading in readings:
        if reading.is_asset and reading.subject in assets:
            return reading
        if reading.is_asset and reading.subject.casefold() in by_spelling:
            return replace(reading, subject=by_spelling[reading.subject.casefold()])
    return None


def other_column(name: str, currencies: Collection[str]) -> Variable:
    """Return the variable of a column that has no kind of its own, such as `USD_nominal_x`."""
    currency, _, at_home = name.partition("_")
    if currency in currencies:
        return Variable("column", at_home, economy=currency)
    return Variable("column", name)


def assets_and_currencies(
    names: Collection[str], assets: Collection[str], currencies: Collection[str]
) -> tuple[set[str], set[str]]:
    """Return these assets and currencies, with those that a file's column names show.

    An asset shows by its total return, and a currency by its exchange rate. An asset may be called
    `hedged_fx`, but it then has a total return too, and so is not taken for an exchange rate.
    """

    def stems(candidates: Iterable[str], ending: str) -> set[str]:
        return {name.removesuffix(ending) for name in candidates if name.endswith(ending)}

    all_assets = {*assets, *stems(names, "_total_return")}
    return all_assets, {*currencies, *stems(set(names) - all_assets, "_fx")}


def _readings(name: str, currencies: Collection[str]) -> Iterator[Variable]:
    """Yield each variable that is spelt as `name`, in the order of `_SPELLINGS`."""
    currency = "|".join(["[A-Z]{3}", *map(re.escape, currencies)])
    for kind, spelling in _SPELLINGS.items():
        if kind == "column":
            continue
        pattern = spelling.format(subject="(?P<subject>.+)", term=TERM_PATTERN)
        if not Variable(kind).is_asset:
            pattern = f"(?:(?P<economy>{currency})_)?{pattern}"
        match = re.fullmatch(pattern, name)
        if not match:
            continue
        fields = match.groupdict("")
        term = float(fields.get("term", 0))
        if term or kind not in RATED_KINDS:  # no rated bond has a term of 0
            yield Variable(kind, fields.get("subject", ""), term, fields.get("economy", ""))


def cash_column(currency: str | None = None) -> str:
    """Return the column of a currency's cash account: `cash` at home, else such as `USD_cash`."""
    return Variable("cash", economy=currency or "").name


def short_rate_column(rates: str) -> str:
    """Return the column of the short rate of the rates `nominal`, `real`, `USD.nominal`, …."""
    return _of_rates("short_rate", rates).name


def bond_column(rates: str, term: float) -> str:
    """Return the column of a zero-coupon bond of these rates, such as `USD_real_zcb_10`."""
    return _of_rates("zcb", rates, term).name


def spot_column(rates: str, term: float) -> str:
    """Return the name of an annually compounded zero rate of these rates, such as `spot_10`."""
    return _of_rates("spot", rates, term).name


def swap_column(rates: str, tenor: int) -> str:
    """Return the column of a par swap rate of nominal rates, such as `USD_swap_7`."""
    currency, _ = split(rates)
    return Variable("swap", term=tenor, economy=currency or "").name


def rated_bond_column(rating: str, term: float) -> str:
    """Return the column of a rated zero-coupon bond, such as `credit_BBB_zcb_5`."""
    return Variable("credit_zcb", rating, term).name


def credit_index_column(rating: str, term: float) -> str:
    """Return the column of an index of rated bonds, such as `credit_BBB_total_return_5`."""
    return Variable("credit_total_return", rating, term).name


def bond_terms(columns: Iterable[str], rates: str) -> list[float]:
    """Return the rising terms of these rates' zero-coupon bonds among some columns."""
    stem = bond_column(rates, 0).removesuffix("0")
    matches = (re.fullmatch(re.escape(stem) + r"([\d.]+)", name) for name in columns)
    return sorted(float(match[1]) for match in matches if match)


def _of_rates(nominal_kind: str, rates: str, term: float = 0.0) -> Variable:
    currency, local_name = split(rates)
    kind = f"real_{nominal_kind}" if local_name == "real" else nominal_kind
    return Variable(kind, term=term, economy=currency or "")
