"""How exact the exact schemes are, at a million paths: python benchmarks/schemes_exact.py

It takes about three minutes, and needs the tests' folder for its oracles.
"""

import sys
from pathlib import Path

import numpy as np

from esg.study import plan_study, run_study

sys.path.insert(0, str(Path(__file__).parents[1] / "cases"))

from heston_cases import HESTON_CASES
from scheme_laws import ALMOST_EXACT, chi_square_p_value, moment_scores

DEGREES = (0.01, 0.08, np.pi / 4, 1, 1.378, 10)
CENTRALITIES = (0, 0.3, 5, 40, 120, 10_000)


def main():
    print(f"| Scheme | Paths | {' | '.join(f'Case {case}' for case in HESTON_CASES)} |")
    print("|---|--:|" + "--:|" * len(HESTON_CASES))
    for scheme in ALMOST_EXACT:
        size, row = 200_000 if scheme == "broadie-kaya" else 1_000_000, []
        for case, (years, keys) in HESTON_CASES.items():
            plan = plan_study(case, schemes=[scheme], steps_per_year=[1 / years], scenarios=size)
            price = max(abs(cell.bias / cell.standard_error) for cell in run_study(plan).cells)
            moment = np.abs(moment_scores(scheme, keys, years, size)).max()
            row.append(f"{price:.1f}, {moment:.1f}")
        print(f"| `{scheme}` | {size:,} | {' | '.join(row)} |", flush=True)
    print("\n| Sampler of | Tests | Smallest p-value | Below 0.05 |\n|---|--:|--:|--:|")
    for scheme in ("marsaglia", "poisson-gamma", "nci"):
        values = np.array(
            [chi_square_p_value(scheme, d, c, 200_000) for d in DEGREES for c in CENTRALITIES]
        )
        print(f"| `{scheme}` | {values.size} | {values.min():.3f} | {(values < 0.05).sum()} |")


if __name__ == "__main__":
    main()
