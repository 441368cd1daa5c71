"""Where the corrections put the sampling error, at 60 years, and what they leave of returns."""

import numpy as np
from harness import ROOT, table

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


LINKED = {
    "nominal": {"model": "g2++", "curve": {"flat": 0.025}, "a": 0.45, "b": 0.05, "rho": -0.6}
    | {"sigma_x": 0.008, "sigma_y": 0.008},
    "real": {"model": "hull-white", "breakeven": {"flat": 0.02}, "a": 0.08, "sigma_r": 0.006},
    "inflation": {"model": "black-scholes", "volatility": 0.013},
    "correlation": {"pairs": [["nominal.y", "real.r", 0.55]]},
}


def columns(**keys):
    frame = esg.simulate(RUN, **keys)
    return {name: column.to_numpy().reshape(-1, 61) for name, column in frame.items()}


def growth(values):
    return values[:, 1:] / values[:, :-1]


def dollar_cash(**keys):
    """Return the leaks of dollar cash in the global example, hedged and not."""
    s = columns(
        model=ROOT / "models" / "global.model.toml", scenarios=1000, steps_per_year=12, **keys
    )
    home, foreign = 1 / s["zcb_1"][:, :-1], 1 / s["USD_zcb_1"][:, :-1]
    unhedged = growth(s["USD_fx"]) * growth(s["USD_cash"])
    hedged = unhedged - growth(s["USD_fx"]) * foreign + home
    return [(s["deflator"][:, -1] * x.prod(axis=1)).mean() - 1 for x in (hedged, unhedged)]


def returns(**keys):
    """Return two deviations in years 41 to 60, a correlation, and a yearly inflation floor."""
    s = columns(model=LINKED, **keys)
    bill = s["zcb_1"][:, :-1]
    cash = np.log(bill / growth(s["deflator"]))
    inflation = np.log(growth(s["cpi"]) * bill / s["real_zcb_1"][:, :-1])
    moves = [np.diff(s[name]).ravel() for name in ("nominal_y", "real_x")]
    floor = (s["deflator"][:, 1:] * np.maximum(1 - growth(s["cpi"]), 0)).sum(axis=1).mean()
    return cash[:, 40:].std(), inflation[:, 40:].std(), np.corrcoef(moves)[0, 1], floor


def figures(**keys):
    s = columns(**keys)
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

    rows = []
    for name, keys in (("None", {}), ("`empirical_martingale`", {"empirical_martingale": True})):
        leaks = np.array([dollar_cash(seed=seed, **keys) for seed in range(20)])
        rows.append([name, *(f"{x:.2%}" for x in np.sqrt((leaks**2).mean(axis=0)))])
    table(["Correction", "Hedged dollar cash", "Unhedged"], rows)

    rows = []
    for scenarios, matched in ((1000, False), (1000, True), (100, True), (32, True)):
        keys = {"scenarios": scenarios, "moment_matching": matched}
        samples = np.array([returns(seed=seed, **keys) for seed in range(20)])
        cash, inflation, correlation, floor = samples.mean(axis=0)
        error = samples[:, -1].std(ddof=1) / 20**0.5
        cells = [
            f"{cash:.3%}",
            f"{inflation:.3%}",
            f"{correlation:.3f}",
            f"{floor:.4f} ± {error:.4f}",
        ]
        rows.append([f"{scenarios:,}, {'matched' if matched else 'plain'}", *cells])
    table(["Scenarios", "Cash less the bill", "Inflation", "Correlation", "Floor"], rows)
