"""Standard errors that allow for fat tails and for calm and wild spells."""

import numpy as np

from esg.numerics.arrays import Array


def variance_of_sum(terms: Array) -> Array:
    """The covariance of the sum over rows, by Newey and West, and never less than without lags."""
    terms = terms.reshape(len(terms), -1)
    terms = terms - terms.mean(axis=0)
    plain, lags = terms.T @ terms, int(len(terms) ** 0.5)
    total = plain.copy()
    for lag in range(1, lags + 1):
        across = terms[lag:].T @ terms[:-lag]
        total += (1 - lag / (lags + 1)) * (across + across.T)
    return total if np.trace(total) > np.trace(plain) else plain


def error_of_mean(terms: Array) -> float:
    return float(np.sqrt(variance_of_sum(terms)[0, 0]) / (len(terms) - 1))


def sandwich(information: Array, scores: Array) -> Array:
    """Of a quasi-likelihood's parameters: the larger of the model's errors and the robust ones."""
    inverse = inverse_of(information)
    moves = scores @ inverse
    robust = [variance_of_sum(column)[0, 0] for column in moves.T]
    return np.sqrt(np.maximum(np.diag(inverse), robust))


def inverse_of(information: Array) -> Array:
    """A direction of which the data say nothing gets a huge variance, rather than none."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-30))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (vectors / np.maximum(values, 1e-14)) @ vectors.T / np.outer(scale, scale)


def residuals(observed: Array, regressors: Array, spans: Array) -> tuple[Array, int]:
    """What a drift that is linear in the regressors leaves, per root year, and their freedom."""
    root = np.sqrt(spans)[:, None]
    design = regressors * root
    scaled = observed.reshape(len(spans), -1) / root
    slopes, _, rank, _ = np.linalg.lstsq(design, scaled, rcond=1e-10)
    return (scaled - design @ slopes).reshape(observed.shape), len(spans) - int(rank)
