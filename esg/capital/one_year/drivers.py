"""What the states near the 99.5% loss look like, and what each part of them adds to it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from esg.capital.one_year.nest import Nest
from esg.capital.one_year.proxy import standard
from esg.models.names import column, split
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths

SAMPLE = 2**15
TERM = 10.0


class Driver(NamedTuple):
    risk: str
    measure: str
    mean: float | None  # over all states at year 1
    in_tail: float | None
    loss: float


def drivers(nest: Nest, states: Array, losses: Array, near: Integers) -> list[Driver]:
    """The loss is regressed on a cubic in each state, and each part's terms are read in the tail.

    The tail counts as much in that fit as all the rest, so that little is left unexplained there.
    """
    size = min(SAMPLE, 2**21 // len(states))
    rows = np.concatenate([np.arange(size), near])
    centre, scale = standard(states)
    x = (states[:, rows] - centre[:, None]) * scale[:, None]
    terms = np.concatenate([x, x * x, x * x * x])
    terms -= terms[:, :size].mean(axis=1, keepdims=True)
    root = np.sqrt(np.append(np.ones(size), np.full(len(near), size / len(near))))
    target = (losses[rows] - losses[:size].mean()) * root
    weights = np.linalg.lstsq((terms * root).T, target, rcond=1e-7)[0]
    shares = (weights * terms[:, size:].mean(axis=1)).reshape(3, -1).sum(axis=0)

    parts = np.array(nest.states.parts)
    everywhere, there = (nest.branches.first_year(one) for one in (np.arange(2048), near))
    found = []
    for part in dict.fromkeys(parts[scale > 0].tolist()):
        own = shares[parts == part]
        if not part:
            found.append(Driver("The path within the year", "", None, None, float(own.sum())))
            continue
        seen = zip(_measures(part, everywhere), _measures(part, there), strict=True)
        for (risk, measure, some, usual), (*_, stressed) in seen:
            means = float(usual.mean()), float(stressed.mean())
            found.append(Driver(risk, measure, *means, float(own[some].sum())))
    return sorted(found, key=lambda one: -one.loss)


def _name(part: str) -> str:
    currency, kind = split(part)
    words = {"nominal": "interest rates", "real": "real rates", "cpi": "inflation"}
    if currency:
        return f"{currency} {words.get(kind, 'exchange rate')}"
    name = words.get(kind, kind.replace("_", " "))
    return name[0].upper() + name[1:]


def _measures(part: str, paths: Paths) -> Iterator[tuple[str, str, slice, Array]]:
    """A risk's name, its measure, its places among the part's states, and the measure by path."""
    model, every, name = paths.model, slice(None), _name(part)
    if part in model.rates():
        rate = paths.bond(TERM, 1.0, part) ** (-1 / TERM) - 1
        yield name, f"{TERM:g}-year rate", every, rate
    elif part in model.indices():
        index = model.index(part)
        change = paths.total_return(part, 1.0) / index.spot - 1
        measure = "total return" if part in model.assets else "change"
        if index.factors() != ("variance",):
            yield name, measure, every, change
            return
        variance = paths.values[column(part, "variance")][-1]
        yield name, measure, slice(1), change
        yield f"{name} volatility", "volatility", slice(1, 2), np.sqrt(np.maximum(variance, 0.0))
    elif credit := model.credit:
        rating = "BBB" if "BBB" in credit.ratings else credit.ratings[len(credit.ratings) // 2]
        spread = paths.rated_bond(rating, 5, 1.0) ** -0.2 - paths.bond(5, 1.0) ** -0.2
        yield name, f"5-year {rating} spread", every, spread
