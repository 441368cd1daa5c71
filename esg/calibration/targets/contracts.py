"""Options as payoffs on scenarios, from which validation finds their simulated prices."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import override

from esg.models.names import qualified
from esg.models.prices.formulas import sign_of
from esg.numerics.arrays import Array, Integers


class Scenarios(Protocol):
    """What a payoff may read of a block of scenarios, whichever generator made them.

    With a single date as `at`, each array has one entry for each scenario.
    """

    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """Return the deflator of a payment in this currency, converted to the home currency."""

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """Return the price of a zero-coupon bond with `term` years to run."""

    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        """Return the par rate of a swap with annual payments, and its annuity."""

    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return the level of an asset's price, a price index or an exchange rate."""


class Contracts(ABC):
    """Any list of contracts whose values today are the means of their deflated payoffs."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def payoffs(self, paths: Scenarios) -> Iterator[Array]:
        """Yield each contract's deflated payoff by scenario, in the contract's own currency."""


class Hedge(NamedTuple):
    """The forward contracts that are sold against each option."""

    delta: Array  # how many
    forward: Array  # at which price or rate


@dataclass(frozen=True, kw_only=True)
class EuropeanOptions(Contracts):
    """Options that are exercised at one date, which must be an output date of the scenarios.

    With S the underlying's level or the swap rate at expiry, an option pays max(±(S − strike), 0),
    less delta × (S − forward) if it is hedged. A swaption pays that times the swap's annuity.
    """

    kind: NDArray[np.str_]  # "call" or "put"; "payer" or "receiver"
    expiry: Array
    strike: Array
    currency: str | None = None  # that they pay and are priced in; None at home
    hedge: Hedge | None = None

    @override
    def __len__(self) -> int:
        return len(self.expiry)

    @override
    def payoffs(self, paths: Scenarios) -> Iterator[Array]:
        # At time 0 the deflator is today's exchange rate, and dividing by it leaves a value in the
        # option's own currency.
        exchange_rate = paths.deflator(0.0, self.currency)
        # Options that differ in strike alone share the slow part, which is kept until the last.
        keys = [self._all_but_strike(i) for i in range(len(self))]
        last_use = {key: i for i, key in enumerate(keys)}
        shared: dict[tuple[float, ...], tuple[Array, Array]] = {}
        for i, (key, sign) in enumerate(zip(keys, sign_of(self.kind), strict=True)):
            if key not in shared:
                deflator = paths.deflator(self.expiry[i], self.currency) / exchange_rate
                shared[key] = self._at_expiry(paths, i, deflator)
            level, unit_value = shared.pop(key) if last_use[key] == i else shared[key]
            payoff = np.maximum(sign * (level - self.strike[i]), 0.0)
            if self.hedge is not None:
                payoff -= self.hedge.delta[i] * (level - self.hedge.forward[i])
            yield unit_value * payoff

    def _all_but_strike(self, i: int) -> tuple[float, ...]:
        return (self.expiry[i],)

    @abstractmethod
    def _at_expiry(self, paths: Scenarios, i: int, deflator: Array) -> tuple[Array, Array]:
        """Return what option `i` compares with its strike, and the deflated value of one unit."""


@dataclass(frozen=True, kw_only=True)
class IndexOptions(EuropeanOptions):
    """Calls and puts on an asset's price, a price index or an exchange rate."""

    underlying: str  # an asset, "cpi", "USD.cpi" or "USD.fx"

    @override
    def _at_expiry(self, paths: Scenarios, i: int, deflator: Array) -> tuple[Array, Array]:
        return paths.price(self.underlying, self.expiry[i]), deflator


@dataclass(frozen=True, kw_only=True)
class Swaptions(EuropeanOptions):
    """Payer and receiver swaptions on swaps with annual payments and a notional of 1."""

    tenor: Array  # in whole years

    @override
    def _all_but_strike(self, i: int) -> tuple[float, ...]:
        return self.expiry[i], self.tenor[i]

    @override
    def _at_expiry(self, paths: Scenarios, i: int, deflator: Array) -> tuple[Array, Array]:
        rates = qualified(self.currency, "nominal")
        swap_rate, annuity = paths.swap(int(self.tenor[i]), self.expiry[i], rates)
        return swap_rate, deflator * annuity


@dataclass(frozen=True, kw_only=True)
class Caps(Contracts):
    """Strips of caplets and floorlets on a notional of 1, whose fixings must be output dates.

    With L the simple rate for a period, each pays period × max(sign × (L − strike), 0) at the end
    of that period. `fixing`, `sign` and the arrays of a hedge are [strip, caplet].
    """

    strike: Array
    period: Array
    counts: Integers  # of the caplets in each strip; entries past them are not read
    fixing: Array
    sign: Array  # 1 for a caplet, and −1 for a floorlet
    currency: str | None = None
    hedge: Hedge | None = None

    @override
    def __len__(self) -> int:
        return len(self.strike)

    @override
    def payoffs(self, paths: Scenarios) -> Iterator[Array]:
        exchange_rate = paths.deflator(0.0, self.currency)

        @cache
        def rate_and_unit_value(fixing: float, period: float) -> tuple[Array, Array]:
            bond = paths.bond(period, fixing, qualified(self.currency, "nominal"))
            deflator = paths.deflator(fixing, self.currency) / exchange_rate
            return (1 / bond - 1) / period, deflator * period * bond

        for i, strike in enumerate(self.strike):
            total = np.zeros_like(exchange_rate)
            for k in range(self.counts[i]):
                rate, unit_value = rate_and_unit_value(self.fixing[i, k], self.period[i])
                payoff = np.maximum(self.sign[i, k] * (rate - strike), 0.0)
                if self.hedge is not None:
                    payoff -= self.hedge.delta[i, k] * (rate - self.hedge.forward[i, k])
                total += unit_value * payoff
            yield total
