"""What an imported set holds, and how its source was read: the key `imported` of its manifest.

The field names are part of the stored format, which every later release must open. `rates` names a
curve, such as "nominal", "real" or "USD.nominal".
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field

from esg.io.spec import Number, Spec
from esg.market.curves.curve import Curve
from esg.numerics.arrays import Array
from esg.scenarios.imported.interpolation import Terms
from esg.scenarios.variables import Variable


@dataclass(frozen=True, eq=False)
class AffineCurve:
    """A curve that a file gives by states X and two tables: ln P(t, t + τ) = φ[τ, t] + Ψ[τ]·X."""

    states: tuple[str, ...]  # the variables of a block that are X, in the order of Ψ's columns
    terms: Array  # the rising τ, in years
    phi: Array  # [term, date]
    psi: Array  # [term, state]

    def to_lists(self) -> dict[str, list[Any]]:
        """Return the curve as plain data."""
        return {key: np.asarray(values).tolist() for key, values in vars(self).items()}

    @classmethod
    def from_lists(cls, lists: Mapping[str, list[Any]]) -> Self:
        """Return the curve that `to_lists` stored."""
        terms, phi, psi = (np.array(lists[key], float) for key in ("terms", "phi", "psi"))
        return cls(tuple(lists["states"]), terms, phi, psi)


class Draws(Spec):
    """The scenarios that are a true sample, from `start` up to `stop` and counted from 0."""

    start: int
    stop: int
    antithetic: bool  # whether they are pairs


class Inventory(Spec):
    """The variables of an imported set, what they show of today's market, and their origin."""

    source: str  # the file or folder, as the user named it
    layout: str
    currency: str = ""  # the source's label for the home economy
    start: dt.date | None = None  # the day of time 0

    variables: dict[str, Variable]  # by column
    derived: dict[str, str] = Field(default_factory=dict)  # a column → the one that gave it
    lengths: dict[str, int] = Field(default_factory=dict)  # in dates, of columns that stop early
    tables: dict[str, dict[str, list[Any]]] = Field(default_factory=dict)  # `affine_curves`
    not_positive: tuple[str, ...] = ()  # the assets and credit indices that reach 0 somewhere
    unplaced: tuple[str, ...] = ()  # the assets whose currency is not known

    today: dict[str, Number]  # each column at time 0
    curve: Curve | None = None  # today's home curve, if the user gave it
    # By rates and then date: the mean deflated value of what their bonds pay, over its value today.
    mean_deflators: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    # By asset and then date: the mean price over the mean total return, from 1.
    kept: dict[str, tuple[Number, ...]] = Field(default_factory=dict)

    recognised: dict[str, str] = Field(default_factory=dict)  # the source's label → our name
    unrecognised: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what was left out or inferred
    source_scenarios: int  # all that the source has; the means above are over these
    central: bool = False  # whether its first scenario is a central one
    draws: Draws | None = None  # if the set keeps that, or a scenario without its twin
    corrected: bool | None = None  # what the user said of a correction of its means
    # Each column's first fault of each kind, in words. Only a set that is made just to be
    # validated can have any.
    different_starts: tuple[str, ...] = ()
    bad_prices: tuple[str, ...] = ()

    def seen_from(self, currency: str) -> tuple[Self, dict[str, str]]:
        """Return a foreign economy alone and as the home one, with the column behind each name."""
        own = {
            name: replace(variable, economy="")
            for name, variable in self.variables.items()
            if variable.economy == currency and variable.kind not in ("fx", "home_index")
        }
        columns = {variable.name: name for name, variable in own.items()}
        alone = type(self)(
            source=self.source,
            layout=self.layout,
            currency=currency,
            variables={variable.name: variable for variable in own.values()},
            derived={
                own[name].name: own[source].name
                for name, source in self.derived.items()
                if name in own and source in own
            },
            not_positive=self.not_positive,
            unplaced=self.unplaced,
            today={name: self.today[column] for name, column in columns.items()},
            source_scenarios=self.source_scenarios,
        )
        return alone, columns

    def holds(self, variable: Variable) -> bool:
        """Return whether a variable is a column. An asset may have the name of something else."""
        held = self.variables.get(variable.name)
        return held is not None and held.kind == variable.kind

    @cached_property
    def affine_curves(self) -> dict[str, AffineCurve]:
        """The curves that are given by states and tables, by their rates."""
        return {rates: AffineCurve.from_lists(lists) for rates, lists in self.tables.items()}

    @cached_property
    def economies(self) -> tuple[str, ...]:
        """The foreign currencies."""
        named = (variable.economy for variable in self.variables.values())
        return tuple(dict.fromkeys(filter(None, named)))

    @cached_property
    def assets(self) -> dict[str, str]:
        """The foreign currency of each asset, or "" for one at home."""
        return {
            variable.subject: variable.economy
            for variable in self.variables.values()
            if variable.is_asset and variable.kind != "home_index"
        }

    @cached_property
    def ratings(self) -> tuple[str, ...]:
        """The credit ratings that have any column in the home currency."""
        rated = (variable for variable in self.variables.values() if variable.is_rated)
        return tuple(dict.fromkeys(variable.subject for variable in rated if not variable.economy))

    def terms(self, rates: str) -> Terms:
        """Return the terms of a curve's zero-coupon bonds."""
        return self._terms.get(rates, ())

    @cached_property
    def _terms(self) -> dict[str, Terms]:
        """The terms of each curve that has bonds, by its rates."""
        terms: dict[str, list[float]] = {}
        for variable in self.variables.values():
            if variable.is_bond_price and not variable.is_rated:
                terms.setdefault(variable.rates, []).append(variable.term)
        terms |= {rates: curve.terms.tolist() for rates, curve in self.affine_curves.items()}
        return {rates: tuple(sorted(of_curve)) for rates, of_curve in terms.items()}

    def terms_of(self, kind: str, rating: str = "") -> Terms:
        """Return the terms of the home columns of one kind, such as "swap", and of one rating."""
        terms = (
            variable.term
            for variable in self.variables.values()
            if (variable.kind, variable.subject, variable.economy) == (kind, rating, "")
        )
        return tuple(sorted(terms))
