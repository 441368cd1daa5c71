"""How often validation fails a sound set of Cheyette rates, at any length and size.

python benchmarks/cheyette_validation.py [--seeds N] [--only WORDS]
"""

import argparse
import re
import sys
import warnings

from harness import ROOT, table

from esg.errors import EsgWarning
from esg.validation.validator import validate

sys.path.append(str(ROOT / "cases"))
from validation_sets import ANNUAL, BOTH, SHORT, SMILE, simulation, smile_world

SKEWED = {"nominal": SMILE["nominal"] | {"rho_x": -0.3, "rho_y": 0.6, "kappa": 0.3, "sigma_v": 1.3}}
# Name → the model, the scenarios, the years, and other keys of the run.
SETS = {
    "small": (SMILE, 50, 10, SHORT),
    "monthly outputs": (SMILE, 500, 5, SHORT | {"outputs_per_year": 12}),
    "a century": (SMILE, 1000, 100, {}),
    "a century, annual steps, corrected": (SMILE, 1000, 100, BOTH | {"steps_per_year": 1}),
    "large, annual steps": (SMILE, 40_000, 60, ANNUAL),
    "strong skew, no twins": (SKEWED, 1000, 60, ANNUAL | {"antithetic": False}),
    "pool of 8": (SMILE, 128, 20, ANNUAL | {"pool": 8}),
    "three curves, Sobol": (smile_world(), 1024, 30, SHORT | {"sampler": "sobol"}),
    "three curves, annual steps, corrected": (smile_world(), 4000, 40, ANNUAL | BOTH),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--only", default="", help="a pattern for the names of the sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EsgWarning)
    rows = []
    for name, (model, scenarios, years, keys) in SETS.items():
        if re.search(arguments.only, name):
            results = [
                validate(simulation(model, scenarios, years, seed=seed, **keys))
                for seed in range(1, arguments.seeds + 1)
            ]
            tests = [test for result in results for test in result.tests]
            worst = max(tests, key=lambda test: test.used)
            failed = sum(not result.passed for result in results)
            rows.append((name, len(results), failed, f"{worst.used:.0%}: {worst.name}"))
    table(["Sound sets", "Sets", "Failed", "Most of a range used"], rows)


if __name__ == "__main__":
    main()
