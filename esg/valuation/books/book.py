"""The book file: the products to value, and how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from esg.errors import InputError, within
from esg.io.files import PathLike, sha256
from esg.io.spec import Number, Origin, Positive, Spec, Switch, as_table, check_keys, read_toml
from esg.models.model import Model
from esg.models.stress import Hold
from esg.valuation.books.lines import groups
from esg.valuation.books.sample_rows import sample_rows
from esg.valuation.product import Product, Rate, redefines
from esg.valuation.products import PRODUCTS

Relative = Annotated[Number, Field(gt=-1, le=1)]


class Bumps(Spec):
    """The `[sensitivities]` table. A size of 0 leaves that sensitivity out."""

    rates: Rate = 0.0001
    key_rates: tuple[Positive, ...] = (2, 5, 10, 20, 30, 50)
    rate_volatility: Relative = 0.01
    equity: Relative = 0.01
    equity_volatility: Annotated[Rate, Field(ge=0)] = 0.01
    fx: Relative = 0.01
    spreads: Rate = 0.0001
    hold: Hold | None = None

    @field_validator("key_rates")
    @classmethod
    def _rising(cls, terms: tuple[float, ...]) -> tuple[float, ...]:
        if list(terms) != sorted(set(terms)):
            raise InputError("the terms must rise")
        return terms


class _BookFile(Spec):
    products: tuple[Any, ...] = Field(min_length=1)
    control_variates: Switch = True
    sensitivities: Bumps | None = None


@dataclass(frozen=True)
class Holding:
    """One `[[products]]` table: a single product, or a portfolio of model points."""

    name: str
    lines: Sequence[Product]
    model_points: str | None = None  # the file that they came from
    parts: tuple[Product, ...] = ()  # figures to report beside it, which are on neither side
    owner: str | None = None  # the product that it came with, for a fund

    def __post_init__(self) -> None:
        if redefines(type(self.lines[0]), "side"):
            return
        names = [self.lines[int(own[0])].name for own in groups(self.lines, "side").values()]
        if len(names) > 1:
            raise InputError(
                f"model points '{names[0]}' and '{names[1]}' differ in side; give the "
                "assets and the liabilities a product each"
            )

    @property
    def side(self) -> str:
        return "liability" if redefines(type(self.lines[0]), "side") else self.lines[0].side

    def curves_read(self, model: Model) -> dict[str, float]:
        """The longest term that any of its lines reads from each of the model's curves."""
        longest: dict[str, float] = {}
        for row in sample_rows(self.lines).tolist():
            for rates, term in self.lines[row].curves_read(model).items():
                longest[rates] = max(term, longest.get(rates, 0.0))
        return longest


@dataclass(frozen=True)
class Book:
    holdings: tuple[Holding, ...]
    control_variates: bool = True
    sensitivities: Bumps | None = None
    file: str = "the book"
    inputs: Mapping[str, str] = field(default_factory=dict)  # file → SHA-256

    @classmethod
    def read(cls, path: PathLike) -> "Book":
        file = Path(path)
        tables = read_toml(file)
        with within(file):
            book = cls.parse(tables, Origin(file.parent, {file.name: sha256(file)}))
        return replace(book, file=str(file))

    @classmethod
    def parse(cls, tables: Mapping[str, Any], origin: Origin | None = None) -> "Book":
        origin = origin or Origin()
        keys = _BookFile.parse(tables)
        holdings: dict[str, Holding] = {}
        for number, table in enumerate(keys.products, 1):
            name = table.get("name") if isinstance(table, Mapping) else None
            with within(f"product '{name}'" if name else f"product {number}"):
                holding = _holding(as_table(table), origin)
                for one in _with_companions(holding):
                    if holdings.setdefault(one.name, one) is not one:
                        raise InputError("the name is a duplicate; give each product its own")
        return cls(
            tuple(holdings.values()),
            keys.control_variates,
            keys.sensitivities,
            inputs=origin.hashes,
        )

    @property
    def has_assets(self) -> bool:
        return any(holding.side == "asset" for holding in self.holdings)

    def after_shock(self, before: Model, after: Model) -> "Book":
        holdings = []
        for holding in self.holdings:
            with within(f"{self.file}: product '{holding.name}'"):
                lines = holding.lines[0].all_after_shock(holding.lines, before, after)
                parts = tuple(part.after_shock(before, after) for part in holding.parts)
            holdings.append(replace(holding, lines=lines, parts=parts))
        return replace(self, holdings=tuple(holdings))


def _with_companions(holding: Holding) -> list[Holding]:
    found = type(holding.lines[0]).companions(holding.name, holding.lines)
    parts = tuple(one for one in found if one.side != "asset")
    assets = [Holding(x.name, (x,), owner=holding.name) for x in found if x.side == "asset"]
    return [replace(holding, parts=parts), *assets]


def _holding(table: dict[str, Any], origin: Origin) -> Holding:
    if "type" not in table:
        raise InputError(f"type is missing; set it to one of {', '.join(PRODUCTS.names())}")
    kind = PRODUCTS[table["type"]]
    check_keys(table, [*kind.model_fields, "model_points"])
    if "model_points" not in table:
        product = kind.parse(table, origin)
        return Holding(product.name, (product,))

    from esg.valuation.books.model_points import read_model_points
    from esg.valuation.books.point_columns import ModelPointFile

    name = Product.parse({key: table[key] for key in ("name", "type") if key in table}).name
    given = table.pop("model_points")
    with within("model_points"):
        file = ModelPointFile.parse({"file": given} if isinstance(given, str) else given)
    return Holding(name, read_model_points(kind, table, file, origin), file.file)
