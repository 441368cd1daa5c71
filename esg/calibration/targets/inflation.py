"""Zero-coupon inflation caps and floors as a target: calls and puts on the price index.

A cap at the yearly rate k that expires at T is a call struck at (1 + k)^T.
"""

from dataclasses import dataclass, replace

from typing_extensions import override

from esg.calibration.targets.base import Layout, Scale, number_labels
from esg.calibration.targets.options import OptionSurface
from esg.market.quotes.files import QuoteFile
from esg.market.quotes.options import INFLATION, read_options
from esg.models.names import qualified, split
from esg.numerics.arrays import Array
from esg.scenarios.description import Universe


@dataclass(frozen=True, kw_only=True)
class InflationSurface(OptionSurface):
    """Options on a price index, whose quoted strikes are yearly rates."""

    @property
    @override
    def scale(self) -> Scale:
        # The limit is the Dutch central bank's for its CP2022 scenario set.
        return replace(super().scale, limit=0.005)

    @property
    @override
    def fallback_component(self) -> str:
        """The real rates, whose volatility can leave inflation no room to fit."""
        return qualified(self.currency, "real")

    @property
    @override
    def filter_keys(self) -> tuple[str, ...]:
        return ("expiries",)

    @override
    def layout(self) -> Layout:
        percent = self.quoted_strike * 100
        return replace(
            super().layout(),
            axis_name="Strike (% a year)",
            positions=percent,
            labels=number_labels(percent),
        )

    @override
    def _forward_advice(self, universe: Universe, times: Array, log_gaps: Array) -> str:
        return "check the curves"

    @property
    @override
    def _forward_inputs(self) -> str:
        return "curves"


def inflation_surface(file: QuoteFile, universe: Universe, name: str) -> InflationSurface:
    """Read a file of caps and floors for the component `name`, such as "USD.inflation"."""
    quotes = read_options(file.path, file.keys, inflation=True)
    price_index = qualified(split(name)[0], "cpi")
    return InflationSurface.from_quotes(
        quotes, universe, name=name, underlying=price_index, market=INFLATION
    )
