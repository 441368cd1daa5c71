"""The mean of √v under Heston, on which its covariances with other components depend."""

import math

import numpy as np

from esg.models.indices.heston import Heston, decayed_time
from esg.numerics.arrays import Array

_LOG_STEP = 0.75
_ARGUMENTS = np.exp(np.arange(-36, 36, _LOG_STEP))


def mean_root(index: Heston, times: Array, step: float = 0.0) -> Array:
    """E √v at each time or, given a step, E √((v + v′)/2) over the step that holds that time.

    √x = ∫ (1 − exp(−u x)) u^(−3/2) du / (2√π), and E exp(−u v) is known in closed form.
    """
    start = np.floor(times / step) * step if step else times
    scale = np.maximum(index.variance_moments(start + step)[0], 1e-100)
    u = _ARGUMENTS / scale[:, None]
    slope, level = _back(index, u / 2, start + step, start)
    slope, more = _back(index, slope + u / 2, start, np.zeros_like(start))
    gaps = -np.expm1(-(level + more + slope * index.v0))
    return (gaps / np.sqrt(u)).sum(axis=1) * _LOG_STEP / (2 * math.sqrt(math.pi))


def _back(index: Heston, u: Array, end: Array, start: Array) -> tuple[Array, Array]:
    """(b, a) with E[exp(−u v(end)) | v(start)] = exp(−a − b v(start))."""
    level = np.zeros_like(u)
    for first, last, one in reversed(list(index.pieces())):
        span = (np.clip(end, first, last) - np.clip(start, first, last))[:, None]
        decayed = decayed_time(one.kappa, span)
        x = np.maximum(u * one.sigma**2 * decayed / 2, 1e-100)
        level += one.kappa * one.theta * decayed * u * np.log1p(x) / x
        u = u * np.exp(-one.kappa * span) / (1 + x)
    return u, level
