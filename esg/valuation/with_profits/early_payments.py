"""What the bonds of a with-profits fund pay before the end of the first year.

The fund is projected from one year's end to the next, so it takes these payments in at year 1. Each
carries its issuer's risk until it is due, and earns cash from then on, just as it does outside a
fund in one-year capital. The markets between two output dates come from `between_dates`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from esg.models.model import Model
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.paths import Paths
from esg.valuation.pricing import assets
from esg.valuation.pricing.between_dates import (
    cash_until_year_end,
    nodes_in_year,
    onto_nearest,
    repaid_at,
)
from esg.valuation.pricing.bonds import NEAR


def is_early(times: Array) -> Flags:
    """Return for each time whether it lies before the end of the first year."""
    return times < 1 - NEAR


class EarlyPayments(NamedTuple):
    """The payments by rating, on a few shared times."""

    currency: str | None
    times: Array
    # By rating and then time: what they come to at year 1, with defaults and interest as today's
    # prices expect. The rating None cannot default.
    amounts: dict[str | None, Array]

    @classmethod
    def of(
        cls, payments: Mapping[str | None, tuple[Array, Array]], model: Model, currency: str | None
    ) -> "EarlyPayments":
        """Return the early ones among payments that are given by rating, as times and values."""
        early = {}
        for rating, (times, values) in payments.items():
            chosen = is_early(times) & (values != 0)
            if chosen.any():
                early[rating] = times[chosen], values[chosen]
        if not early:
            return cls(currency, np.zeros(0), {})
        nodes = nodes_in_year(np.concatenate([times for times, _ in early.values()]))
        discount = model.economy(currency).nominal.curve.discount(1.0)
        amounts: dict[str | None, Array] = {
            rating: onto_nearest(times, values, nodes) / discount
            for rating, (times, values) in early.items()
        }
        return cls(currency, nodes, amounts)

    @property
    def can_default(self) -> bool:
        """Whether any of them is by a rated issuer."""
        return any(self.amounts)

    def at_year_end(self, paths: Paths) -> Array | float:
        """Return, by scenario, what has been paid, with its interest up to year 1."""
        if not self.amounts or isinstance(paths, assets.ForwardPath):
            return float(sum(amounts.sum() for amounts in self.amounts.values()))
        interest = cash_until_year_end(paths, self.times, self.currency)
        return np.einsum("ts,ts->s", self.after_defaults(paths), interest)

    def with_interest(self, paths: Paths) -> Array:
        """Return, by scenario, what `at_year_end` would be if defaults were as expected."""
        interest = cash_until_year_end(paths, self.times, self.currency)
        return np.einsum("t,ts->s", np.sum(list(self.amounts.values()), axis=0), interest)

    def after_defaults(self, paths: Paths) -> Array:
        """Return the amounts of all ratings after each path's defaults, as [time, scenario]."""
        paid = np.zeros((len(self.times), len(paths)))
        if None in self.amounts:
            paid += self.amounts[None][:, None]
        if not self.can_default:
            return paid
        credit, draws = assets.credit_of(paths.model), _path_numbers(paths)
        promised = np.zeros((len(credit.ratings), len(self.times)))
        for rating, amounts in self.amounts.items():
            if rating is not None:
                expected_shares = assets.repaid_today(paths.model, rating, self.times)
                promised[credit.position(rating)] = amounts / expected_shares
        for node, time in enumerate(self.times.tolist()):
            paid[node] += np.einsum("r,rs->s", promised[:, node], repaid_at(paths, draws, time))
        return paid


def _path_numbers(paths: Paths) -> Integers:
    """Return a number for each path that is the same in any block, and under any stress."""
    if paths.draws is None:
        return np.array(paths.block)
    per_draw = len(paths) // len(paths.draws)
    return (per_draw * paths.draws[:, None] + np.arange(per_draw)).ravel()
