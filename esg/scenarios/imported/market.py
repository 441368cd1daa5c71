"""Today's market behind an imported set: its curves, spots, currencies and credit spreads.

Products ask a model for today's prices, and for nothing else unless they want a control variate.
`TodaysMarket` answers those questions from the set's row at time 0. Its components hold no equation
and no volatility, so nothing can be simulated with it, and no closed form applies.
"""

from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.errors import InputError, unknown, warn
from esg.market.curves.curve import Curve
from esg.market.curves.provenance import file_source
from esg.models.component import Component
from esg.models.credit.jlt import Credit
from esg.models.economy import Economy
from esg.models.indices.base import IndexModel, Yields
from esg.models.model import Model
from esg.models.names import qualified
from esg.models.rates.base import RateModel
from esg.models.structure import Placement
from esg.numerics.arrays import Array
from esg.scenarios.imported.interpolation import (
    NEAR,
    Terms,
    is_among,
    listed,
    on_spline,
    reaches,
)
from esg.scenarios.imported.inventory import Inventory
from esg.scenarios.variables import Variable, bond_column, rated_bond_column

_POINTS_PER_YEAR = 12  # at which today's curve is tabulated between the set's terms
# A judgement: the zero rates nearest to these terms stand for a curve's level, slope and bend.
_STATE_TERMS = (1, 10, 30)
_MORE_TERMS = (
    "import a file with every term that is needed, which esg export writes from a generated set "
    "with --terms 1,2,3,… (--credit-terms for rated bonds)"
)


class ImportedRates(RateModel):
    """Today's curve of some rates. Their state along a path is a few of the set's zero rates."""

    model: str = "imported"
    state: Terms

    @override
    def drivers(self) -> tuple[str, ...]:
        return ()

    @override
    def factors(self) -> tuple[str, ...]:
        return tuple(f"spot_{term:g}" for term in self.state)


class ImportedIndex(IndexModel):
    """Today's level of an asset, a price index or an exchange rate, with its mean dividends."""

    model: str = "imported"
    stays_positive: bool = True

    @override
    def displaced_by(self) -> float:
        return 0.0 if self.stays_positive else 1.0


class ImportedCredit(Component):
    """Today's rated bonds. It offers what `Credit` says of today, and knows no migration."""

    model: str = "imported"
    ratings: tuple[str, ...]
    terms: Terms  # at which every rating has a bond
    log_discounts: tuple[tuple[float, ...], ...]  # [term, rating]: rated over risk-free prices

    @override
    def drivers(self) -> tuple[str, ...]:
        return ()

    def factors(self) -> tuple[str, ...]:
        """Return the names of its state variables, of which it has none."""
        return ()

    def position(self, rating: str) -> int:
        """Return the row of a rating, and refuse one that the set does not have."""
        if rating not in self.ratings:
            raise unknown("rating", rating, self.ratings)
        return self.ratings.index(rating)

    def discounts(self, terms: ArrayLike) -> Array:
        """Return today's prices of rated bonds over the risk-free ones, as [rating, term]."""
        wanted = np.atleast_1d(np.asarray(terms, float))
        if not self.terms or not reaches(self.terms, wanted.max()):
            raise lacks_term("rated", self.terms, float(wanted.max()))
        return np.exp(on_spline(self.terms, np.array(self.log_discounts), wanted)).T


def lacks_term(which: str, terms: Terms, wanted: float) -> InputError:
    """Return the error for a bond that is longer than any of `which` kind in the set."""
    held = f"its longest is of {terms[-1]:g} years" if terms else "it has none at all"
    return InputError(
        f"the imported set lacks a {which} bond of {wanted:g} years: {held}, and none is "
        f"extrapolated; {_MORE_TERMS}"
    )


def warn_of_interpolation(which: str, terms: Terms) -> None:
    """Say that bonds of `which` kind were read between the set's terms."""
    warn(
        f"{which} bonds are interpolated between the imported set's terms ({listed(terms)}), by a "
        "cubic spline in the log prices; standard errors do not include the error of that. For "
        f"exact values, {_MORE_TERMS}"
    )


@dataclass(frozen=True)
class TodaysMarket(Model):
    """The curves and spots of an imported set, under the names that a model would give them."""

    inventory: Inventory = field(kw_only=True, compare=False)

    @classmethod
    def of(cls, inventory: Inventory, times: Array) -> Self:
        """Return the market of a set with these dates."""
        home = _economy(inventory, times, "")
        return cls(
            home.nominal,
            home.real,
            home.inflation,
            assets={name: _asset(inventory, times, name) for name in inventory.assets},
            currency=inventory.currency or None,
            economies={name: _economy(inventory, times, name) for name in inventory.economies},
            credit=cast(Credit | None, _credit(inventory)),
            inventory=inventory,
        )

    def with_all_assets_placed(self) -> Self:
        """Return the market in which an asset of unknown currency counts as a home one."""
        return replace(self, inventory=self.inventory.model_copy(update={"unplaced": ()}))

    @override
    def foreign(self, currency: str | None) -> str | None:
        if currency is None or currency == self.currency or currency in self.economies:
            return super().foreign(currency)
        problem = unknown("currency", currency, filter(None, [self.currency, *self.economies]))
        cure = "" if self.currency else f"; if it is the home one, import with --economy {currency}"
        raise InputError(f"in the imported set: {problem}{cure}")

    @override
    def index(self, name: str) -> IndexModel:
        if name not in self.indices():
            held = ", ".join(self.indices()) or "no asset or index"
            raise InputError(f"the imported set lacks the underlying '{name:.200}'; it has {held}")
        return super().index(name)

    @override
    def currency_of(self, underlying: str) -> str | None:
        if underlying in self.inventory.unplaced:
            raise InputError(
                f"the imported set does not say which currency {underlying} is in; import it "
                f"again with --currency {underlying}=NAME"
            )
        return super().currency_of(underlying)

    @override
    def placement(self, name: str) -> Placement:
        if name in self.inventory.unplaced:  # whatever reads such an asset is refused above
            return self.with_all_assets_placed().placement(name)
        return super().placement(name)

    @override
    def required_credit(self) -> Credit:
        if self.credit is None:
            raise InputError("the imported set lacks credit ratings: it has no rated bond or index")
        return self.credit

    @override
    def prices_exactly(self, times: Array, currency: str | None, rating: str | None) -> bool:
        if rating:
            rated_terms = cast(ImportedCredit, self.required_credit()).terms
            if not is_among(times, (0.0, *rated_terms)).all():
                warn_of_interpolation("rated", rated_terms)
        rates, given = qualified(currency, "nominal"), self.inventory.curve
        if given and not currency:
            return bool(times.max() < (given.quoted_to or np.inf) + NEAR)
        terms = self.inventory.terms(rates)
        if not reaches(terms, times.max()):
            return False
        if not is_among(times, (0.0, *terms)).all():
            warn_of_interpolation(rates, terms)
        return True


def log_prices_today(inventory: Inventory, rates: str) -> Array:
    """Return ln P(0, τ) at each of a curve's terms."""
    if curve := inventory.affine_curves.get(rates):
        return curve.phi[:, 0] + curve.psi @ [inventory.today[state] for state in curve.states]
    return np.log([inventory.today[bond_column(rates, term)] for term in inventory.terms(rates)])


def _economy(inventory: Inventory, times: Array, currency: str) -> Economy:
    """Return one currency's curves and indices. "" is the home currency."""
    nominal, real = qualified(currency, "nominal"), qualified(currency, "real")
    economy = Economy(_rates(inventory, times, nominal))
    has_prices = inventory.holds(Variable("cpi", economy=currency))
    if has_prices or inventory.terms(real):
        economy = replace(economy, real=_rates(inventory, times, real))
    if has_prices:
        economy = replace(economy, inflation=ImportedIndex())
    exchange_rate = Variable("fx", economy=currency)
    if currency and inventory.holds(exchange_rate):
        economy = replace(economy, fx=ImportedIndex(spot=inventory.today[exchange_rate.name]))
    return economy


def _rates(inventory: Inventory, times: Array, rates: str) -> ImportedRates:
    return ImportedRates(curve=_curve(inventory, times, rates), state=state_terms(inventory, rates))


def state_terms(inventory: Inventory, rates: str) -> Terms:
    """Return the few terms whose zero rates stand for the state of a curve."""
    terms = inventory.terms(rates)
    if not terms:
        return ()
    return tuple(sorted({terms[np.abs(np.array(terms) - term).argmin()] for term in _STATE_TERMS}))


def _curve(inventory: Inventory, times: Array, rates: str) -> Curve:
    """Return today's curve: the set's bonds at time 0, and past them its mean deflators.

    The part past the bonds has sampling error, so only intrinsic values may rest on it.
    """
    if rates == "nominal" and inventory.curve:
        return inventory.curve
    terms = inventory.terms(rates)
    knots: Array = np.zeros(1)
    logs: Array = np.zeros(1)
    if terms:
        months = np.arange(0, terms[-1], 1 / _POINTS_PER_YEAR).round(9)
        knots = np.union1d(months[~is_among(months, terms)], terms)
        logs = on_spline(terms, log_prices_today(inventory, rates), knots)
    later = times > knots[-1] + NEAR
    if rates in inventory.mean_deflators and later.any():
        log_means = np.log(inventory.mean_deflators[rates])
        beyond = logs[-1] + log_means[later] - np.interp(knots[-1], times, log_means)
        knots, logs = np.append(knots, times[later]), np.append(logs, beyond)
    source = file_source("the imported set", "", inventory.start)
    if len(knots) == 1:  # a real-world set without bonds, on which nothing is valued
        return Curve.flat(0.0).replace(source=source)
    return Curve(
        terms=knots[1:].tolist(), discount_factors=np.exp(logs[1:]).tolist(), source=source
    )


def _asset(inventory: Inventory, times: Array, name: str) -> ImportedIndex:
    """Return an asset whose spot is its price at time 0, or else its total return there."""
    levels = [Variable(kind, name) for kind in ("price", "total_return")]
    columns = [variable.name for variable in levels if inventory.holds(variable)]
    dividends: float | Yields = 0.0
    if name in inventory.kept:
        rates = -np.log(inventory.kept[name][1:]) / times[1:]
        # Not checked against the usual range, as these are the file's own.
        dividends = Yields.model_construct(terms=tuple(times[1:]), rates=tuple(rates))
    return ImportedIndex.model_construct(
        spot=inventory.today[columns[0]] if columns else 1.0,
        dividend_yield=dividends,
        currency=inventory.assets[name] or None,
        stays_positive=not set(columns) & set(inventory.not_positive),
    )


def _credit(inventory: Inventory) -> ImportedCredit | None:
    """Return the spreads at the terms that all ratings share, within the risk-free curve's."""
    ratings, risk_free = inventory.ratings, inventory.terms("nominal")
    if not ratings:
        return None
    shared = set.intersection(*(set(inventory.terms_of("credit_zcb", name)) for name in ratings))
    terms = tuple(sorted(term for term in shared if reaches(risk_free, term)))
    log_discounts = []
    for term in terms:
        rated = np.log([inventory.today[rated_bond_column(name, term)] for name in ratings])
        safe = on_spline(risk_free, log_prices_today(inventory, "nominal"), term)
        log_discounts.append((rated - safe).tolist())
    return ImportedCredit(ratings=ratings, terms=terms, log_discounts=log_discounts)
