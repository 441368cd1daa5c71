"""The book file: the products to value, and the sensitivities to compute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from esg.errors import InputError, within
from esg.io.files import PathLike, sha256
from esg.io.spec import Number, Origin, Positive, Spec, Switch, as_table, check_keys
from esg.io.toml import read_toml
from esg.models.model import Model
from esg.models.stress import Hold
from esg.valuation.books.lines import groups
from esg.valuation.books.sample_rows import sample_rows
from esg.valuation.product import Product, Rate, redefines
from esg.valuation.products import PRODUCTS

Relative = Annotated[Number, Field(gt=-1, le=1)]


class Bumps(Spec):
    """The `[sensitivities]` table: the size of each bump. A size of 0 leaves that one out."""

    rates: Rate = Field(
        default=0.0001,
        description="Added to every annual nominal zero rate, at home and then in each foreign "
        "currency.",
    )
    key_rates: tuple[Positive, ...] = Field(
        default=(2, 5, 10, 20, 30, 50),
        description="The terms, in years, of tent-shaped bumps at home that add up to that of "
        "`rates`.",
    )
    rate_volatility: Relative = Field(
        default=0.01,
        description="The relative change in the volatilities of nominal and real rates.",
    )
    equity: Relative = Field(default=0.01, description="The relative change in every asset's spot.")
    equity_volatility: Annotated[Rate, Field(ge=0)] = Field(
        default=0.01,
        description="Added to every asset's volatility. For Heston it is added to √v0, to √θ, and "
        "to the root of the long-run variance with its `variance_jumps`.",
    )
    fx: Relative = Field(
        default=0.01, description="The relative change in each exchange rate in turn."
    )
    spreads: Rate = Field(
        default=0.0001,
        description="Added to every rating's 5-year spread, through its default rate.",
    )
    hold: Hold | None = Field(
        default=None,
        description="Which stays put when a nominal curve moves: breakeven inflation or real "
        "rates. [default: the one that the model file gives, with a warning if it matters]",
    )

    @field_validator("key_rates")
    @classmethod
    def _rising(cls, terms: tuple[float, ...]) -> tuple[float, ...]:
        if list(terms) != sorted(set(terms)):
            raise InputError("the terms must rise")
        return terms


class _BookFile(Spec):
    """The keys at the top of a book file."""

    products: tuple[Any, ...] = Field(
        min_length=1, description="The liabilities and assets, each as a `[[products]]` table."
    )
    control_variates: Switch = Field(
        default=True, description="Whether control variates reduce the sampling error."
    )
    sensitivities: Bumps | None = Field(
        default=None,
        description="The sizes of the bumps. With this table, sensitivities are always computed.",
    )


@dataclass(frozen=True)
class Holding:
    """One `[[products]]` table: a single product, or a portfolio of model points."""

    name: str
    lines: Sequence[Product]  # its model points, or the one product
    model_points: str | None = None  # the file that they came from
    parts: tuple[Product, ...] = ()  # figures to report beside it, which are on neither side
    owner: str | None = None  # for a fund, the name of the product that it backs

    def __post_init__(self) -> None:
        if redefines(type(self.lines[0]), "side"):
            return
        by_side = groups(self.lines, "side")
        names = [self.lines[int(positions[0])].name for positions in by_side.values()]
        if len(names) > 1:
            raise InputError(
                f"model points '{names[0]}' and '{names[1]}' differ in side; give the "
                "assets and the liabilities a product each"
            )

    @property
    def side(self) -> str:
        """Its side of the balance sheet, "liability" or "asset"."""
        return "liability" if redefines(type(self.lines[0]), "side") else self.lines[0].side

    def curves_read(self, model: Model) -> dict[str, float]:
        """Return the longest term that any of its lines reads from each of the model's curves."""
        longest: dict[str, float] = {}
        for row in sample_rows(self.lines).tolist():
            for rates, term in self.lines[row].curves_read(model).items():
                longest[rates] = max(term, longest.get(rates, 0.0))
        return longest


@dataclass(frozen=True)
class Book:
    """A checked book of products, with the hash of each file that it was read from."""

    holdings: tuple[Holding, ...]
    control_variates: bool = True
    sensitivities: Bumps | None = None
    file: str = "the book"
    inputs: Mapping[str, str] = field(default_factory=dict)  # file → SHA-256

    @classmethod
    def read(cls, path: PathLike) -> "Book":
        """Return the book in a TOML file. Other files are found relative to that one."""
        file = Path(path)
        tables = read_toml(file)
        with within(file):
            book = cls.parse(tables, Origin(file.parent, {file.name: sha256(file)}))
        return replace(book, file=str(file))

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin | None = None) -> "Book":
        """Return the book that these tables describe, and refuse it at its first fault."""
        origin = origin or Origin()
        keys = _BookFile.parse(tables)
        holdings: dict[str, Holding] = {}
        for number, table in enumerate(keys.products, 1):
            name = table.get("name") if isinstance(table, Mapping) else None
            with within(f"product '{name}'" if name else f"product {number}"):
                holding = _holding(as_table(table), origin)
                for member in _with_companions(holding):
                    if member.name in holdings:
                        raise InputError("the name is a duplicate; give each product its own")
                    holdings[member.name] = member
        return cls(
            tuple(holdings.values()),
            keys.control_variates,
            keys.sensitivities,
            inputs=origin.hashes,
        )

    @property
    def has_assets(self) -> bool:
        """Whether any product is an asset, which makes the book a balance sheet."""
        return any(holding.side == "asset" for holding in self.holdings)

    def after_shock(self, before: Model, after: Model) -> "Book":
        """Return the book once the market has jumped, which moves the assets that it holds."""
        holdings = []
        for holding in self.holdings:
            with within(f"{self.file}: product '{holding.name}'"):
                lines = holding.lines[0].all_after_shock(holding.lines, before, after)
                parts = tuple(part.after_shock(before, after) for part in holding.parts)
            holdings.append(replace(holding, lines=lines, parts=parts))
        return replace(self, holdings=tuple(holdings))


def _with_companions(holding: Holding) -> list[Holding]:
    """Return a holding with its parts, and then any assets that back it."""
    companions = type(holding.lines[0]).companions(holding.name, holding.lines)
    parts = tuple(part for part in companions if part.side != "asset")
    assets = [
        Holding(asset.name, (asset,), owner=holding.name)
        for asset in companions
        if asset.side == "asset"
    ]
    return [replace(holding, parts=parts), *assets]


def _holding(table: dict[str, Any], origin: Origin) -> Holding:
    """Return the holding that one `[[products]]` table describes."""
    if "type" not in table:
        raise InputError(f"type is missing; set it to one of {', '.join(PRODUCTS.names())}")
    kind = PRODUCTS[table["type"]]
    check_keys(table, [*kind.model_fields, "model_points"])
    if "model_points" not in table:
        product = kind.parse(table, origin)
        return Holding(product.name, (product,))

    # The readers of tables are imported only for a book that needs them.
    from esg.valuation.books.model_points import read_model_points
    from esg.valuation.books.point_columns import ModelPointFile

    name = Product.parse({key: table[key] for key in ("name", "type") if key in table}).name
    given = table.pop("model_points")
    with within("model_points"):
        file = ModelPointFile.parse({"file": given} if isinstance(given, str) else given)
    return Holding(name, read_model_points(kind, table, file, origin), file.file)
