"""Linear maps that give a sample of vectors the mean and covariance that its model says.

The map is L · S⁻¹, where S and L are the Cholesky roots of the sample's covariance and the model's:
it whitens the sample, and then colours it again.

A sample is [row, date, scenario]. Its moments and maps end in the axes [date, group].
"""

from collections.abc import Iterator, Mapping

import numpy as np

from esg.numerics.arrays import Array

# The share of a row's variance that the rows before it leave unexplained counts as rounding below
# these. They are judgements, set well above a double's precision so that no noise is magnified.
_LEAST_IN_SAMPLE = 1e-12
_LEAST_IN_MODEL = 1e-10


def moment_terms(name: str, rows: Array) -> Iterator[tuple[str, Array]]:
    """Yield the arrays whose means `sample_moments` reads."""
    yield f"{name}.mean", rows
    for i, row in enumerate(rows):
        yield f"{name}.products.{i}", row * rows[: i + 1]


def sample_moments(name: str, means: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the mean [row, date, group] and the covariance [row, row, date, group]."""
    mean = means[f"{name}.mean"]
    products = np.empty((len(mean), *mean.shape))
    for i in range(len(mean)):
        products[i, : i + 1] = products[: i + 1, i] = means[f"{name}.products.{i}"]
    return mean, products - mean[:, None] * mean[None]


def recolouring(sample: Array, wanted: Array) -> Array:
    """Return the lower-triangular T with T · sample · Tᵀ = wanted, at each date in each group.

    `sample` and T are [row, row, date, group], and `wanted` is [date, row, row]. A row is moved
    only by the rows before it. A direction without any variance of its own is left alone.
    """
    # Both covariances are scaled by the model's deviations, so that the thresholds are shares.
    deviation = np.sqrt(np.maximum(np.diagonal(wanted, axis1=-2, axis2=-1), 0.0))[:, None]
    deviation = np.where(deviation > 0, deviation, 1.0)
    scale = deviation[..., :, None] * deviation[..., None, :]
    sample = sample.transpose(2, 3, 0, 1) / scale
    wanted = np.broadcast_to(wanted[:, None] / scale, sample.shape)
    sample_root, wanted_root = np.zeros((2, *sample.shape))
    for j in range(sample.shape[-1]):
        sample_residual = _unexplained(sample, sample_root, j)
        wanted_residual = _unexplained(wanted, wanted_root, j)
        is_random = sample_residual[..., :1] > _LEAST_IN_SAMPLE
        is_random &= wanted_residual[..., :1] > _LEAST_IN_MODEL
        for residual, root in ((sample_residual, sample_root), (wanted_residual, wanted_root)):
            pivot = np.sqrt(np.where(is_random, residual[..., :1], 1.0))
            root[..., j:, j] = np.where(is_random, residual / pivot, np.eye(residual.shape[-1])[0])
    scaled_map = np.tril(wanted_root @ np.linalg.inv(sample_root))
    return (scaled_map * deviation[..., :, None] / deviation[..., None, :]).transpose(2, 3, 0, 1)


def _unexplained(covariance: Array, root: Array, j: int) -> Array:
    """Return column j of a covariance, less what the first j columns of its Cholesky root give."""
    explained = np.einsum("...ik,...k->...i", root[..., j:, :j], root[..., j, :j])
    return covariance[..., j:, j] - explained


def inverse(matrix: Array) -> Array:
    """Return the inverse of a matrix [row, row, date, group] at each date in each group."""
    return np.linalg.inv(matrix.transpose(2, 3, 0, 1)).transpose(2, 3, 0, 1)


def product(matrix: Array, rows: Array) -> Array:
    """Return a matrix times a vector, both of which may vary along their later axes.

    The sums are written out, since BLAS would round a scenario by its place in the block.
    """
    result = np.zeros((len(matrix), *rows.shape[1:]))
    for i, weights in enumerate(matrix):
        total = result[i]  # a view, so the sums land in the result
        for weight, row in zip(weights, rows, strict=True):
            total += weight * row
    return result
