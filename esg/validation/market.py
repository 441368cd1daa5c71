"""Market quotes, repriced from the scenarios as they are delivered.

The gap is mostly the error of the calibration, which no number of scenarios removes. So each file
is one test, of its root mean square against a tolerance, and not of a z.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from esg.calibration.surfaces import OptionSurface, Surface, SwaptionSurface
from esg.market.quotes.common import describe
from esg.models.model import Model
from esg.models.prices import forward_price
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.contracts import Contracts
from esg.validation.family import Family
from esg.validation.results import Findings, Test, Volatilities
from esg.validation.tally import Tallies, Tally

TOLERANCE = 0.15  # of the mean quoted volatility
STANDARD_ERRORS = 3
MIN_IN_THE_MONEY = 30  # scenarios, as the market's volatility expects them
# Quotes by calendar date miss the output dates by some days.
SLACK_YEARS, SLACK_SHARE = 14 / 365, 0.05


class Market(Family):
    def __init__(
        self, run: Run, model: Model, surfaces: Mapping[str, Surface], tolerance: float
    ) -> None:
        super().__init__(run, model)
        self.tolerance = tolerance
        self.surfaces: dict[str, Surface] = {}
        self.contracts: dict[str, Contracts] = {}
        self.not_tested = []
        for name, surface in surfaces.items():
            usable, left_out = self._usable(surface)
            if left_out:
                self.not_tested.append(
                    f"{(~usable).sum()} of the {len(surface)} quotes in {surface.source}: "
                    f"{describe(left_out)}."
                )
            if usable.any():
                self.surfaces[name] = _on_grid(surface.without(~usable, "not repriced"), run, model)
                self.contracts[name] = _contracts(self.surfaces[name])

    def _usable(self, surface: Surface) -> tuple[np.ndarray, dict[str, int]]:
        run, expiry = self.run, surface.expiry
        slack = np.minimum(SLACK_YEARS, SLACK_SHARE * expiry)
        late = expiry > run.years + slack
        between = ~late & (np.abs(_nearest(expiry, run) - expiry) > slack)
        if isinstance(surface, SwaptionSurface):
            distance = surface.strike - surface.forward
        else:
            distance = np.log(surface.strike / surface.forward)
        chance = ndtr(-np.abs(distance) / (surface.volatility * np.sqrt(expiry)))
        rare = ~late & ~between & (chance * run.scenarios < MIN_IN_THE_MONEY)
        reasons = {
            "expire after the set ends": late,
            "expire between output dates": between,
            "would pay in too few scenarios": rare,
        }
        counts = {reason: int(mask.sum()) for reason, mask in reasons.items() if mask.any()}
        return ~(late | between | rare), counts

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        return {(name,): contracts.tally(delivered) for name, contracts in self.contracts.items()}

    def conclude(self, tallies: Tallies) -> Findings:
        findings = Findings(not_tested=list(self.not_tested))
        for name, surface in self.surfaces.items():
            found = self._volatilities(surface, tallies[name,])
            # A price above every volatility's is as wrong as a price of nothing.
            error = surface.rms(np.nan_to_num(found.scenarios) - surface.volatility)
            noise = surface.rms(found.standard_error)
            level = float(np.average(surface.volatility, weights=surface.weight))
            allowance = self.tolerance * level
            highest = allowance + STANDARD_ERRORS * noise
            findings.volatilities.append(found)
            findings.tests.append(
                Test(
                    "market",
                    f"{found.title}, RMS volatility error",
                    estimate=error,
                    theory=0.0,
                    standard_error=noise,
                    z=None,
                    lowest=0.0,
                    highest=highest,
                    passed=error <= highest,
                    allowance=allowance,
                    detail=f"{len(surface)} quotes of {surface.source}; the error is "
                    f"{error / level:.1%} of their mean volatility",
                )
            )
        return findings

    def statements(self) -> list[str]:
        statement = (
            "Against market quotes, the root mean square error of the implied volatilities may be "
            f"{100 * self.tolerance:g}% of their mean, for the calibration, and {STANDARD_ERRORS} "
            "standard errors more."
        )
        return [statement] if self.surfaces else []

    def _volatilities(self, surface: Surface, tally: Tally) -> Volatilities:
        if isinstance(surface, OptionSurface):
            title, across = f"Quoted options on {surface.underlying}", surface.quoted_strike
        else:
            title, across = "Quoted swaptions", _contracts(surface).tenor
        normal = isinstance(surface, SwaptionSurface)
        return Volatilities(
            "market",
            title,
            normal,
            across_name="Tenor" if normal else "Strike",
            expiry=surface.expiry,
            across=across,
            reference=surface.volatility,
            scenarios=surface.implied(tally.mean),
            standard_error=tally.standard_error(self.run) / surface.vega(surface.volatility),
        )


def _nearest(expiry: np.ndarray, run: Run) -> np.ndarray:
    return run.times[np.minimum(np.round(expiry / run.times[1]), run.periods).astype(int)]


def _on_grid(surface: Surface, run: Run, model: Model) -> Surface:
    """The same volatilities, as far from the forward, at the nearest output dates."""
    expiry, curve = _nearest(surface.expiry, run), model.nominal.curve
    if isinstance(surface, OptionSurface):
        forward, numeraire = (
            forward_price(model, surface.underlying, expiry),
            curve.discount(expiry),
        )
        strike = surface.strike * (forward / surface.forward)
    else:
        swaps = list(zip(expiry, _contracts(surface).tenor.astype(int), strict=True))
        forward = np.array([curve.swap_rate(*swap) for swap in swaps])
        numeraire = np.array([curve.annuity(*swap) for swap in swaps])
        strike = surface.strike - surface.forward + forward
    return replace(surface, expiry=expiry, strike=strike, forward=forward, numeraire=numeraire)


def _contracts(surface: Surface) -> Contracts:
    underlying = surface.underlying if isinstance(surface, OptionSurface) else ""
    tenor = surface.tenor if isinstance(surface, SwaptionSurface) else np.zeros(len(surface))
    return Contracts(underlying, surface.kind, surface.expiry, surface.strike, tenor)
