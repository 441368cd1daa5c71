"""The limits that are a matter of judgement, and so are the user's to set."""

from dataclasses import dataclass
from typing import Self

from esg.calibration.targets.surfaces import FORWARD_GAP
from esg.errors import InputError
from esg.io.tables.hints import setting

LEAK_YEARS = 30  # a leak is stated as what it does to a value of this term

_SHARE_OF = {
    "leak_limit": f"a {LEAK_YEARS}-year value",
    "market_tolerance": "the mean quote",
    "mean_tolerance": "the mean quote",
    "forward_tolerance": "the market's forward",
}


@dataclass(frozen=True)
class Limits:
    leak_limit: float = 0.005
    market_tolerance: float = 0.15  # for the root mean square error of the volatilities
    mean_tolerance: float = 0.05  # for their mean error
    forward_tolerance: float = FORWARD_GAP

    @classmethod
    def given(cls, has_quotes: bool, **shares: float | None) -> Self:
        """The defaults stand in for None."""
        chosen = {key: share for key, share in shares.items() if share is not None}
        for key, share in chosen.items():
            if key != "leak_limit" and not has_quotes:
                raise InputError(f"{setting(key)} needs quotes; name a file, or remove it")
            if not 0 <= share <= 1:
                raise InputError(
                    f"the {key.replace('_', ' ')} {share:g} is not from 0 to 1; "
                    f"it is a share of {_SHARE_OF[key]}, 0.1 for 10%"
                )
        # Whoever accepts a looser fit accepts a larger mean error with it.
        looser = max(chosen.get("market_tolerance", 0.0) / cls.market_tolerance, 1.0)
        return cls(**{"mean_tolerance": cls.mean_tolerance * looser, **chosen})
