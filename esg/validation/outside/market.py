"""The market-consistency test of another generator's file, which has no model to fall back on."""

from collections.abc import Iterator

from typing_extensions import override

from esg.calibration.targets.contracts import Contracts
from esg.calibration.targets.surfaces import read_surfaces
from esg.calibration.targets.volatilities import Surface
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.models.names import is_asset
from esg.numerics.arrays import Flags
from esg.validation.families import Description
from esg.validation.outside.contents import Contents
from esg.validation.prices.market import Market, QuotedFile
from esg.validation.request import Request
from esg.validation.results import Test

_DATE_SLACK = 0.04  # years: the two weeks by which a quote may be moved to an output date


class FileMarket(Market):
    """Reprices quoted options from the columns that the file has."""

    def __init__(self, scenarios: Description, contents: Contents, request: Request) -> None:
        self.contents = contents
        surfaces = read_surfaces(scenarios.universe, request.volatilities)
        for quotes in surfaces.values():
            rates = quotes.discount_rates
            if not contents.terms[rates] and not (rates == "nominal" and contents.given):
                raise InputError(
                    f"{quotes.source}: the scenarios have no {rates} curve at time 0 to price "
                    f"these on; export their bonds too, or give {setting('curve')}"
                )
        super().__init__(scenarios, request.limits, surfaces, model=None)

    @override
    def _lacks_bonds(self, quotes: Surface) -> Flags:
        needed = quotes.longest_bond
        if needed is None:
            return super()._lacks_bonds(quotes)
        rates = quotes.discount_rates
        terms = self.contents.terms[rates]
        if not terms:
            return needed > 0
        # A file's bonds may stop at an earlier date than its other columns.
        last_date = self.grid.times[self.contents.curve_dates(rates) - 1]
        after_last_date = (quotes.expiry > last_date + _DATE_SLACK) & (last_date < self.grid.years)
        return (needed > terms[-1]) | after_last_date

    @override
    def _contracts(self, quotes: Surface) -> Contracts:
        """Return hedged options: a forward from a curve of few terms is not quite the file's."""
        return quotes.contracts(hedged=True)

    @override
    def _forward_tests(self, file: QuotedFile) -> Iterator[Test]:
        """Yield no test for an asset that has only a total return, and so no forward price."""
        forwards = file.quotes.market_forwards()
        if forwards is None:
            return
        if not is_asset(forwards.underlying) or forwards.underlying in self.contents.variables:
            yield from super()._forward_tests(file)
