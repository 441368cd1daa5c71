"""Independent laws to hold the schemes against. benchmarks/schemes_exact.py uses them too."""

import numpy as np
from heston_cases import heston_model
from scipy import special, stats

from esg.simulation.engine.stepper import Noise
from esg.simulation.simulation import Simulation

ALMOST_EXACT = ["gamma-expansion", "direct-inversion", "poisson-gamma", "broadie-kaya"]
REJECTING = ["marsaglia", *ALMOST_EXACT]
FOLLOWING = ["qe", "qe-m", "adapted-nci", "nci", "tg", "tg-m", "euler", "ijk"]
FOR_STUDY = ["gamma-variance", "interpolated-nci", "gamma-integral", "lognormal-integral"]
FLOOR = 1e-280  # at 0.01 degrees of freedom, 4% of the law lies below this, and then underflows


def final(simulation, column="equity"):
    """The index and its deflator on the last date."""
    blocks = [(paths.price(column)[-1], paths.deflator()[-1]) for paths in simulation.paths()]
    return np.concatenate(blocks, axis=1)


def stepper_of(scheme, keys, dt, **options):
    grid = {"years": dt, "steps_per_year": 1 / dt, "outputs_per_year": 1 / dt}
    run = {"scenarios": 2, "scheme": scheme, "scheme_options": options}
    return Simulation.parse(heston_model(**keys), **grid, **run).engine.stages[0].steppers["equity"]


def advanced(stepper, shocks):
    """ln M, J and v after one step from the start, given shocks[row, path]."""
    path = np.zeros((3, 2, shocks.shape[1]))
    path[:, 0] = np.array(stepper.start())[:, None]
    stepper.advance(path, Noise(0, shocks[:, None].copy(), np.uint64(1), np.uint64(2), 0))
    return path[:, 1]


def one_step(scheme, keys, dt, size, **options):
    shocks = np.random.default_rng(1).standard_normal((3, size))
    return advanced(stepper_of(scheme, keys, dt, **options), shocks)


def chi_square_p_value(scheme, degrees, centrality, size):
    """Kolmogorov and Smirnov's test of v′, scaled, against scipy's non-central χ²."""
    kappa, sigma = 0.001, 0.05
    scale = -(sigma**2) * np.expm1(-kappa) / (4 * kappa)
    theta, v0 = degrees * sigma**2 / (4 * kappa), centrality * scale * np.exp(kappa)
    keys = {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": 0}
    x = one_step(scheme, keys, 1, size)[2] / scale
    law = stats.ncx2(degrees, centrality) if centrality else stats.chi2(degrees)
    chances = law.cdf(np.maximum(x, FLOOR))
    # Draws below the floor are spread evenly over its probability, so their number is tested.
    chances[x < FLOOR] *= np.random.default_rng(2).random((x < FLOOR).sum())
    return stats.kstest(chances, "uniform").pvalue


def laplace_transform(keys, dt, v_next, b):
    """E[exp(−b ∫v) | v0, v′]: Broadie and Kaya (2006), equation 13, by scipy's Bessel function."""
    kappa, square, v0 = keys["kappa"], keys["sigma"] ** 2, keys["v0"]
    order = 2 * kappa * keys["theta"] / square - 1

    def logarithm(g):
        ratio = g / np.sinh(g * dt / 2)
        z = 2 * np.sqrt(v0 * v_next) / square * ratio
        hyperbolic = np.log(ratio) - (v0 + v_next) / square * g / np.tanh(g * dt / 2)
        return hyperbolic + np.log(special.ive(order, z)) + np.abs(z.real)

    return np.exp(logarithm(np.sqrt(kappa**2 + 2 * square * b + 0j)) - logarithm(kappa + 0j))


def conditional_moments(keys, dt, v_next):
    """[k, path]: E[(∫v)^k | v0, v′] for k = 0 to 8, by Cauchy's formula on a grid of v′."""
    grid = np.geomspace(max(v_next.min(), 1e-12), v_next.max(), 3000)[:, None]
    pole = ((keys["kappa"] * dt) ** 2 + 4 * np.pi**2) / (2 * (keys["sigma"] * dt) ** 2)
    radius = np.minimum(pole / 2, 4 / (dt * (keys["v0"] + keys["theta"] + grid)))
    circle = -radius * np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
    values = laplace_transform(keys, dt, grid, circle)
    moments = [special.factorial(k) * (values / (-circle) ** k).mean(1).real for k in range(9)]
    return np.array([np.interp(v_next, grid[:, 0], row) for row in moments])


def moment_scores(scheme, keys, dt, size, **options):
    """[third of the paths by v′, k − 1]: the error in the k-th moment of J, in standard errors."""
    _, integral, v_next = one_step(scheme, keys, dt, size, **options)
    exact = conditional_moments(keys, dt, v_next)
    errors = np.array([integral**k - exact[k] for k in range(1, 5)])
    variances = np.array([exact[2 * k] - exact[k] ** 2 for k in range(1, 5)])
    thirds = np.array_split(np.argsort(v_next), 3)
    return np.array(
        [errors[:, part].sum(1) / np.sqrt(variances[:, part].sum(1)) for part in thirds]
    )
