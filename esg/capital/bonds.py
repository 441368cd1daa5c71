"""A fit that stands in for bonds and fixed cash flows on the many outer paths.

Their value at year 1 is exact, but a real portfolio has thousands of payments to price on each
path. It is smooth and free of noise, so a fit comes very close. What it misses in the tail is
measured and added back, and a fit that misses too much is not used.
"""

from dataclasses import replace

import numpy as np

from esg.capital.nest import Nest
from esg.capital.proxy import Proxy
from esg.capital.sampling import far_out
from esg.scenarios.workers import Workers

SAMPLE, FITTED, TESTED = 2**15, 3072, 1024
CLOSE = 0.003  # the most that it may miss by, as a share of the values' deviation


def with_stand_in(nest: Nest, seed: int, workers: Workers) -> Nest:
    if not nest.bonds:
        return nest
    states, _ = replace(nest, bonds=(), early=()).first_year(range(SAMPLE), workers)
    outer = np.random.default_rng(seed).choice(SAMPLE, FITTED + TESTED, False, far_out(states))
    values, every = nest.bond_values(outer, workers), np.ones((1, len(states)), bool)
    known, unseen = np.split(states[:, outer], [FITTED], axis=1)
    proxy = Proxy.fit(known, values[None, :FITTED], np.ones(FITTED), states, every)
    close = (proxy(unseen) - values[FITTED:]).std() <= CLOSE * values.std()
    return replace(nest, stand_in=proxy) if close else nest
