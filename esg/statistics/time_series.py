"""Standard errors for time series, which allow for fat tails and for calm and wild spells.

Market returns are neither normal nor independent, so the textbook errors are too small. These add
the covariances between nearby observations, with the weights of Newey and West.
"""

import numpy as np

from esg.numerics.arrays import Array


def variance_of_sum(terms: Array) -> Array:
    """Return the covariance matrix of the sum over the first axis, which runs through time.

    It counts lags up to the root of the length. If those lower the total, they are left out, so
    that the result is never less than that for independent terms.
    """
    terms = terms.reshape(len(terms), -1)
    terms = terms - terms.mean(axis=0)
    without_lags, lags = terms.T @ terms, int(len(terms) ** 0.5)
    total = without_lags.copy()
    for lag in range(1, lags + 1):
        across = terms[lag:].T @ terms[:-lag]
        total += (1 - lag / (lags + 1)) * (across + across.T)
    return total if np.trace(total) > np.trace(without_lags) else without_lags


def error_of_mean(terms: Array) -> float:
    """Return the standard error of the mean of a time series."""
    return float(np.sqrt(variance_of_sum(terms)[0, 0]) / (len(terms) - 1))


def sandwich_errors(information: Array, scores: Array) -> Array:
    """Return the standard errors of parameters that maximise a quasi-likelihood.

    `information` is the Fisher matrix, and `scores` are the likelihood's slopes as
    [observation, parameter]. Each error is the larger of the model's own and the robust one.
    """
    inverse = inverse_information(information)
    influences = scores @ inverse
    robust = [variance_of_sum(column)[0, 0] for column in influences.T]
    return np.sqrt(np.maximum(np.diag(inverse), robust))


def inverse_information(information: Array) -> Array:
    """Return the inverse of a Fisher matrix, which is the covariance of the estimates.

    A direction of which the data say nothing, to within rounding, gets a huge variance. A
    pseudo-inverse would give it none.
    """
    scale = np.sqrt(np.maximum(np.diag(information), 1e-30))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (vectors / np.maximum(values, 1e-14)) @ vectors.T / np.outer(scale, scale)


def drift_residuals(changes: Array, regressors: Array, spans: Array) -> tuple[Array, int]:
    """Return what a fitted drift leaves of the changes, and its degrees of freedom.

    Each change is over its own span in years, and the drift is linear in regressors[change, k]. The
    residuals are divided by the root of their span, so that their variance is one of a year.
    """
    root = np.sqrt(spans)[:, None]
    design = regressors * root
    scaled = changes.reshape(len(spans), -1) / root
    slopes, _, rank, _ = np.linalg.lstsq(design, scaled, rcond=1e-10)
    return (scaled - design @ slopes).reshape(changes.shape), len(spans) - int(rank)
