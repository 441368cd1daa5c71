"""The joint law of all steppers' shocks over one step, and the mixing that produces it."""

import numpy as np
from scipy.linalg import block_diag

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma
from esg.numerics.linear_system import cholesky, transition
from esg.numerics.random.philox import stream_number
from esg.simulation.engine.stepper import Period, Stepper


class Shocks:
    """One Cholesky factor turns independent normals into every stepper's shocks."""

    def __init__(
        self, model: Model, steppers: dict[str, Stepper], exchanges: list[str], period: Period
    ) -> None:
        drivers, correlation = model.drivers(), model.correlation(period.inside)
        self.rows: dict[str, slice] = {}
        names: list[str] = []
        drifts, loadings, independent = [], [], []
        for name, stepper in steppers.items():
            drift, own = stepper.shocks()
            size = len(drift) + stepper.extra_normals
            self.rows[name] = slice(len(names), len(names) + size)
            names += [f"{name}/{row}" for row in range(size)]
            independent += [0.0] * len(drift) + [1.0] * stepper.extra_normals
            drifts.append(np.pad(drift, (0, stepper.extra_normals)))
            loadings.append(np.zeros((size, len(drivers))))
            if own.size:
                columns = [drivers.index(driver) for driver in model.drivers_of(name)]
                loadings[-1][: len(drift), columns] = own
            _check_followed(model, name, stepper, period)
        # Last, each exchange rate's own Brownian motion, which a change of measure needs.
        last = [drivers.index(model.drivers_of(name)[0]) for name in exchanges]
        b = np.vstack([*loadings, np.eye(len(drivers))[last]])
        a = block_diag(*drifts, np.zeros((len(last), len(last))))
        covariance, size = transition(a, b @ correlation @ b.T, period.dt)[1], len(names)
        self.factor = cholesky(covariance[:size, :size] + np.diag(independent))
        self.factor[
            np.abs(self.factor) < 1e-14 * np.abs(self.factor).max(1, initial=0)[:, None]
        ] = 0
        self.with_exchange = dict(zip(exchanges, covariance[size:, :size], strict=True))
        self.streams = np.array([stream_number(name) for name in names], np.uint64)


def _check_followed(model: Model, name: str, stepper: Stepper, period: Period) -> None:
    for own in stepper.unfollowed_drivers():
        driver = f"{name}.{own}" if own else name
        for first, second, value in model.pairs:
            if driver in (first, second):
                asked = {pair[:2] for pair in model.requested_pairs or model.pairs if pair[2]}
                key = "complete" if model.complete else "repair"
                remedy = (
                    "remove that pair"
                    if (first, second) in asked
                    else f"{key} = true has set it to {value:.2g}, so remove that key"
                )
                raise InputError(
                    f"the scheme {period.run.scheme} cannot honour the correlation of {first} "
                    f"with {second}; {remedy}, or use qe-m or adapted-nci"
                )


@kernel
def mix(out: Array, normals: Array, factor: Array, skipped: int, twins: bool) -> None:
    """out = factor · normals[:, skipped:], with each path followed by its mirror if `twins`."""
    draws = normals.shape[2]
    total, zeros = np.empty(draws), np.zeros(draws)
    used = np.empty(len(factor), np.int64)
    for k in range(out.shape[1]):
        for row in range(out.shape[0]):
            # Four columns at a time spare three in four of the loads and stores of the total.
            count = 0
            for column in range(row):
                if factor[row, column] != 0.0:
                    used[count] = column
                    count += 1
            weights, step = factor[row], skipped + k
            for j in range(count % 4):
                a, z = weights[used[j]], normals[used[j], step]
                if j == 0:
                    for i in range(draws):
                        total[i] = a * z[i]
                else:
                    for i in range(draws):
                        total[i] = fma(a, z[i], total[i])
            if count and not count % 4:
                for i in range(draws):
                    total[i] = 0.0
            for j in range(count % 4, count, 4):
                p, q, r, s = used[j], used[j + 1], used[j + 2], used[j + 3]
                a, b, c, d = weights[p], weights[q], weights[r], weights[s]
                w, x, y, z = normals[p, step], normals[q, step], normals[r, step], normals[s, step]
                for i in range(draws):
                    total[i] = fma(d, z[i], fma(c, y[i], fma(b, x[i], fma(a, w[i], total[i]))))
            weight, z, shock = factor[row, row], normals[row, skipped + k], out[row, k]
            before = total if count else zeros
            if twins:
                for i in range(draws):
                    value = fma(weight, z[i], before[i])
                    shock[2 * i], shock[2 * i + 1] = value, -value
            else:
                for i in range(draws):
                    shock[i] = fma(weight, z[i], before[i])
