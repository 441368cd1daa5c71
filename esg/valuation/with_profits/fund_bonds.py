"""The bonds that a with-profits fund holds today: their keys, their file and their market values.

They are valued, and keep their spread under shocks, just as the product `bond` does.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, warn
from esg.io.spec import NonNegative, Origin, Spec
from esg.io.tables.cells import PERIOD
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import TableFile
from esg.market.curves.keys import DateKey, UnitKey
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.options.tables import TermUnit
from esg.valuation.books.bond_quotes import set_aside_dirty_prices, settle_quotes
from esg.valuation.books.maturities import years_to
from esg.valuation.books.newer_columns import read_or_leave_out
from esg.valuation.books.point_columns import prices_per_hundred
from esg.valuation.pricing.assets import moves_with_credit
from esg.valuation.pricing.bonds import BondFlows, dirty_values
from esg.valuation.pricing.funds import SpreadLoss
from esg.valuation.product import Rate, Time
from esg.valuation.products.fixed import Price


class FundBond(Spec):
    """A bond with yearly coupons, counted back from maturity. Only a rated one can default."""

    notional: NonNegative = Field(description="The amount that is repaid at maturity.")
    coupon: Rate = Field(description="The yearly coupon, as a share of the notional.")
    maturity: Time = Field(
        description="The years to redemption. Coupon dates are counted back from it."
    )
    rating: str | None = Field(
        default=None,
        description="One of the model's credit ratings. Without it, the bond cannot default.",
    )
    book_value: NonNegative | None = Field(
        default=None,
        description="Without accrued interest. It moves in a straight line to the redemption. "
        "[default: the notional]",
    )
    market_value: NonNegative | None = Field(
        default=None,
        description="Of the whole notional, with accrued interest. [default: its value on the "
        "market's curve]",
    )
    price: Price | None = Field(
        default=None, description="The clean price per 100 of notional, in place of `market_value`."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.market_value is not None and self.price is not None:
            raise InputError("give market_value or price, not both")
        if self.market_value is not None and (self.market_value == 0) != (self.notional == 0):
            raise InputError("only one of notional and market_value is 0; correct it")
        return self

    @property
    def is_quoted(self) -> bool:
        """Whether it has a market value or a price of its own."""
        return self.market_value is not None or self.price is not None


class _InFile(FundBond):
    """A bond from a file. A currency there is only for the record: all are in the fund's."""

    currency: str | None = None


class _RatedInFile(_InFile):
    """A bond whose rating is from a file, which may list ratings just for the record."""


def warn_of_currencies(bonds: Sequence[FundBond], model: Model, currency: str | None) -> None:
    """Warn if the fund's bond file names another currency than the one that it is valued in."""
    of_fund = currency or model.currency
    named = {bond.currency.upper() for bond in bonds if isinstance(bond, _InFile) and bond.currency}
    if others := sorted(named - {(of_fund or "").upper()}):
        warn(
            f"the fund's bond file has bonds in {listing(others)}, but all are valued as if they "
            f"were in the fund's currency, {of_fund or 'which the model does not name'}: on its "
            "curve, unconverted and without currency risk; if the whole fund is in one currency, "
            "set that as the product's currency; if the amounts are converted and hedged, set "
            f"{setting('ignore', ['currency'])} beside the file"
        )


class UnusedRatings(NamedTuple):
    """Why the ratings in a bond file are not used, and how to have them used."""

    reason: str
    hint: str


def unused_ratings(
    bonds: Sequence[FundBond], model: Model, currency: str | None
) -> UnusedRatings | None:
    """Return why a model cannot use the ratings in a fund's bond file, or None if it can.

    A stored book whose file has such ratings must still open. They are then all left out.
    """
    ratings = [bond.rating for bond in bonds if isinstance(bond, _RatedInFile) and bond.notional]
    if not ratings:
        return None
    if model.credit is None:
        return UnusedRatings("the model has no credit ratings", "add a [credit] table to the model")
    known = model.credit.ratings
    if unknown := [str(rating) for rating in dict.fromkeys(ratings) if rating not in known]:
        return UnusedRatings(
            f"the model's [credit] does not know {listing(unknown)}",
            f"write one of {listing(known, len(known))} in each row of the column 'rating', or a "
            "blank for a bond that cannot default",
        )
    if moves_with_credit(model, currency):
        return UnusedRatings(
            f"{currency}'s rates or exchange rate are correlated with credit",
            "remove that correlation",
        )
    return None


def ratings_on(bonds: Sequence[FundBond], model: Model, currency: str | None) -> list[str | None]:
    """Return the rating by which each bond defaults on a model, or None for one that cannot."""
    if unused_ratings(bonds, model, currency) is None:
        return [bond.rating for bond in bonds]
    return [None if isinstance(bond, _RatedInFile) else bond.rating for bond in bonds]


class _BondFile(TableFile):
    unit: UnitKey | None = Field(default=None, description="The unit of the coupons.")
    term_unit: TermUnit | None = Field(default=None, description="The unit of the maturities.")
    date: DateKey | None = Field(
        default=None, description="The valuation date, for maturities that are dates."
    )


def _read(file: _BondFile, origin: Origin) -> list[FundBond]:
    """Return a bond for each row of a file."""
    table = file.read(origin, expect=FundBond.model_fields)
    columns = ColumnLookup(table, file)
    maturities = columns.need("maturity", "term", "maturity_date", known=PERIOD)
    figures = {
        "notional": columns.need("notional", "nominal").numbers(),
        "coupon": columns.need("coupon").rates(file.unit),
        "maturity": years_to(maturities, file.term_unit, file.date),
    }
    if column := columns.optional("book_value"):
        figures["book_value"] = column.numbers()
    columns.take("name", "id", "isin")
    # Without book values, any other column of numbers may hold them, and so is asked about.
    strict = "book_value" not in figures
    counts = read_or_leave_out(columns, "count", partial(_counts, columns))
    _add_quotes(figures, columns, strict)
    if counts is not None:
        for key in figures.keys() & {"notional", "book_value", "market_value"}:
            figures[key] = figures[key] * counts
    cells: dict[str, list[Any]] = {
        key: [None if math.isnan(figure) else figure for figure in values.tolist()]
        for key, values in figures.items()
    }
    is_confirmed = columns.is_mapped("rating")
    if ratings := read_or_leave_out(columns, "rating", partial(_texts, columns, "rating")):
        cells["rating"] = ratings
    if currencies := read_or_leave_out(columns, "currency", partial(_texts, columns, "currency")):
        cells["currency"] = currencies
    columns.finish(strict=strict)
    bonds: list[FundBond] = []
    for position, row in enumerate(zip(*cells.values(), strict=True)):
        try:
            keys = {key: cell for key, cell in zip(cells, row, strict=True) if cell is not None}
            kind = _InFile if "currency" in keys else FundBond
            if "rating" in keys and not is_confirmed:
                kind = _RatedInFile
            bonds.append(kind.parse(keys))
        except InputError as error:
            raise table.error(position, str(error)) from None
    return bonds


def _texts(columns: ColumnLookup, key: str) -> list[str | None]:
    """Return each row's text for a key, with None for a blank, or nothing without its column."""
    column = columns.optional(key, insist=False)
    return [] if column is None else [text or None for text in column.texts()]


def _counts(columns: ColumnLookup) -> Array | None:
    """Return how many bonds each row stands for, or None without a column for that."""
    column = columns.optional("count", insist=False)
    if column is None:
        return None
    counts = column.numbers(blank=1.0)
    column.refuse(counts < 0, "a count cannot be negative")
    if (counts != 1).any() and not columns.is_confirmed(column):
        handle = columns.table.handle(column)
        warn(
            f"{column.file}: the column '{column.name:.60}' counts {counts.sum():,.10g} bonds, and "
            "each row's notional, book value and market value are multiplied by its count; to "
            f"confirm that, set {setting('columns', {'count': handle})}, and if the amounts are "
            f"totals already, {setting('ignore', [handle])}"
        )
    return counts


def _add_quotes(figures: dict[str, Array], columns: ColumnLookup, strict: bool) -> None:
    """Add a file's market values and prices to its figures, as far as they are used.

    A `strict` file never could hold numbers that were not used, so faults in those are errors.
    """
    set_aside_dirty_prices(columns)
    insist = strict and any(column.is_numeric() for column in columns.unclaimed)
    droppable: dict[str, Column] = {}

    def add(key: str, *other_names: str) -> None:
        column = columns.optional(key, *other_names, insist=insist)
        if column is None:
            return
        is_price = key == "price"
        figures[key] = prices_per_hundred(column) if is_price else column.numbers(blank=math.nan)
        if not strict and not columns.is_confirmed(column):
            droppable[key] = column

    for names in (("market_value",), ("price", "clean_price")):
        if strict and _holds_numbers(columns, names):
            add(*names)
        else:
            read_or_leave_out(columns, names[0], partial(add, *names))
    settle_quotes(figures, figures["notional"], columns, droppable)


def _holds_numbers(columns: ColumnLookup, names: Sequence[str]) -> bool:
    """Return whether an unclaimed column of numbers goes by one of these names."""
    numeric = [column for column in columns.unclaimed if column.is_numeric()]
    return columns.table.find(*names, among=numeric) is not None


def _resolve(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, Mapping) and "file" in value:
        return _read(_BondFile.parse(value), Origin.of(info))
    return value


FundBondsField = Annotated[tuple[FundBond, ...], BeforeValidator(_resolve)]


class RatingClass(NamedTuple):
    """The bonds of one rating, as arrays by bond."""

    rating: str | None
    positions: Integers  # among all the fund's bonds
    notionals: Array
    coupons: Array
    maturities: Array
    book_values: Array
    given_values: Array  # market values with accrued interest, and NaN where none is given
    flows: BondFlows

    def payment_values(self, model: Model, currency: str | None) -> Array:
        """Return today's market value of each payment."""
        if self.rating and model.credit is None:
            raise InputError(
                f"a bond is rated {self.rating}, and the model has no credit ratings; add a "
                "[credit] table, or for bonds that cannot default, remove the ratings"
            )
        values = self.flows.values(model, self.rating, currency, self.given_values)
        # A spread shock can take all of a bond's value, which no finite spread does.
        return np.where(self.given_values[self.flows.owners] == 0, 0.0, values)


def by_rating(
    bonds: Sequence[FundBond], model: Model, currency: str | None
) -> Iterator[RatingClass]:
    """Yield the bonds of each rating on a model. Those without a notional are left out."""
    members: dict[str | None, list[int]] = {}
    for position, rating in enumerate(ratings_on(bonds, model, currency)):
        if bonds[position].notional:
            members.setdefault(rating, []).append(position)
    for rating, positions in members.items():
        rows = [
            (
                bond.notional,
                bond.coupon,
                bond.maturity,
                bond.book_value,
                bond.market_value,
                bond.price,
            )
            for bond in map(bonds.__getitem__, positions)
        ]
        notional, coupon, maturity, book_value, market_value, price = np.array(rows, float).T
        yield RatingClass(
            rating=rating,
            positions=np.array(positions),
            notionals=notional,
            coupons=coupon,
            maturities=maturity,
            book_values=np.array(np.where(np.isnan(book_value), notional, book_value), float),
            given_values=dirty_values(notional, coupon, maturity, market_value, price),
            flows=BondFlows.of(notional, coupon, maturity),
        )


def market_values(bonds: Sequence[FundBond], model: Model, currency: str | None) -> Array:
    """Return each bond's market value today, with accrued interest."""
    values = np.zeros(len(bonds))
    for rated in by_rating(bonds, model, currency):
        values[rated.positions] = rated.flows.by_bond(rated.payment_values(model, currency))
    return values


def repriced(
    bonds: Sequence[FundBond], before: Model, after: Model, currency: str | None
) -> tuple[FundBond, ...]:
    """Return the bonds once the market has moved, each at the same spread."""
    values = np.full(len(bonds), np.nan)
    for rated in by_rating(bonds, before, currency):
        moved = rated.flows.repriced(before, after, rated.rating, currency, rated.given_values)
        values[rated.positions] = moved
    return _at_market_values(bonds, values)


def after_spread_shock(
    bonds: Sequence[FundBond], model: Model, loss: SpreadLoss, currency: str | None
) -> tuple[FundBond, ...]:
    """Return the bonds once each has lost its share of its market value."""
    values = market_values(bonds, model, currency)
    losses = np.zeros(len(bonds))
    for rated in by_rating(bonds, model, currency):
        durations = rated.flows.modified_durations(values[rated.positions])
        losses[rated.positions] = [loss(rated.rating, years) for years in durations.tolist()]
    return _at_market_values(bonds, np.where(losses > 0, values * (1 - losses), np.nan))


def _at_market_values(bonds: Sequence[FundBond], values: Array) -> tuple[FundBond, ...]:
    """Return the bonds with new market values. One whose value is NaN stays as it is."""
    return tuple(
        bond
        if math.isnan(value)
        else bond.model_copy(update={"market_value": value, "price": None})
        for bond, value in zip(bonds, values.tolist(), strict=True)
    )
