"""Which of a set's variables fills each label of a template."""

from collections.abc import Sequence
from dataclasses import replace

from esg.errors import InputError, unknown, within
from esg.formats.layouts.head import Head
from esg.formats.layouts.names import FAC, Variable
from esg.formats.layouts.series import (
    Series,
    among,
    check_economy,
    currency_in_name,
    economies_of,
    series_of,
)
from esg.formats.writing.economies import home_in_template
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.variables import Offer

Asked = Sequence[tuple[Variable, str]]


class Matcher:
    """A label under an economy is only ever filled with values of that economy."""

    def __init__(self, head: Head, options: ExportOptions, offer: Offer) -> None:
        self.head, self.offer = head, offer
        self._assets = {name: options.assets.get(name, name) for name in offer.model.assets}
        self.series = series_of(head, list(self._assets.values()), offer.currencies)
        self._theirs = economies_of(self.series)
        if options.economy:
            check_economy(head, options.economy, self._theirs)
        with within(head.path):
            self._home = home_in_template(options.economy, self._theirs, offer.model)
            for one in self.series:
                offer.refuse_deflator(one.variable, one.label)

    def label(self, series: Series) -> str:
        """With its economy in front, where that has a column of its own and is not home."""
        apart = "economy" in self.head.roles and self._economy(series)
        return f"{series.economy}/{series.label}" if apart else series.label

    def variables(self, asked: Asked) -> list[Variable | None]:
        """One for each series. `asked` fills those that we cannot match by ourselves."""
        given = {self._place(variable, label).position: variable for variable, label in asked}
        return [given.get(one.position) or self._match(one) for one in self.series]

    def _economy(self, series: Series) -> str | None:
        """By our name and empty at home, or None if the label does not say."""
        name, variable, model = series.economy, series.variable, self.offer.model
        if variable and not name:
            known = [*self._theirs, *self.offer.currencies]
            of_asset = variable.is_asset and variable.subject not in model.assets
            name = currency_in_name(variable.subject, known) if of_asset else variable.economy
        if not name:
            return None
        return "" if among(name, [self._home]) else among(name, model.economies) or name

    def _fits(self, variable: Variable, series: Series) -> bool:
        return self._economy(series) in (None, self.offer.currency(variable))

    def _place(self, variable: Variable, label: str) -> Series:
        forms = [label, f"{label}/{variable.term:g}", f"{label}/0"]
        found = [s for s in self.series if among(s.label, forms) or among(self.label(s), forms)]
        if not found:
            problem = unknown("label", label, map(self.label, self.series))
            raise InputError(
                f"{self.head.path}: {variable.name} needs =LABEL from this file; {problem}"
            )
        fitting = [one for one in found if self._fits(variable, one)]
        if variable.kind.startswith("fx"):  # an exchange rate belongs to both sides
            fitting += [one for one in found if self._economy(one) == ""]
        if not fitting:
            raise InputError(
                f"{self.head.path}: {label} is in {self._economy(found[0]) or self._home} there, "
                f"and {variable.name} in {self.offer.currency(variable) or 'the home currency'}; "
                "choose a variable of that economy"
            )
        return fitting[0]

    def _match(self, series: Series) -> Variable | None:
        variable, offer = series.variable, self.offer
        if variable is None:
            return self._column(series)
        if variable.is_asset:
            # Assets of two economies may share a label, such as EQUITY.
            label = variable.subject
            named = [ours for ours, theirs in self._assets.items() if among(label, [theirs])]
            named.sort(key=lambda ours: self._assets[ours] != label)
            each = [replace(variable, subject=name, economy="") for name in named]
            return next((one for one in each if self._fits(one, series)), None)
        if variable.kind.startswith("fx") and self._is_based_abroad():
            return None
        if variable.is_rated:
            spelt = {FAC.spelt(rating): rating for rating in offer.ratings}
            rating = among(variable.subject, offer.ratings) or spelt.get(
                FAC.spelt(variable.subject)
            )
            variable = replace(variable, subject=rating or "")
        variable = replace(variable, economy=self._economy(series) or "")
        return variable if offer.has(variable) else None

    def _is_based_abroad(self) -> bool:
        """Then its exchange rates are in another currency than ours."""
        deflators = [s for s in self.series if s.variable and s.variable.kind == "deflator"]
        return bool(deflators) and all(map(self._economy, deflators))

    def _column(self, series: Series) -> Variable | None:
        """A column of the set that no layout has a word for, such as a factor."""
        name = series.label.removeprefix(f"ESG.Economies.{series.economy}.")
        name = name.removeprefix("OTHER/").removesuffix("/0")
        economy = self._economy(series)
        name = among(f"{economy}_{name}" if economy else name, self.offer.columns)
        variable = self.offer.named(name) if name else None
        return variable if variable and variable.kind == "column" else None
