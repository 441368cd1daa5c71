"""Market quotes, repriced from a file that has no model to price the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from esg.calibration.targets.surfaces import OptionSurface, Surface, SwaptionSurface, read_surfaces
from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.models.names import is_asset, qualified
from esg.models.prices.formulas import sign_of
from esg.numerics.arrays import Flags
from esg.validation.outside.blocks import Dates, bond_column
from esg.validation.outside.contents import Contents
from esg.validation.prices.contracts import Contracts
from esg.validation.prices.market import Market, QuotedFile
from esg.validation.request import Request
from esg.validation.results import Test


class FileMarket(Market):
    modelled = False

    def __init__(self, run: Dates, contents: Contents, request: Request) -> None:
        self.contents, model = contents, contents.model
        surfaces = read_surfaces(model, request.volatilities)
        for quotes in surfaces.values():
            rates = quotes.name
            if isinstance(quotes, OptionSurface):
                rates = qualified(model.currency_of(quotes.underlying), "nominal")
            if not contents.terms[rates] and not (rates == "nominal" and contents.given):
                raise InputError(
                    f"{quotes.source}: the scenarios have no {rates} curve at time 0 to price "
                    f"these on; export their bonds too, or give {setting('curve')}"
                )
        super().__init__(run, model, request.limits, surfaces)

    def _beyond(self, quotes: Surface) -> Flags:
        if not isinstance(quotes, SwaptionSurface):
            return super()._beyond(quotes)
        if not (terms := self.contents.terms[quotes.name]):
            return quotes.tenor > 0
        last = self.run.times[self.contents.lengths[bond_column(quotes.name, terms[0])] - 1]
        return (quotes.tenor > terms[-1]) | (quotes.expiry > last + 0.04) & (last < self.run.years)

    def _contracts(self, quotes: Surface) -> Contracts:
        """Hedged, since a forward from a curve of few terms is not quite the scenarios' own."""
        contracts, deviation = (
            super()._contracts(quotes),
            quotes.volatility * np.sqrt(quotes.expiry),
        )
        distance = (quotes.forward - quotes.strike) / deviation
        if isinstance(quotes, OptionSurface):
            distance = np.log(quotes.forward / quotes.strike) / deviation + deviation / 2
        sign = sign_of(quotes.kind)
        return replace(contracts, hedge=(sign * ndtr(sign * distance), quotes.forward))

    def _forward_tests(self, file: QuotedFile) -> Iterator[Test]:
        """An asset with no price, but only a total return, has no forward."""
        name = getattr(file.quotes, "underlying", "")
        if not is_asset(name) or name in self.contents.variables:
            yield from super()._forward_tests(file)
