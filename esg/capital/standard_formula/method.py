"""The market module of the Solvency II standard formula, on common random numbers.

Each prescribed shock strikes today, and the book is valued again on the random numbers of the base.
The loss in own funds then has little noise, and a standard error of its own. `shocks` and `spread`
make the shocks, and `charges` adds up their losses.

A net loss lets future discretionary benefits respond to a shock, and a gross one leaves their value
as it was. The rate charge has two readings: "together" shocks all currencies' curves at once, so
that gains offset losses, and "each" adds up the losses on each curve alone. Both are worked out. A
short hedge has under a year to run, and only that share of its gain counts.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

from esg.capital.pooling import pooled
from esg.capital.standard_formula.charges import MarketRisk, Outcome, aggregate, scaled
from esg.capital.standard_formula.hedges import SplitBook
from esg.capital.standard_formula.result import Reading, StandardFormula
from esg.capital.standard_formula.rules import AssetClass, Rules
from esg.capital.standard_formula.shocks import (
    Shock,
    curves_read,
    held_curves,
    price_shocks,
    rate_shocks,
    rate_shocks_by_currency,
)
from esg.capital.standard_formula.spread import after_spread_shock
from esg.errors import EsgWarning, warn
from esg.models import stress
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, moved
from esg.statistics.estimates import Estimate
from esg.valuation.books.book import Book
from esg.valuation.products.fixed import Bond
from esg.valuation.results import Valuation
from esg.valuation.valuer import value_book

DISCRETIONARY = "discretionary"  # the part of a product that is its future discretionary benefits


def standard_formula(
    book: Book,
    source: Simulation,
    rules: Rules,
    classes: Mapping[str, AssetClass],
    hold: stress.Hold | None,
    workers: Workers,
    interest_currencies: Reading | None = None,
    without_rating: Mapping[str, str] | None = None,
) -> StandardFormula:
    """Value the book under each shock, and add up the charges.

    `classes` gives each asset's class, and `hold` says whether real rates or breakevens stay put
    under the rate shocks. `interest_currencies` chooses the reading, and `without_rating` has the
    credit quality step of each product's unrated bonds. All four come from the job's keys.
    """
    model = source.model
    # A plug-in that is derived from a bond may move in its own way, so only ours are pooled.
    book = pooled(book, source.run, model, lambda line: type(line) is Bond)
    book = _with_discretionary_parts(book)
    sample = source.engine.simulate(range(16))  # only to see which markets each product reads
    currencies, with_real_rates = curves_read(book, sample)
    held = held_curves(model, with_real_rates, hold)
    to_shock = stress.holding(model, hold)
    all_rates = rate_shocks(to_shock, rules, currencies)
    split = SplitBook.of(book)
    widened, spread_notes = after_spread_shock(split.book, sample, rules, without_rating or {})

    sheet = value_book(book, source, workers, "Balance sheet", parts=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EsgWarning)  # the balance sheet has given them already
        revaluer = _Revaluer.of(split, sheet, source, workers)
        together = [revaluer.outcome(shock) for shock in all_rates]
        each = together
        if len(currencies) > 1:
            single_curves = rate_shocks_by_currency(to_shock, rules, currencies)
            each = [revaluer.outcome(shock) for shock in single_curves]
        others = [revaluer.outcome(shock) for shock in price_shocks(to_shock, rules, classes)]
        if widened:
            others.append(revaluer.outcome(Shock("spread", "", "Spreads widen", model), widened))

    readings: dict[Reading, MarketRisk] = {
        "together": MarketRisk.of(together + others, rules),
        "each": MarketRisk.of(each + others, rules),
    }
    reading = interest_currencies or "together"
    result = StandardFormula(
        valuation=sheet,
        scr=readings[reading].capital.net.value,
        standard_error=readings[reading].capital.net.standard_error,
        rules=rules,
        classes=classes,
        interest_currencies=reading,
        readings=readings,
        discretionary_benefits=_discretionary_benefits(sheet),
        short_hedges=split.short_hedges,
        spread_notes=spread_notes,
        held=held,
    )
    _warn_of_short_hedges(result)
    if interest_currencies is None:
        _warn_of_offsets(result)
    _warn_of_a_limited_adjustment(result)
    _warn_of_a_close_direction(result.market, rules)
    return result


def _with_discretionary_parts(book: Book) -> Book:
    """Return the book with no parts but the discretionary benefits, which gross losses need."""
    holdings = [
        replace(holding, parts=tuple(part for part in holding.parts if part.name == DISCRETIONARY))
        for holding in book.holdings
    ]
    return replace(book, holdings=tuple(holdings))


def _discretionary_benefits(valuation: Valuation) -> Estimate:
    """Return the value of all products' future discretionary benefits, which may be 0."""
    total = scaled(valuation.own_funds.estimate, 0.0)
    for product in valuation.products:
        if DISCRETIONARY in product.parts:
            total += product.parts[DISCRETIONARY].estimate
    return total


@dataclass(frozen=True)
class _Revaluer:
    """Values the book again after a shock, on the random numbers of the base."""

    split: SplitBook
    base: Valuation  # of the split book
    source: Simulation
    workers: Workers

    @classmethod
    def of(
        cls, split: SplitBook, sheet: Valuation, source: Simulation, workers: Workers
    ) -> "_Revaluer":
        """Return a revaluer, whose base is today's `sheet` unless hedges have split its book."""
        if len(split.book.holdings) > len(sheet.products):
            sheet = value_book(split.book, source, workers, "Short hedges", parts=True)
        return cls(split, sheet, source, workers)

    def outcome(self, shock: Shock, book: Book | None = None) -> Outcome:
        """Return what a shock does to the balance sheet.

        `book` is the book after the shock, for a shock that is no move of the model.
        """
        base = self.base
        source = moved(self.source, shock.model, self.workers)
        book = book or self.split.book.after_shock(self.source.model, shock.model)
        after = value_book(book, source, self.workers, shock.name, parts=True)

        changes = dict.fromkeys(self.split.products, 0.0)
        gains = []
        for name, old, new in zip(self.split.products, base.products, after.products, strict=True):
            change = new.estimate - old.estimate
            changes[name] += change.value
            gains.append(change if old.side == "asset" else -change)
        not_counted = self.split.not_counted(gains)
        loss = base.own_funds.estimate - after.own_funds.estimate + not_counted
        absorbed = _discretionary_benefits(base) - _discretionary_benefits(after)
        return Outcome(
            shock,
            loss=loss,
            gross_loss=loss + absorbed,
            not_counted=not_counted.value,
            changes=changes,
            assets=after.assets.value - base.assets.value,
            liabilities=after.total.value - base.total.value,
        )


def _warn_of_short_hedges(result: StandardFormula) -> None:
    """Warn if some of a short hedge's gain was left out under any shock."""
    if any(outcome.not_counted for outcome in result.outcomes):
        names = dict.fromkeys(f"'{hedge.product}'" for hedge in result.short_hedges)
        warn(
            f"hedges with under a year to run count in proportion to the time left: "
            f"{', '.join(names)}; set rolled = true on each that is replaced under a written policy"
        )


def _warn_of_offsets(result: StandardFormula) -> None:
    """Warn if the rate charge depends on whether currencies may offset each other."""
    if result.currencies_offset:
        together, each = (risk.charges["interest"].net.value for risk in result.readings.values())
        warn(
            f"a gain on one currency's rates offsets a loss on another's: the rate charge is "
            f"{together:,.6g} with the currencies together, which is used, and {each:,.6g} if each "
            'stands alone; choose with interest_currencies = "together" or "each" in the job'
        )


def _warn_of_a_limited_adjustment(result: StandardFormula) -> None:
    """Warn if a limit on loss absorption makes the adjusted capital differ from the net one."""
    if not result.adjustment_is_limited:
        return
    limit = "cannot be negative"
    if result.gross_scr > result.scr:
        limit = "cannot exceed the discretionary benefits"
    warn(
        f"the adjustment for loss absorption {limit}, so the gross capital less the adjustment is "
        f"{result.adjusted_scr.value:,.6g}, and not the net capital of {result.scr:,.6g}"
    )


def _warn_of_a_close_direction(market: MarketRisk, rules: Rules) -> None:
    """Warn if noise may have chosen the worse rate shock, and that choice moves the capital.

    The direction picks the correlation matrix, so the capital jumps where the two charges cross.
    """
    gap = market.rates["up"].net - market.rates["down"].net
    if abs(gap.value) >= 2 * gap.standard_error:
        return
    opposite = "down" if market.direction == "up" else "up"
    charges = [charge.net for charge in market.charges.values()]
    capital = market.capital.net
    other = aggregate(charges, rules.correlations[opposite])
    if abs(other.value - capital.value) > capital.standard_error:
        warn(
            "the two rate shocks cost the same within sampling error, and the other shock's "
            f"correlations would give a capital of {other.value:,.6g}; use more scenarios"
        )
