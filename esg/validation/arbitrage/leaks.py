"""For each holding, how far its delivered mean is off, and how small a leak the set could show.

A leak is a steady gain or loss of deflated value. That a test passes means little unless the user
also learns what it would have caught.
"""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from esg.validation.checks import Outcome, Statistic
from esg.validation.report_data import Leak

SURELY = 2  # standard errors past the accepted range, from which 39 sets in 40 fail


def leaks(outcomes: Sequence[Outcome], correction_leak: float) -> Iterator[Leak]:
    """Yield the leak, at the last date, of each holding that is tested date by date.

    A holding is something that can be bought, whose deflated mean should stay at its price today;
    every figure is a share of that price. A steady leak shows at the last date, or in the
    one-period returns averaged over all dates. In a set whose means were corrected, it also shows
    in the returns before correction, but for the `correction_leak` that the correction itself may
    add. A point is in range if it has `used` at most all of its accepted range.
    """
    detectable_drifts: dict[Hashable, float] = {}  # a year, by holding
    for outcome in outcomes:
        holding = outcome.check.holding
        if outcome.check.statistic is Statistic.EXCESS_RETURN and holding is not None:
            known = detectable_drifts.get(holding, np.inf)
            detectable_drifts[holding] = min(_detectable(outcome), known)
    for outcome in outcomes:
        check = outcome.check
        if check.family != "martingale" or check.times is None:
            continue
        time = float(check.times[-1])
        by_returns = time * detectable_drifts.get(check.holding, np.inf) + correction_leak
        accepted = float(outcome.lowest[-1] - 1), float(outcome.highest[-1] - 1)
        yield Leak(
            check.name,
            time,
            gap=float(outcome.estimate[-1] - 1),
            standard_error=float(outcome.standard_error[-1]),
            detectable=min(_detectable(outcome), by_returns),
            exact=check.certain,
            in_range=bool(outcome.used[-1] <= 1 or not outcome.judged),
            strategy=check.strategy,
            accepted=accepted if outcome.judged else None,
        )


def _detectable(outcome: Outcome) -> float:
    """Return the smallest error at a check's last point that would almost surely fail it.

    That is the wider side of the accepted range, and SURELY standard errors more.
    """
    if not outcome.judged:
        return np.inf
    theory = outcome.theory[-1]
    room = max(outcome.highest[-1] - theory, theory - outcome.lowest[-1])
    return float(room + SURELY * outcome.standard_error[-1])
