"""Which tables each page of the reference of keys has, and the class that declares each.

A key's meaning stands with its declaration, in `Field(description=…)` or in its `Option`. Only the
few keys that no class declares are described here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from esg.batch import stresses
from esg.batch.job import _BatchKeys
from esg.capital.job import _CapitalKeys
from esg.capital.standard_formula import rules
from esg.formats.described.description import Description, Entry
from esg.formats.writing.options import ExportOptions
from esg.io.tables.table import TableFile
from esg.market import ratings
from esg.market.curves import convergence, parametric, shocks, shocks_2027, smith_wilson
from esg.market.curves.curve import Curve
from esg.market.curves.definition import CurveDefinition
from esg.market.mortality import tables as life_tables
from esg.market.mortality.by_age import MortalityFile
from esg.models import views
from esg.models.correlation import CorrelationTable
from esg.models.credit import transitions
from esg.models.credit.jlt import Credit
from esg.models.economy import INDEX_MODELS, RATE_MODELS
from esg.models.indices import heston, jumps
from esg.models.indices.base import IndexModel, Yields
from esg.models.rates.base import RateModel
from esg.models.scale import Scale
from esg.registry import Registry
from esg.scenarios.run import Run
from esg.simulation.schemes import SCHEMES
from esg.validation.real_world.criteria_file import CriteriaFile
from esg.valuation.annuities import terms as annuities
from esg.valuation.books.book import Bumps, _BookFile
from esg.valuation.books.point_columns import ModelPointFile
from esg.valuation.books.schedule import _ScheduleFile
from esg.valuation.pricing.decrements import LapseLaw, MoneynessLaw
from esg.valuation.product import Product
from esg.valuation.products import PRODUCTS
from esg.valuation.with_profits import fund, fund_bonds


@dataclass(frozen=True)
class Table:
    """One table of a user's file, as a section of the reference."""

    title: str
    spec: type | None
    level: int = 2  # of its heading
    shared: bool = False  # whether the tables that inherit its keys refer to it for them
    hidden: tuple[str, ...] = ()  # the fields that users do not write
    # What a key takes, where it is converted before its type is checked. [Title] links to a table.
    takes: Mapping[str, str] = field(default_factory=dict)
    undeclared: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # takes, and meaning


# The tables that users write for these classes, which hold what was read from them.
WRITTEN_AS = {
    Curve: "[Curve]",
    transitions.Transitions: "[Transition file] or [Transition matrix]",
    life_tables.LifeTable: "[Mortality file] or [Life table]",
}


def _built_in(registry: Registry) -> list[str]:
    """Return a registry's names, without those of any plug-ins that happen to be installed."""
    return list(registry._built_in)


def _each(registry: Registry, chosen_by: str) -> list[Table]:
    """Return a table for each class in a registry, without the key that chooses the class."""
    return [
        Table(f"`{name}`", registry[name], 3, hidden=(chosen_by,)) for name in _built_in(registry)
    ]


def _scheme_options() -> list[Table]:
    """Return a table for each set of options, under the names of the schemes that have it."""
    schemes: dict[type, list[str]] = {}
    for name in _built_in(SCHEMES):
        if SCHEMES[name].Options.model_fields:
            schemes.setdefault(SCHEMES[name].Options, []).append(f"`{name}`")
    return [Table(f"Options of {', '.join(names)}", spec) for spec, names in schemes.items()]


def _one_of(registry: Registry) -> str:
    return ", ".join(f"[`{name}`]" for name in _built_in(registry))


MODEL_FILE = {
    "nominal": ("[Rates]", "The nominal interest rates. This is the only table that is required."),
    "real": ("[Rates]", "The real interest rates."),
    "inflation": ("[Index]", "The price index. It needs `real`."),
    "assets": ("[Index] by name", "Equities, property and other assets, as `[assets.NAME]`."),
    "correlation": ("[Correlation]", "The correlations between the components' drivers."),
    "currency": ("text", "The name of the home currency."),
    "economies": (
        "tables by currency",
        "Each foreign economy's `nominal`, `real` and `inflation`, and its exchange rate `fx`: an "
        "index whose `spot` is the home currency for one unit.",
    ),
    "credit": ("[Credit]", "Ratings, defaults and credit spreads."),
    "real_world": ("[Real-world views]", 'The views of a run with `measure = "real-world"`.'),
}
_BREAKEVEN = ("[Curve]", "In `real` only, in place of `curve`: the breakeven inflation rates.")
_MODEL_POINTS = ("path or [Model-point file]", "A table with a row of keys for each model point.")
_SHOCK = "name, number, [Curve shock] or [Prescribed shock]"

PAGES: dict[str, list[Table]] = {
    "model": [
        Table("Tables", None, undeclared=MODEL_FILE),
        Table(
            "Rates",
            RateModel,
            shared=True,
            takes={"model": _one_of(RATE_MODELS)},
            undeclared={"breakeven": _BREAKEVEN},
        ),
        *_each(RATE_MODELS, "model"),
        Table("Index", IndexModel, shared=True, takes={"model": _one_of(INDEX_MODELS)}),
        *_each(INDEX_MODELS, "model"),
        Table("Dividend yields", Yields, 3),
        Table("Jumps", jumps.Jumps, 3),
        Table("Variance jumps", jumps.VarianceJumps, 3),
        Table("Parameter change", heston.Change, 3),
        Table("Volatility scale", Scale),
        Table("Correlation", CorrelationTable, hidden=("requested",)),
        Table("Credit", Credit),
        Table("Transition file", ratings.TransitionFile, 3),
        Table("Transition matrix", transitions._Inline, 3),
        Table("Real-world views", views.Views),
        Table("Foreign views", views.EconomyViews, 3),
        Table("Rate target", views.RateTarget, 3),
        Table("Inflation target", views.InflationTarget, 3),
        Table("Spread target", views.SpreadTarget, 3),
    ],
    "curve": [
        Table(
            "Curve",
            CurveDefinition,
            takes={"illiquidity_premium": "number, or table by term"},
            hidden=("column",),
            undeclared={
                "column": ("text, or whole number", "The column of values, by header or position.")
            },
        ),
        Table("Smith-Wilson", smith_wilson.SmithWilson),
        Table("Convergence", convergence.Convergence),
        Table("Nelson-Siegel", parametric.NelsonSiegel),
        Table("Svensson", parametric.Svensson),
    ],
    "run": [Table("Run", Run, takes={"scheme_options": "table"}), *_scheme_options()],
    "book": [
        Table("Book", _BookFile, takes={"products": "list of [Product]"}),
        Table("Sensitivities", Bumps),
        Table(
            "Product",
            Product,
            shared=True,
            takes={"type": _one_of(PRODUCTS)},
            undeclared={"model_points": _MODEL_POINTS},
        ),
        *_each(PRODUCTS, "type"),
        Table("Fund", fund.Fund, takes={"bonds": "list of [Fund bond], or [Bond file]"}),
        Table("Fund bond", fund_bonds.FundBond, 3),
        Table("Bond file", fund_bonds._BondFile, 3),
        Table("Fund holding", fund.FundHolding, 3),
        Table("Guarantee", annuities.Guarantee, shared=True),
        Table("Withdrawal guarantee", annuities.Withdrawal, 3),
        Table("Income guarantee", annuities.Income, 3),
        Table("Lapses by rate gap", LapseLaw),
        Table("Lapses by moneyness", MoneynessLaw),
        Table("Mortality file", MortalityFile),
        Table("Life table", life_tables.LifeTable, 3),
        Table("Select rates", life_tables.SelectRates, 3),
        Table("Tables by sex", life_tables.TablesBySex, 3),
        Table("Model-point file", ModelPointFile),
        Table("Schedule file", _ScheduleFile),
    ],
    "job": [
        Table("Batch job", _BatchKeys, takes={"stresses": "list of [Stress]"}),
        Table("Export", ExportOptions, 3),
        Table(
            "Stress",
            stresses.Stress,
            3,
            takes={"curve": _SHOCK, "curves": f"{_SHOCK}, by currency", "set": "table"},
        ),
        Table(
            "Curve shock",
            shocks.RateShock,
            3,
            undeclared={"file": ("path", "A table of the shock by term: see [Curve-shock file].")},
        ),
        Table("Curve-shock file", shocks._RateShockFile, 3),
        Table(
            "Prescribed shock",
            stresses.NamedShock,
            3,
            takes={
                "shock": ", ".join(f'`"{name}"`' for name in shocks.NAMED),
                "file": "path: see [Shock file of 2027]",
                "ufr_move": "see [Shock parameters of 2027]",
                "floor": "see [Shock parameters of 2027]",
            },
        ),
        Table("Shock parameters of 2027", shocks_2027.ShockParameters, 3),
        Table("Shock file of 2027", shocks_2027.ShockFile, 3),
        Table("Equity shock", stresses.EquityShock, 3),
        Table("Spread shock", stresses.SpreadShock, 3),
        Table(
            "Capital job",
            _CapitalKeys,
            takes={"steps": "steps by rating", "without_rating": "step, or steps by product"},
        ),
        Table(
            "Standard-formula tables",
            rules.Tables,
            3,
            takes={
                "interest": "[Shock parameters of 2027] and [Shock file of 2027]",
                "spread": "[Spread-charge file]",
                "correlation_up": "[Table file]",
                "correlation_down": "[Table file]",
            },
        ),
        Table("Spread-charge file", rules._SpreadFile, 3),
    ],
    "table": [
        Table("Table file", TableFile, shared=True),
        Table("Criteria file", CriteriaFile),
        Table("Layout description", Description),
        Table("Described variable", Entry, 3),
    ],
}
