"""Error against time, and the papers' speed claims: python benchmarks/schemes_speed.py

One thread, processor time, independent scenarios. It takes about three minutes.
"""

import warnings

from esg.errors import EsgWarning
from esg.study import plan_study, run_study

MILLION = 1_000_000
# Scheme → steps a year, in case I. The first of the almost exact ones is one step of ten years.
STEPS = {
    **dict.fromkeys(["qe-m", "qe", "adapted-nci", "nci", "marsaglia"], (1, 4, 12)),
    **dict.fromkeys(["tg-m", "tg", "euler", "ijk"], (1, 4, 12)),
    **dict.fromkeys(["poisson-gamma", "gamma-expansion", "direct-inversion"], (0.1, 1)),
    "broadie-kaya": (0.1,),
}
# The scheme said to be faster, the other, the case, steps a year, and the published ratio.
CLAIMS = [
    ("adapted-nci", "qe", "IV", 16, "0.12 (Singor, table 4)"),
    ("marsaglia", "qe-m", "I", 4, "0.50 (Malham and Wiese, table 2)"),
    ("marsaglia", "qe-m", "II", 4, "0.81"),
    ("marsaglia", "qe-m", "III", 4, "0.62"),
    ("direct-inversion", "gamma-expansion", "I", 1 / 10, "1/3 to 1/2 (Malham, Shen and Wiese)"),
    ("direct-inversion", "gamma-expansion", "II", 1 / 15, "1/3 to 1/2"),
    ("direct-inversion", "gamma-expansion", "III", 1 / 5, "1/3 to 1/2"),
    ("direct-inversion", "gamma-expansion", "IV", 1, "about 1"),
]


def cells(case, scheme, steps, scenarios):
    keys = {"schemes": [scheme], "steps_per_year": steps, "scenarios": scenarios}
    return run_study(plan_study(case, strikes=[100], **keys)).cells


def main():
    warnings.simplefilter("ignore", EsgWarning)
    print("| Scheme | One step | 1 a year | 4 a year | 12 a year | Cost of a step |")
    print("|---|--:|--:|--:|--:|--:|")
    unit = None
    for scheme, steps in STEPS.items():
        found = cells("I", scheme, steps, MILLION)
        texts = {c.steps_per_year: f"{c.bias:+.3f} in {c.seconds:.1f} s" for c in found}
        cost = found[-1].seconds / steps[-1]
        unit = unit or cost
        row = " | ".join(texts.get(count, "") for count in (0.1, 1, 4, 12))
        print(f"| `{scheme}` | {row} | {cost / unit:,.1f} |", flush=True)
    print("\n| Time of | Over that of | Case | Steps a year | Published | Here |")
    print("|---|---|---|--:|---|--:|")
    for first, second, case, steps, published in CLAIMS:
        ours, theirs = (
            min(cells(case, scheme, [steps], MILLION // 4)[0].seconds for _ in range(3))
            for scheme in (first, second)
        )
        grid = f"{steps:g}" if steps >= 1 else f"1/{1 / steps:g}"
        print(f"| `{first}` | `{second}` | {case} | {grid} | {published} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
