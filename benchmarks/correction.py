"""Where the martingale correction puts the sampling error: RMS over 20 seeds, at 60 years."""

import numpy as np
from harness import table

import esg

# G2++ as fitted to euro swaptions in February 2025.
RATES = {"a": 5.0, "b": 0.0188, "sigma_x": 0.04006, "sigma_y": 0.00791, "rho": -0.718}
MODEL = {"nominal": {"model": "g2++", "curve": {"flat": 0.025}, **RATES}}
RUN = {
    "model": MODEL,
    "scenarios": 2000,
    "years": 60,
    "zero_terms": [1, 9, 10],
    "steps_per_year": 1,
}


def figures(**keys):
    frame = esg.simulate(RUN, **keys)
    s = {name: column.to_numpy().reshape(-1, 61) for name, column in frame.items()}
    end = s["deflator"][:, -1]
    cash = end / s["zcb_1"][:, :-1].prod(axis=1)
    bond = end * (s["zcb_9"][:, 1:] / s["zcb_10"][:, :-1]).prod(axis=1)
    strip = (s["deflator"] * np.maximum(s["swap_7"] - 0.03, 0))[:, 1:].sum(axis=1)
    return end.mean() * 1.025**60, cash.mean(), bond.mean(), strip.mean()


if __name__ == "__main__":
    truth, rows = [1, 1, 1, np.mean([figures(scenarios=100_000, seed=s)[3] for s in (98, 99)])], []
    for name, keys in (
        ("None", {}),
        ("`empirical_martingale`", {"empirical_martingale": True}),
        ("That, and `pool = 32`", {"empirical_martingale": True, "pool": 32}),
    ):
        gaps = np.array([figures(seed=seed, **keys) for seed in range(20)]) / truth - 1
        rows.append([name, *(f"{x:.2%}" for x in np.sqrt((gaps**2).mean(axis=0)))])
    table(["Correction", "Deflator", "Rolled cash", "Rolled 10-year bond", "Rate options"], rows)
