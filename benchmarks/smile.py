"""Cheyette rates on five real swaption cubes: the fit, its time, and its repricing by a set.

Needs the market files in ../shared/data. Each fit runs on one core from the same neutral start, and
is timed in processor seconds. With a folder as its argument, it keeps the fitted models there.
"""

import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from harness import ROOT, table, write

import esg
from esg.calibration.calibrator import calibrate
from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import EsgWarning
from esg.market.quotes.files import quote_files
from esg.models.model import Model

CUBES = ROOT.parent / "shared" / "data" / "swaptions" / "cubes"
NAMES = ("eur2016", "eur2018", "eur2024", "eur2025feb", "usd2024")
G2 = {"model": "g2++", "a": 0.5, "b": 0.05, "sigma_x": 0.01, "sigma_y": 0.01, "rho": -0.5}
SCALE = {"scale": {"times": [1, 2, 5, 10, 20], "values": [1, 1, 1, 1, 1, 1]}}
SMILE = {"model": "cheyette", "kappa": 1, "sigma_v": 1, "rho_x": 0, "rho_y": 0}
CHEYETTE = G2 | SCALE | SMILE
RUN = {"scenarios": 100_000, "years": 30, "steps_per_year": 12, "outputs_per_year": 1, "seed": 1}


def tables(name, keys):
    return {"nominal": keys | {"curve": {"file": str(CUBES / f"{name}_curve.csv")}}}


def timed_fit(name, keys, runs=2, **files):
    """The fit, and the processor time of the quickest of some runs."""
    model, seconds = Model.parse(tables(name, keys)), []
    for _ in range(runs):
        surfaces = read_surfaces(model, quote_files(**files))
        started = time.process_time()
        fit = calibrate(model, surfaces)["nominal"]
        seconds.append(time.process_time() - started)
    return fit, min(seconds)


def rms(errors):
    return f"{1e4 * np.sqrt(np.mean(np.square(errors))):.2f}"


def fits():
    rows = []
    for name in NAMES:
        cube = CUBES / f"{name}_cube.csv"
        gaussian, its_seconds = timed_fit(name, G2, swaptions=cube)
        smile, seconds = timed_fit(name, CHEYETTE, swaptions=cube)
        times = [f"{its_seconds:.2f}", f"{seconds:.2f}", f"{seconds / its_seconds:.1f}"]
        rows.append([name, len(smile.surface), rms(gaussian.errors), rms(smile.errors), *times])
    table(["Cube", "Quotes", "G2++, bp", "Cheyette, bp", "G2++, s", "Cheyette, s", "Ratio"], rows)


def repriced(folder):
    rows = []
    for name in NAMES:
        cube, fitted = CUBES / f"{name}_cube.csv", folder / f"{name}.model.toml"
        write(fitted, tables(name, CHEYETTE))
        fit = esg.calibrate(fitted, fitted, swaptions=cube)["nominal"]
        stored = esg.generate(RUN | {"model": str(fitted)}, folder / "set")
        validation = esg.validate(stored, swaptions=cube)
        shutil.rmtree(folder / "set")
        (grid,) = (grid for grid in validation.volatilities if grid.family == "market")
        simulated = grid.standard_error > 0  # too few scenarios reach the strikes of the others
        at_the_money = np.abs(fit.surface.deviations_from_forward()) < 1e-9
        worst = np.abs(fit.values / grid.scenarios - 1)[at_the_money].max()
        errors = grid.scenarios - grid.reference, grid.scenarios - fit.values, grid.standard_error
        shown = [rms(gaps[simulated]) for gaps in errors]
        rows.append([name, simulated.sum(), *shown, f"{worst:.1%}", validation.passed])
    header = ["Set less market", "Set less formula", "Standard error", "Worst at the money"]
    table(["Cube, RMS in bp", "Quotes", *header, "Passes"], rows)


def with_caps():
    rows = []
    for name in ("eur2018", "eur2025feb"):
        caps = {"caps": CUBES / f"{name}_caps.csv"}
        for keys in (G2 | SCALE, CHEYETTE):
            alone, _ = timed_fit(name, keys, 1, **caps)
            both, seconds = timed_fit(name, keys, 1, swaptions=CUBES / f"{name}_cube.csv", **caps)
            errors = [rms(part.errors) for part in (alone, *both.parts())]
            rows.append([name, keys["model"], *errors, f"{seconds:.1f}"])
    table(["RMS in bp", "Model", "Caps alone", "Together: swaptions", "caps", "Seconds"], rows)


def main():
    warnings.simplefilter("ignore", EsgWarning)
    fits()
    with tempfile.TemporaryDirectory() as scratch:
        repriced(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
    with_caps()


if __name__ == "__main__":
    main()
