"""The market module of the Solvency II standard formula, on common random numbers."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from esg.capital.result import Capital
from esg.capital.rules import DIRECTIONS, MODULES, AssetClass, Rules
from esg.capital.spread import after_spread_shock
from esg.capital.states import parts_read
from esg.capital.tail import Figure
from esg.errors import EsgWarning, InputError, unknown, warn, within
from esg.models import stress
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.simulation import Simulation, moved
from esg.scenarios.workers import Workers
from esg.valuation.book import Book
from esg.valuation.estimator import Estimate
from esg.valuation.forward import intrinsic_values
from esg.valuation.products.fixed import AssetHolding
from esg.valuation.results import Valuation
from esg.valuation.valuer import value_book


@dataclass(frozen=True)
class Shock:
    module: str
    key: str  # among its module's shocks: a direction, a class, or a currency
    name: str
    model: Model
    book: Book


@dataclass(frozen=True)
class Outcome:
    shock: Shock
    loss: Estimate  # in own funds
    changes: dict[str, float]  # in the value of each product
    assets: float
    liabilities: float


@dataclass(frozen=True, repr=False)
class StandardFormula(Capital):
    method: ClassVar[str] = "standard-formula"

    rules: Rules
    classes: Mapping[str, AssetClass]
    charges: dict[str, Estimate]  # by module
    direction: str  # the rate shock that is the worse
    outcomes: list[Outcome]
    not_reached: list[str]  # products with credit risk that the spread module could not shock
    held: str | None  # what stays put beside the nominal rates, if the book reads real ones

    @property
    def modules(self) -> dict[str, float]:
        return {name: one.value for name, one in self.charges.items()}

    @property
    def diversification(self) -> float:
        return self.scr - sum(self.modules.values())

    @property
    def contributions(self) -> dict[str, float]:
        """Euler's shares, which add up to the capital."""
        sizes = np.array(list(self.modules.values()))
        shares = sizes * (self.rules.correlations[self.direction] @ sizes) / (self.scr or 1.0)
        return dict(zip(MODULES, shares.tolist(), strict=True))

    def details(self) -> dict[str, Any]:
        shocks = [
            {
                "module": one.shock.module,
                "name": one.shock.name,
                "loss": one.loss.value,
                "standard_error": one.loss.standard_error,
                "changes": one.changes,
            }
            for one in self.outcomes
        ]
        return {
            "rules": self.rules.edition,
            "modules": self.modules,
            "module_standard_errors": {k: one.standard_error for k, one in self.charges.items()},
            "interest_direction": self.direction,
            "diversification": self.diversification,
            "contributions": self.contributions,
            "shocks": shocks,
            "not_reached": self.not_reached,
            "scenarios": self.valuation.run.scenarios,
        }

    def parts(self) -> list[tuple[str, Figure]]:
        return [(name, Figure(one.value, one.standard_error)) for name, one in self.charges.items()]


def check_classes(model: Model, classes: Mapping[str, AssetClass]) -> None:
    for name in classes:
        if name not in model.assets:
            raise InputError(f"classes: {unknown('asset', name, model.assets)}")
    if missing := [name for name in model.assets if name not in classes]:
        raise InputError(
            f"classes: the asset{'s' * (len(missing) > 1)} {', '.join(missing)} "
            f"{'have' if len(missing) > 1 else 'has'} no class; give each of the model's assets "
            f'one of type-1, type-2 and property, as in classes = {{ {missing[0]} = "type-1" }}'
        )


def _moves(
    model: Model, rules: Rules, classes: Mapping[str, AssetClass], curves: Sequence[str | None]
) -> list[tuple[str, str, str, Model]]:
    found = []
    for way in DIRECTIONS:
        shocked = model
        for currency in curves:
            with within(f"[{stress.table_of(model, qualified(currency, 'nominal'))}]"):
                shocked = stress.move_curve(shocked, rules.rates[way], currency)
        found.append(("interest", way, f"Rates {way}", shocked))
    for kind in ("type-1", "type-2", "property"):
        if names := [name for name in model.assets if classes[name] == kind]:
            module, fall = "property" if kind == "property" else "equity", rules.fall(kind)
            label = "Property" if kind == "property" else f"Type {kind[-1]} equity"
            shocked = stress.scale_spots(model, 1 - fall, names)
            found.append((module, kind, f"{label} −{100 * fall:g}%", shocked))
    for currency in model.economies:
        for sign, size in (("+", rules.tables.currency), ("−", -rules.tables.currency)):
            shocked = stress.scale_spots(model, 1 + size, [f"{currency}.fx"])
            found.append(("currency", currency, f"{currency} {sign}{100 * abs(size):g}%", shocked))
    return found


def _curves(book: Book, sample: Paths) -> tuple[list[str | None], list[str | None]]:
    """The currencies whose rates the book depends on, and those whose real rates it does."""
    read = {"nominal"}
    for holding in book.holdings:
        if not isinstance(holding.lines[0], AssetHolding):  # worth its amount at any rates
            read |= parts_read(holding.lines, sample)
    every = [None, *sample.model.economies]
    real = [one for one in every if qualified(one, "real") in read]
    return [one for one in every if qualified(one, "nominal") in read], real


def _held(model: Model, linked: Sequence[str | None], hold: stress.Hold | None) -> str | None:
    if not linked:
        return None
    given = {"breakeven" if model.economy(one).breakeven else "real" for one in linked}
    words = {"breakeven": "breakeven inflation", "real": "real rates"}
    held = " or ".join(words[one] for one in sorted([hold] if hold else given))
    if hold is None:
        warn(
            f"the rate shocks hold {held}, since the model file gives that; say which is meant "
            'with hold = "breakeven" or hold = "real" in the job'
        )
    return held


def standard_formula(
    book: Book,
    source: Simulation,
    rules: Rules,
    classes: Mapping[str, AssetClass],
    hold: stress.Hold | None,
    workers: Workers,
) -> StandardFormula:
    run, model = source.run, source.model
    intrinsic_values(book, run, model)
    sample = source.engine.simulate(range(16))
    curves, linked = _curves(book, sample)
    held = _held(model, linked, hold)
    shocks = [
        Shock(*move, book.after_shock(model, move[-1]))
        for move in _moves(stress.holding(model, hold), rules, classes, curves)
    ]
    missed: list[str] = []
    if model.credit:
        wider, missed = after_spread_shock(book, sample, rules)
        shocks.append(Shock("spread", "", "Spreads widen", model, wider))
    for name in missed:
        warn(f"product '{name}' depends on credit, and the spread module cannot reach it")
    shocks.sort(key=lambda one: MODULES.index(one.module))

    base = value_book(book, source, workers, "Balance sheet")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EsgWarning)  # the base has given them already
        outcomes = list(map(partial(_outcome, base, source, workers), shocks))
    charges, direction = _charges(outcomes, rules)
    scr = aggregate(list(charges.values()), rules.correlations[direction])
    _warn_of_doubts(scr, charges, outcomes, rules, direction)
    found = rules, classes, charges, direction, outcomes, missed, held
    return StandardFormula(base, scr.value, scr.standard_error, *found)


def _outcome(base: Valuation, source: Simulation, workers: Workers, shock: Shock) -> Outcome:
    after = value_book(shock.book, moved(source, shock.model, workers), workers, shock.name)
    return Outcome(
        shock,
        base.own_funds.estimate - after.own_funds.estimate,
        {one.name: after[one.name].value - one.value for one in base.products},
        after.assets.value - base.assets.value,
        after.total.value - base.total.value,
    )


def _times(estimate: Estimate, factor: float) -> Estimate:
    parts = estimate.value * factor + 0.0, estimate.residuals * factor  # never −0
    return Estimate(*parts, estimate.freedom, estimate.gap * factor)


def aggregate(charges: Sequence[Estimate], correlation: Array) -> Estimate:
    """√(cᵀ R c). It is homogeneous, so its slopes give both its value and its error."""
    sizes = np.array([one.value for one in charges])
    total = math.sqrt(max(float(sizes @ correlation @ sizes), 0.0))
    slopes = correlation @ sizes / (total or 1.0)
    parts = [_times(one, slope) for one, slope in zip(charges, slopes.tolist(), strict=True)]
    return sum(parts[1:], parts[0])


def _charges(outcomes: Sequence[Outcome], rules: Rules) -> tuple[dict[str, Estimate], str]:
    nothing = _times(outcomes[0].loss, 0.0)

    def worst(module: str, key: str | None = None) -> Estimate:
        own = [x.loss for x in outcomes if x.shock.module == module and key in (None, x.shock.key)]
        return max([nothing, *own], key=lambda loss: loss.value)

    between = rules.tables.between_types
    types = [worst("equity", "type-1"), worst("equity", "type-2")]
    currencies = dict.fromkeys(x.shock.key for x in outcomes if x.shock.module == "currency")
    charges = {name: worst(name) for name in MODULES} | {
        "equity": aggregate(types, np.array([[1, between], [between, 1]])),
        "currency": sum((worst("currency", name) for name in currencies), nothing),
    }
    up, down = (worst("interest", way).value for way in DIRECTIONS)
    return charges, "up" if up > down else "down"


def _warn_of_doubts(
    scr: Estimate, charges: dict[str, Estimate], outcomes: list[Outcome], rules: Rules, way: str
) -> None:
    gap = outcomes[0].loss - outcomes[1].loss
    if abs(gap.value) < 2 * gap.standard_error:
        other = aggregate(
            list(charges.values()), rules.correlations["down" if way == "up" else "up"]
        )
        if abs(other.value - scr.value) > scr.standard_error:
            warn(
                "the two rate shocks cost the same within their noise, and the other's "
                f"correlations would give a capital of {other.value:,.6g}; use more scenarios"
            )
