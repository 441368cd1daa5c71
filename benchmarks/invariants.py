"""The invariants of delivered sets on every triple of features, each set also validated.

    python benchmarks/invariants.py [--strength 3] [--seed N] [arguments of pytest]

The validator may fail one sound set in a hundred, so look at a lone failure of that on other seeds.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strength", default="3", help="how many features meet at all levels")
    parser.add_argument("--seed", default="2")
    given, others = parser.parse_known_args()
    settings = {"STRENGTH": given.strength, "SEED": given.seed, "VALIDATE": "1"}
    environment = os.environ | {f"INVARIANTS_{key}": value for key, value in settings.items()}
    command = [sys.executable, "-m", "pytest", "-q", "tests/invariants/test_sets.py", *others]
    sys.exit(subprocess.run(command, cwd=Path(__file__).parents[1], env=environment).returncode)
