"""Records all that the commands print and write for the shipped examples, to compare two versions.

    PYTHONPATH=OLD_CHECKOUT python benchmarks/outputs.py before [GROUP ...]
    python benchmarks/outputs.py after [GROUP ...] --against before

A change that should alter no figure must leave the two folders the same, to the last digit. Record
both on one machine, since optimisers and balanced sets follow the processor's rounding.
"""

import argparse
import contextlib
import difflib
import hashlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from esg.cli.main import main as esg

COMMANDS = "batch calibrate capital curve demo estimate export generate init study validate value"
SMALL = "generate small.run.toml --out set --json"
GROUPS = {
    "help": ["--help", *(f"{command} --help" for command in COMMANDS.split())],
    "curve": [
        "curve models/full.model.toml",
        "curve models/global.model.toml --json",
        "curve rates.csv --date 2019-12-31 --json",
    ],
    "generate": [
        "generate scenarios/full.run.toml --out full",
        "generate scenarios/global.run.toml --out global --json",
        "generate scenarios/academy.run.toml --out academy",
        "generate pension.run.toml --out pension --json",
        "generate matched.run.toml --out matched --json",
    ],
    "export": [
        SMALL,
        *(
            f"export set --layout {layout} --out out.{layout} --start 2025-12 --json"
            for layout in ("prophet", "fac")
        ),
        *(f"export set --layout {x} --out out.{x} --json" for x in ("csv", "moodys", "simbel")),
        "export set --layout moodys --vendor-names --out vendor.csv --dates 0:10:2",
        "export set --template out.prophet --out again.csv --start 2026-12 --json",
    ],
    "validate": [
        SMALL,
        "validate set --report set.html --swaptions USD=models/usd-swaptions.csv --spreads "
        "models/spreads.csv --options equity=options.csv --rates rates.csv --history "
        "equity=equity.csv --json",
        "generate matched.run.toml --out matched",
        "validate matched --json",
        "generate pension.run.toml --out pension",
        "validate pension --report pension.html --json",
        "generate scenarios/academy.run.toml --out academy",
        "validate academy --criteria models/academy-criteria.csv",
    ],
    "files": [
        SMALL,
        *(f"export set --layout {x} --out out.{x}" for x in ("csv", "moodys", "simbel")),
        "export set --layout fac --out out.fac --start 2025-12",
        "validate out.csv --options equity=options.csv --report file.html --json",
        "validate out.moodys --curve models/global.model.toml --spreads models/spreads.csv --json",
        "validate out.fac",
        "validate out.simbel --json",
    ],
    "calibrate": [
        "calibrate models/global.model.toml --out global.toml --spreads models/spreads.csv "
        "--swaptions USD=models/usd-swaptions.csv --options USD.fx=models/usd-fx.csv --pair EURUSD "
        "--options equity=options.csv --json",
        "calibrate models/full.model.toml --out full.toml --swaptions models/usd-swaptions.csv "
        "--options equity=options.csv --scenarios 2000 --json",
        "calibrate models/insurer.model.toml --out g2.toml --swaptions models/usd-swaptions.csv",
    ],
    "estimate": [
        "estimate models/pension.model.toml --out a.toml --rates rates.csv --history "
        "equity=equity.csv --json",
        "estimate models/full.model.toml --out b.toml --history equity=equity.csv",
    ],
    "value": [
        "value valuation/example.book.toml --run scenarios/full.run.toml --report a.html --json",
        SMALL,
        "value valuation/global.book.toml --scenarios set --sensitivities --json",
        "value valuation/with-profits.book.toml --run insurer.run.toml --json",
        "value valuation/insurer.book.toml --run insurer.run.toml --report b.html",
    ],
    "batch": ["batch global.job.toml --json"],
    "capital": [
        "capital valuation/standard-formula.job.toml --json",
        "capital valuation/one-year.job.toml --json",
    ],
    "study": ["study II --scheme qe-m --scheme nci --steps-per-year 1 --scenarios 5000 --json"],
}
# What differs from one run to the next: moments, durations, and the hashes of what holds those.
UNSTEADY = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d\S*|\"?seconds\"?[=:] ?[\d.e-]+|in [\d.]+ s\b")
LONGEST_TEXT = 2_000_000


def write_inputs():
    """Add made-up histories and quotes, and smaller copies of the slower examples."""
    generator, terms = np.random.default_rng(1), np.array([1, 2, 5, 10, 20])
    months = pd.Index(pd.date_range("2000-01-31", periods=240, freq="ME"), name="date")
    level, slope, equity = generator.normal(0, 1, (3, 240, 1)).cumsum(axis=1)
    rates = 0.03 + 0.0015 * level * np.exp(-0.02 * terms) + 0.001 * slope * np.exp(-0.3 * terms)
    pd.DataFrame(rates, months, terms).round(6).to_csv("rates.csv")
    pd.DataFrame(100 * np.exp(0.045 * equity), months, ["level"]).round(3).to_csv("equity.csv")
    quotes = [f"{t},{k},{0.27 - 0.0008 * k:.4f}" for t in (1, 3, 5) for k in (80, 100, 120)]
    Path("options.csv").write_text("\n".join(["expiry,strike,volatility", *quotes]))
    runs = {
        "small": ("global", "scenarios = 200", "years = 30", "empirical_martingale = true"),
        "matched": ("full", "scenarios = 200", "years = 10", "moment_matching = true"),
        "pension": (
            "pension",
            "scenarios = 200",
            "years = 60",
            'measure = "real-world"',
            "pool = 4",
        ),
        "insurer": ("insurer", "scenarios = 1000", "years = 40", "steps_per_year = 4"),
    }
    for name, (model, *lines) in runs.items():
        text = "\n".join([f'model = "models/{model}.model.toml"', *lines])
        Path(f"{name}.run.toml").write_text(text)
    job = Path("valuation/global.job.toml").read_text("utf-8").replace("../results", "results")
    job = job.replace("../scenarios/global", "small").replace(
        '"global.book', '"valuation/global.book'
    )
    Path("global.job.toml").write_text(job, "utf-8")


def steady(text, folder):
    return UNSTEADY.sub("…", text.replace(str(folder), ".")).replace("><", ">\n<")


def record(group, out):
    """Write a text for each command of a group, and one for each file that they leave."""
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = Path.cwd()
        CliRunner().invoke(esg, ["init"], catch_exceptions=False)
        write_inputs()
        given = set(folder.rglob("*"))
        for number, line in enumerate(GROUPS[group]):
            result = CliRunner().invoke(esg, shlex.split(line), catch_exceptions=False)
            text = f"esg {line}\nstatus {result.exit_code}\n{result.stdout}\n{result.stderr}"
            (out / f"{number}.txt").write_text(steady(text, folder), "utf-8")
        for path in sorted(set(folder.rglob("*")) - given):
            if path.is_file() and not path.name.startswith("."):
                content = path.read_bytes()
                if path.suffix == ".parquet" or len(content) > LONGEST_TEXT:
                    content = hashlib.sha256(content).hexdigest().encode()
                copy = out / "--".join(path.relative_to(folder).parts)
                copy.write_text(steady(content.decode(errors="replace"), folder), "utf-8")


def differences(before, after):
    """Yield the first lines of the difference in each file."""
    for name in sorted({path.name for folder in (before, after) for path in folder.iterdir()}):
        old, new = (
            (folder / name).read_text("utf-8").splitlines() if (folder / name).exists() else []
            for folder in (before, after)
        )
        if old != new:
            lines = list(difflib.unified_diff(old, new, str(before / name), str(after / name), n=0))
            yield "\n".join(line.rstrip()[:200] for line in lines[:12])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS))
    parser.add_argument("--against", type=Path)
    given, changed = parser.parse_args(), False
    for group in given.groups:
        record(group, given.folder.absolute() / group)
        if given.against:
            texts = list(differences(given.against / group, given.folder / group))
            print(f"{group}: {len(texts) or 'no'} files differ", *texts, sep="\n", flush=True)
            changed = changed or bool(texts)
    sys.exit(changed)
