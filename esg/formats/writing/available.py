"""Which variables a set can export: its columns, and all that follows from its stored state.

This needs only the run and the model, so a request can be refused before the set exists. An
imported set has no model, so there a variable is tried on the set's row at time 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from typing_extensions import override

from esg.errors import InputError, noting_warnings, unknown, warn, within
from esg.formats.writing.definitions import computed
from esg.io.tables.hints import listing
from esg.models.model import Model
from esg.scenarios.columns import value_columns
from esg.scenarios.imported.market import TodaysMarket
from esg.scenarios.imported.paths import ImportedPaths
from esg.scenarios.imported.run import ImportedRun
from esg.scenarios.migration import check_index_term, is_one_period
from esg.scenarios.run import MAX_TERM, Run
from esg.scenarios.variables import (
    ASSET_KINDS,
    RATED_KINDS,
    Variable,
    bond_column,
    other_column,
    parse_variable,
)


class AvailableVariables:
    """The variables that a run and its model can give.

    An asset's variables have no economy here, since the model knows the asset's currency.
    """

    def __init__(self, run: Run, model: Model) -> None:
        self.run = run
        self.model = model
        self.columns = self._stored_columns()
        self.ratings = model.credit.ratings if model.credit else ()
        self.currencies = [name for name in (model.currency, *model.economies) if name]

    def _stored_columns(self) -> list[str]:
        return list(value_columns(self.run, self.model))

    def columns_at(self, terms: Sequence[float], credit_terms: Sequence[float]) -> list[Variable]:
        """Return the variables of the set's own columns, with its bonds at any terms given."""
        run = self.run.replace(
            zero_terms=terms or self.run.zero_terms,
            credit_terms=credit_terms or self.run.credit_terms,
        )
        return [self.named(name) for name in value_columns(run, self.model)]

    def among_defaults(
        self, variables: Sequence[Variable], terms: Sequence[float]
    ) -> list[Variable]:
        """Return what the set gives of a layout's default variables. `terms` are the user's."""
        return list(variables)

    def currency(self, variable: Variable) -> str:
        """Return the foreign economy that a variable belongs to, or "" at home."""
        if variable.is_asset and variable.kind != "home_index":
            return self.model.currency_of(variable.subject) or ""
        return variable.economy

    def is_stored(self, variable: Variable) -> bool:
        """Return whether a variable is a column of the set, and so need not be computed."""
        # An asset may have the name of something else, such as cash.
        is_an_assets_column = variable.name in self.model.assets and variable.kind != "price"
        return variable.name in self.columns and not is_an_assets_column

    def has(self, variable: Variable) -> bool:
        """Return whether a variable is stored or can be computed."""
        model = self.model
        has_valid_term = 0 < variable.term <= MAX_TERM
        if variable.economy and variable.economy not in model.economies:
            return False
        if variable.is_asset:
            return variable.subject in model.assets
        if variable.is_rated:
            return variable.subject in self.ratings and not variable.economy and has_valid_term
        if variable.is_on_risk_free_curve:
            is_broken_swap = variable.kind == "swap" and variable.term % 1 != 0
            return has_valid_term and not is_broken_swap and variable.rates in model.rates()
        if variable.kind in ("cpi_return", "fx_return"):
            return variable.underlying in model.indices().keys() - model.assets.keys()
        if variable.kind == "deflator":
            return not self.run.real_world
        return variable.is_cash or self.is_stored(variable)

    def refuse_deflator(self, variable: Variable | None, label: str) -> None:
        """Refuse a deflator of a real-world set. `label` is what the user called it."""
        if variable and variable.kind == "deflator" and self.run.real_world:
            raise InputError(
                f"{label}: this set is a real-world one, so it has cash and no deflator, and "
                'cannot price anything; export cash, or use a run with measure = "risk-neutral"'
            )

    def named(self, name: str) -> Variable:
        """Return the variable with one of our names, or say why the set cannot give it."""
        variable = parse_variable(name, self.model.assets, self.currencies)
        if variable and variable.is_asset and variable.name != name:
            variable = None  # in our own names, an asset's letter case counts
        if variable and variable.economy == self.model.currency:
            variable = replace(variable, economy="")
        self.refuse_deflator(variable, name)
        if variable and self.has(variable):
            return variable
        if name in self.columns:
            return other_column(name, self.model.economies)
        if variable:
            self._refuse_with_cause(name, variable)
        raise unknown("variable", name, dict.fromkeys([*self.columns, *self._computed_names()]))

    def check(self, variables: Sequence[Variable]) -> None:
        """Refuse a credit index that cannot be held, and warn of variables that may mislead."""
        for variable in variables:
            if variable.kind == "return" and self.model.index(variable.subject).displaced_by() > 0:
                warn(
                    f"{variable.subject} is displaced, so its index can cross 0, where a return "
                    "has no meaning; use the index rather than the return"
                )
        index_kinds = ("credit_total_return", "credit_return")
        terms = sorted({variable.term for variable in variables if variable.kind in index_kinds})
        for term in terms:
            check_index_term(self.run, term)
        if self.run.empirical_martingale:
            self._warn_of_uncorrected_indices(terms)

    def _warn_of_uncorrected_indices(self, terms: Sequence[float]) -> None:
        """Warn of credit indices of these terms that the martingale correction did not reach."""
        corrected = [f"{term:g}" for term in self.run.credit_terms]
        # An index of one period is made of the corrected bills, and needs no factor of its own.
        longer = [f"{term:g}" for term in terms if not is_one_period(self.run, term)]
        uncorrected = [term for term in longer if term not in corrected]
        if uncorrected:
            warn(
                f"empirical_martingale reaches only the credit indices of its credit_terms "
                f"({', '.join(corrected) or 'none'}), so those of {', '.join(uncorrected)} years "
                "are not corrected; add the term to credit_terms and generate again"
            )

    def _refuse_with_cause(self, name: str, variable: Variable) -> None:
        """Refuse a variable if its currency, its rating or its term is why the set lacks it."""
        if variable.economy and variable.economy not in self.model.economies:
            raise InputError(f"{name}: {unknown('currency', variable.economy, self.currencies)}")
        if variable.is_rated and variable.subject not in self.ratings:
            raise InputError(f"{name}: {unknown('rating', variable.subject, self.ratings)}")
        if variable.is_rated and variable.economy:
            raise InputError(f"{name}: rated bonds are in the home currency only")
        has_term = variable.is_on_risk_free_curve or variable.is_rated
        if has_term and self.has(replace(variable, term=1)):
            raise InputError(
                f"{name}: a term lies above 0 and up to {MAX_TERM}, in whole years for a swap"
            )

    def _computed_names(self) -> list[str]:
        """Return the names of what can be computed, with TERM and RATING as placeholders."""
        names = [Variable(kind, asset).name for asset in self.model.assets for kind in ASSET_KINDS]
        for economy in ("", *self.model.economies):
            for kind in ("cpi_return", "fx_return", "cash", "cash_return", "cash_yield"):
                variable = Variable(kind, economy=economy)
                if self.has(variable):
                    names.append(variable.name)
            for kind in ("zcb", "spot", "swap"):
                names.append(Variable(kind, economy=economy).name_with_term("TERM"))
        if self.ratings:
            names += [Variable(kind, "RATING").name_with_term("TERM") for kind in RATED_KINDS]
        return names


class ImportedVariables(AvailableVariables):
    """The variables that an imported set holds, or that follow from those."""

    run: ImportedRun
    model: TodaysMarket

    @override
    def _stored_columns(self) -> list[str]:
        return list(self.model.inventory.variables)

    @override
    def columns_at(self, terms: Sequence[float], credit_terms: Sequence[float]) -> list[Variable]:
        inventory, chosen = self.model.inventory, []
        for name, held in inventory.variables.items():
            variable = replace(held, economy="") if held.is_asset else held
            asked = credit_terms if variable.is_rated else terms
            if asked and variable.term and variable.kind != "swap":
                chosen += [replace(variable, term=term) for term in asked]
            elif name not in inventory.lengths:
                chosen.append(variable)
        for rates in inventory.affine_curves:
            names = (bond_column(rates, term) for term in terms or self.run.zero_terms)
            chosen += map(self.named, names)
        return list(dict.fromkeys(chosen))

    @override
    def among_defaults(
        self, variables: Sequence[Variable], terms: Sequence[float]
    ) -> list[Variable]:
        """Leave out what the set lacks or would interpolate, but not at the user's own terms.

        An asset that has only a price is written as that.
        """
        chosen = []
        for variable in variables:
            with noting_warnings(show=False) as interpolations:
                is_held = self.has(variable)
            is_asked = variable.term in terms and bool(self.model.inventory.terms(variable.rates))
            if is_asked or (is_held and not interpolations):
                chosen.append(variable)
        written = {variable.subject for variable in chosen if variable.is_asset}
        return chosen + [
            Variable("price", name) for name in self.model.assets if name not in written
        ]

    @override
    def is_stored(self, variable: Variable) -> bool:
        inventory = self.model.inventory
        # A file may start an index anywhere, and an export starts it at 1.
        is_as_exported = not variable.starts_at_one and variable.name not in inventory.lengths
        return inventory.holds(variable) and is_as_exported

    @override
    def has(self, variable: Variable) -> bool:
        try:
            self._try(variable)
        except InputError:
            return False
        return True

    @override
    def check(self, variables: Sequence[Variable]) -> None:
        for variable in variables:
            with within(variable.name):
                self._try(variable)
        if stopping := list(self.model.inventory.lengths):
            warn(f"these columns stop before the last date, and are left out: {listing(stopping)}")

    @override
    def _refuse_with_cause(self, name: str, variable: Variable) -> None:
        with within(name):
            self._try(variable)

    @override
    def _computed_names(self) -> list[str]:
        return []

    def _try(self, variable: Variable) -> None:
        """Compute a variable on a path that stays as it is today, and so refuse what it lacks."""
        if self.is_stored(variable):
            return
        is_broken_swap = variable.kind == "swap" and variable.term % 1 != 0
        lacks_term = (variable.is_on_risk_free_curve or variable.is_rated) and not variable.term
        is_foreign_rated = variable.is_rated and variable.economy
        if variable.kind == "column" or is_broken_swap or lacks_term or is_foreign_rated:
            raise InputError(f"the imported set lacks the variable {variable.name}")
        inventory, dates = self.model.inventory, len(self.run.times)
        values = {
            name: np.full((inventory.lengths.get(name, dates), 1), today)
            for name, today in inventory.today.items()
        }
        computed(variable, ImportedPaths(self.run, self.model, range(1), values), range(dates))


def available_in(run: Run, market: Model) -> AvailableVariables:
    """Return the variables of a set, from its run and its model or, if imported, its market."""
    return ImportedVariables(run, market) if run.imported else AvailableVariables(run, market)
