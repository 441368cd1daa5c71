"""From quote files to targets: which reader serves which component of a model."""

from collections.abc import Callable, Mapping

from esg.calibration.targets.base import Target
from esg.calibration.targets.caps import cap_surface
from esg.calibration.targets.exchange import exchange_rate_surface
from esg.calibration.targets.inflation import inflation_surface
from esg.calibration.targets.options import asset_surface
from esg.calibration.targets.spreads import spread_surface
from esg.calibration.targets.swaptions import swaption_surface
from esg.calibration.targets.volatilities import Surface
from esg.errors import InputError, unknown, within
from esg.io.tables.hints import setting
from esg.market.quotes.files import QuoteFile
from esg.models.model import Model
from esg.models.names import qualified, split
from esg.scenarios.description import Universe

# It takes a file, today's market, and the name of the component whose quotes the file holds.
Reader = Callable[[QuoteFile, Universe, str], Surface]

# By the component's place in its economy. Whatever has none is an asset.
_READERS: dict[str, Reader] = {
    "nominal": swaption_surface,
    "inflation": inflation_surface,
    "fx": exchange_rate_surface,
}


def read_targets(model: Model, files: Mapping[str, QuoteFile]) -> dict[str, Target]:
    """Return the volatilities and the credit spreads of a calibration, by file's name."""
    spreads = {name: spread_surface(file, model) for name, file in files.items() if file.spreads}
    volatility_files = {name: file for name, file in files.items() if name not in spreads}
    return {**read_surfaces(model, volatility_files), **spreads}


def read_surfaces(market: Model | Universe, files: Mapping[str, QuoteFile]) -> dict[str, Surface]:
    """Return the volatility surface of each file, so that bad input is found before any work.

    Each is under the name of its component, which at home has no currency in front, and caps are
    under "caps" or "USD.caps". Of a model, only today's curves, spots and dividends are used.
    """
    universe = market if isinstance(market, Universe) else Universe.of(market)
    surfaces: dict[str, Surface] = {}
    for given_name, file in files.items():
        with within(file.path):
            name = _component_name(universe, given_name, file)
            key = qualified(split(name)[0], "caps") if file.caps else name
            if key in surfaces:
                raise InputError(f"{key} has {surfaces[key].source} too; give it one file")
        if file.caps:
            surfaces[key] = cap_surface(file, universe, name)
        else:
            read = asset_surface if name in universe.assets else _READERS[split(name)[1]]
            surfaces[key] = read(file, universe, name)
    return surfaces


def _component_name(universe: Universe, given_name: str, file: QuoteFile) -> str:
    """Return the model's name for the component that a file is for, or raise if it has none."""
    if file.spreads:
        raise InputError(f"{setting('spreads')} is for a calibration only")
    currency, kind = split(given_name)
    currency = universe.foreign(currency)
    if file.caps:
        kind = "nominal"
    name = qualified(currency, kind)
    if kind == "inflation" and qualified(currency, "cpi") not in universe.underlyings:
        table = f"economies.{name}" if currency else name
        raise InputError(f"the model has no [{table}] table; add one")
    indices = [*universe.assets, *(f"{foreign}.fx" for foreign in universe.economies)]
    if kind not in ("nominal", "inflation") and given_name not in indices:
        what = "asset or exchange rate" if universe.economies else "asset"
        raise unknown(what, given_name, indices)
    return name
