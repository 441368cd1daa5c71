"""The joint law of all steppers' shocks over one step, and the mixing that produces it.

Each stepper defines its shocks as the value Y, after one step from 0, of dY = A Y dt + B dW, where
W holds its drivers. Here `drift` is A and `loadings` is B. Stacked into one system, they give the
exact covariance of all the shocks. A component lives behind the exchange rates that lead from the
home currency to its own, and the covariances with those set its quanto drift.
"""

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
    """One Cholesky factor, which turns independent normals into every stepper's shocks.

    `rows` gives each stepper's rows among the shocks, and `streams` each row's random stream.
    `with_exchange` holds each shock's covariance with the Brownian motion of each of `exchanges`,
    the exchange rates and price indices behind which some component lives. `shared` lists the
    rows whose own normal is the same for both paths of an antithetic pair.
    """

    def __init__(
        self, model: Model, steppers: dict[str, Stepper], exchanges: list[str], period: Period
    ) -> None:
        drivers, correlation = model.drivers(), model.correlation(period.inside)
        self.rows: dict[str, slice] = {}
        names: list[str] = []
        drifts, loadings, independent = [], [], []
        for name, stepper in steppers.items():
            drift, own_loadings = stepper.shocks()
            size = len(drift) + stepper.extra_normals
            self.rows[name] = slice(len(names), len(names) + size)
            names += [f"{name}/{row}" for row in range(size)]
            independent += [0.0] * len(drift) + [1.0] * stepper.extra_normals
            drifts.append(np.pad(drift, (0, stepper.extra_normals)))
            loadings.append(np.zeros((size, len(drivers))))
            if own_loadings.size:
                columns = [drivers.index(driver) for driver in model.drivers_of(name)]
                loadings[-1][: len(drift), columns] = own_loadings
            _check_followed(model, name, stepper, period)

        # All the shocks form one linear system, whose last rows are the exchange rates' drivers.
        last = [drivers.index(model.drivers_of(name)[0]) for name in exchanges]
        joint_loadings = np.vstack([*loadings, np.eye(len(drivers))[last]])
        joint_drift = block_diag(*drifts, np.zeros((len(last), len(last))))
        diffusion = joint_loadings @ correlation @ joint_loadings.T
        covariance = transition(joint_drift, diffusion, period.dt)[1]

        size = len(names)
        self.factor = cholesky(covariance[:size, :size] + np.diag(independent))
        # `mix` skips zeros, so entries that are only rounding are made zeros.
        largest = np.abs(self.factor).max(axis=1, initial=0)[:, None]
        self.factor[np.abs(self.factor) < 1e-14 * largest] = 0
        self.with_exchange = dict(zip(exchanges, covariance[size:, :size], strict=True))
        self.streams = np.array([stream_number(name) for name in names], np.uint64)
        self.shared = [
            self.rows[name].start + shock
            for name, stepper in steppers.items()
            for shock in stepper.shared_in_pairs
        ]

    def fill(self, out: Array, normals: Array, skipped: int, antithetic: bool) -> None:
        """Fill out[shock, step, path] from normals[stream, step, draw], less some first steps."""
        mix(out, normals, self.factor, skipped, antithetic)
        if antithetic:
            for row in self.shared:
                unmirror(out, normals[row], self.factor[:, row].copy(), skipped)


def _check_followed(model: Model, name: str, stepper: Stepper, period: Period) -> None:
    """Refuse a correlation with a driver that the component's scheme does not follow."""
    unfollowed = {f"{name}.{driver}" if driver else name for driver in stepper.unfollowed_drivers()}
    pairs = [pair for pair in model.pairs if unfollowed & set(pair[:2])]
    if not pairs:
        return
    first, second, value = pairs[0]
    asked = {pair[:2] for pair in model.requested_pairs or model.pairs if pair[2]}
    if (first, second) in asked:
        hint = "remove that pair"
    else:
        key = "complete" if model.complete else "repair"
        hint = f"{key} = true has set it to {value:.2g}, so remove that key"
    raise InputError(
        f"the scheme {period.run.scheme} cannot honour the correlation of {first} "
        f"with {second}; {hint}, or use qe-m or adapted-nci"
    )


@kernel
def mix(out: Array, normals: Array, factor: Array, skipped: int, antithetic: bool) -> None:  # noqa: C901, PLR0912
    """Fill out[shock, step, path] with factor · normals[:, skipped:, draw].

    If `antithetic`, each draw gives a path and then its mirror. This is the engine's hottest loop
    in a large model, so each case has a plain inner loop of its own, which vectorises.
    """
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
            if antithetic:
                for i in range(draws):
                    value = fma(weight, z[i], before[i])
                    shock[2 * i], shock[2 * i + 1] = value, -value
            else:
                for i in range(draws):
                    shock[i] = fma(weight, z[i], before[i])


@kernel
def unmirror(out: Array, normals: Array, weights: Array, skipped: int) -> None:
    """Give both paths of each antithetic pair in out[shock, step, path] one stream's own sign.

    `normals` [step, draw] are that stream's, and `weights` its column of the Cholesky factor.
    """
    for row in range(out.shape[0]):
        weight = 2.0 * weights[row]
        if weight != 0.0:
            for k in range(out.shape[1]):
                shock, z = out[row, k], normals[skipped + k]
                for i in range(z.size):
                    shock[2 * i + 1] = fma(weight, z[i], shock[2 * i + 1])
