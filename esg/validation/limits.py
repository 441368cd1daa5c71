"""The limits of a validation, checked. `esg.options.validation` declares them."""

from typing import Self

from esg.errors import InputError
from esg.io.tables.hints import setting
from esg.options.declaration import options_of
from esg.options.validation import LEAK_YEARS as LEAK_YEARS
from esg.options.validation import Limit, LimitOptions


class Limits(LimitOptions):
    """The limits that are a matter of judgement, and so are the user's to set. Each is a share."""

    @classmethod
    def given(cls, has_quotes: bool, **shares: float | None) -> Self:
        """Return the limits that a user chose, with the default for each that is None.

        A limit on the fit to quotes is an error without quotes, since it would have no effect.
        """
        declared = options_of(LimitOptions, Limit)
        chosen = {key: share for key, share in shares.items() if share is not None}
        for key, share in chosen.items():
            if declared[key].needs_quotes and not has_quotes:
                raise InputError(f"{setting(key)} needs quotes; name a file, or remove it")
            if not 0 <= share <= 1:
                raise InputError(
                    f"the {key.replace('_', ' ')} {share:g} is not from 0 to 1; "
                    f"it is a share of {declared[key].share_of}, 0.1 for 10%"
                )
        # Whoever accepts a larger RMS error accepts a mean error that is larger in proportion.
        widening = max(chosen.get("market_tolerance", 0.0) / cls.market_tolerance, 1.0)
        chosen.setdefault("mean_tolerance", cls.mean_tolerance * widening)
        return cls(**chosen)
