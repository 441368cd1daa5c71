"""Chooses which of a set's variables fills each label of a template.

A label under an economy is only ever filled with values of that economy. What the set cannot give
in that economy stays unmatched, and is never filled from another.

A template is a user's own scenario file, whose shape an export copies. A series is one of its
variables: a column, or a row of each scenario. It has a label and, if that is recognised, the
variable that the label stands for.
"""

from dataclasses import replace

from esg.errors import InputError, unknown, within
from esg.formats.tables.economies import home_in_template
from esg.formats.tables.head import Head
from esg.formats.tables.layouts import FAC_LABELS, column_in_label
from esg.formats.tables.series import (
    Series,
    among,
    check_economy,
    currency_in_name,
    economies_of,
    series_of,
)
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked
from esg.scenarios.variables import Variable


class Matcher:
    """Matches the series of a template with the variables that a set can give."""

    def __init__(self, head: Head, options: ExportOptions, available: AvailableVariables) -> None:
        self._head = head
        self._available = available
        # What the template calls each of our assets.
        self._asset_labels = {
            asset: options.assets.get(asset, asset) for asset in available.model.assets
        }
        self.series = series_of(head, list(self._asset_labels.values()), available.currencies)
        self._economies = economies_of(self.series)
        if options.economy:
            check_economy(head, options.economy, self._economies)
        with within(head.path):
            self._home = home_in_template(options.economy, self._economies, available.model)
            for series in self.series:
                available.refuse_deflator(series.variable, series.label)

    def label(self, series: Series) -> str:
        """Return a series' label, after its economy if that is foreign and has its own column."""
        if "economy" in self._head.roles and self._economy(series):
            return f"{series.economy}/{series.label}"
        return series.label

    def variables(self, asked: Asked) -> list[Variable | None]:
        """Return what fills each series, or None. The user's pairs in `asked` come first."""
        given = {self._series_for(variable, label).position: variable for variable, label in asked}
        return [given.get(series.position) or self._match(series) for series in self.series]

    def _economy(self, series: Series) -> str | None:
        """Return a series' economy by our name: "" at home, and None if its label does not say."""
        name, variable, model = series.economy, series.variable, self._available.model
        if variable and not name:
            if variable.is_asset and variable.subject not in model.assets:
                currencies = [*self._economies, *self._available.currencies]
                name = currency_in_name(variable.subject, currencies)
            else:
                name = variable.economy
        if not name:
            return None
        if among(name, [self._home]):
            return ""
        return among(name, model.economies) or name

    def _is_in_economy_of(self, variable: Variable, series: Series) -> bool:
        return self._economy(series) in (None, self._available.currency(variable))

    def _series_for(self, variable: Variable, label: str) -> Series:
        """Return the series that the user means by NAME=LABEL. A Prophet label may lack a term."""
        spellings = [label, f"{label}/{variable.term:g}", f"{label}/0"]
        labelled = [
            series
            for series in self.series
            if among(series.label, spellings) or among(self.label(series), spellings)
        ]
        if not labelled:
            problem = unknown("label", label, map(self.label, self.series))
            raise InputError(
                f"{self._head.path}: {variable.name} needs =LABEL from this file; {problem}"
            )
        fitting = [series for series in labelled if self._is_in_economy_of(variable, series)]
        if variable.is_exchange_rate:  # which belongs to both of its currencies
            fitting += [series for series in labelled if self._economy(series) == ""]
        if not fitting:
            in_template = self._economy(labelled[0]) or self._home
            in_set = self._available.currency(variable) or "the home currency"
            raise InputError(
                f"{self._head.path}: {label} is in {in_template} there, and {variable.name} in "
                f"{in_set}; choose a variable of that economy"
            )
        return fitting[0]

    def _match(self, series: Series) -> Variable | None:
        """Return the variable of the set that a series' own label stands for, or None."""
        variable = series.variable
        if variable is None:
            return self._match_column(series)
        if variable.is_asset:
            return self._match_asset(variable, series)
        if variable.is_exchange_rate and self._is_based_abroad():
            return None  # the template's exchange rates are against another currency than ours
        if variable.is_rated:
            variable = replace(variable, subject=self._our_rating(variable.subject))
        variable = replace(variable, economy=self._economy(series) or "")
        return variable if self._available.has(variable) else None

    def _match_asset(self, variable: Variable, series: Series) -> Variable | None:
        """Return a series' variable for our asset with its label, in its economy, or None."""
        label = variable.subject
        # Assets of two economies may share a label, such as EQUITY. The exact spelling comes first.
        assets = [asset for asset, theirs in self._asset_labels.items() if among(label, [theirs])]
        assets.sort(key=lambda asset: self._asset_labels[asset] != label)
        for asset in assets:
            candidate = replace(variable, subject=asset, economy="")
            if self._is_in_economy_of(candidate, series):
                return candidate
        return None

    def _match_column(self, series: Series) -> Variable | None:
        """Return the column that no layout has a word for, such as a factor, or None."""
        local_name = column_in_label(series.label, series.economy)
        wanted = Variable("column", local_name, economy=self._economy(series) or "")
        name = among(wanted.name, self._available.columns)
        variable = self._available.named(name) if name else None
        return variable if variable and variable.kind == "column" else None

    def _our_rating(self, label: str) -> str:
        """Return the model's spelling of a rating, such as CCC/C for CCC_C, or "" if unknown."""
        ratings = self._available.ratings
        by_spelling = {FAC_LABELS.spelt(rating): rating for rating in ratings}
        return among(label, ratings) or by_spelling.get(FAC_LABELS.spelt(label), "")

    def _is_based_abroad(self) -> bool:
        """Return whether the template has deflators, and all of them in foreign economies."""
        economies = [
            self._economy(series)
            for series in self.series
            if series.variable and series.variable.kind == "deflator"
        ]
        return bool(economies) and all(economies)
