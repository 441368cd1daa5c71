"""Draws the pictures of the quarter-end tutorial: python docs/quarter_end_pictures.py.

It runs the page's commands, and needs Chromium for the report, which the README shows too.
"""

import contextlib
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from PIL import Image

import esg
from esg.cli.main import main

PAGE = Path(__file__).resolve().parent / "tutorials" / "quarter-end.md"
BASES = {"Solvency II": "base", "IFRS 17": "ifrs-17"}


def run_page():
    commands = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    for line in commands.replace("\\\n", "").splitlines():
        if main(shlex.split(line)[1:], standalone_mode=False):
            raise SystemExit(f"failed: {line}")


def draw_smile(file):
    fit = esg.calibrate("models/quarter-end.model.toml", "again.toml", swaptions="models/cube.csv")
    fit.plot().savefig(file, dpi=90)


def draw_report(file):
    flags = (
        "--headless --no-sandbox --disable-gpu --disable-background-networking --hide-scrollbars"
    )
    page = Path("validation.html").resolve().as_uri()
    command = ["chromium", *flags.split(), "--window-size=1060,1110", f"--screenshot={file}", page]
    subprocess.run(command, check=True, capture_output=True)


def draw_tvog(file):
    values = {
        basis: pd.read_csv(f"results-ifrs17/{folder}/values.csv", index_col="name")
        for basis, folder in BASES.items()
    }
    table = pd.concat(values).swaplevel().drop("Total", level=0)
    table = table.sort_index(level=0, sort_remaining=False)
    table.index = [f"{product}, {basis}" for product, basis in table.index]
    table = table[["intrinsic_value", "time_value"]].set_axis(["Intrinsic value", "TVOG"], axis=1)
    axes = table[::-1].plot.barh(stacked=True, figsize=(8, 2.4), color=["#b8c4d0", "#1f5fa8"])
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.figure.savefig(file, dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_page()
        for name, draw in {"smile": draw_smile, "report": draw_report, "tvog": draw_tvog}.items():
            picture = PAGE.with_name(f"quarter-end-{name}.png")
            draw(picture)
            # A palette makes the file a third of the size.
            Image.open(picture).convert("RGB").quantize(128).save(picture, optimize=True)
