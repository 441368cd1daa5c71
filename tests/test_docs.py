"""The docs' examples run as they are written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pasts
import pytest
from manual import markdown
from support import ROOT, assert_within, esg

import esg as api


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def run_commands(text, pool=None):
    """Run a page's commands. A smaller `pool` than the examples' takes the same steps, sooner."""
    for line in text.replace("\\\n", "").splitlines():
        result = esg(*shlex.split(line, comments=True)[1:])
        assert result.exit_code == 0, (line, result.output)
        if pool and line == "esg init":
            for run in Path("scenarios").glob("*.toml"):
                run.write_text(re.sub(r"pool = \d+", f"pool = {pool}", run.read_text()))


def test_the_quarter_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "docs/tutorials/quarter-end.md"
    run_commands("".join(blocks(page, "sh")))
    assert blocks(page, "toml")[0] in (tmp_path / "valuation" / "ifrs17.job.toml").read_text()

    table = pd.read_csv("scenarios.csv", index_col=[2, 3, 4]).sort_index(kind="stable").iloc[:, 2:]
    cash = 1 / table.loc["ZCB", "PRICE", 1].to_numpy()[:, :-1].cumprod(axis=1)
    kept = (cash * table.loc["VALN", "DEF", 0].to_numpy()[:, 1:]).mean(axis=0)
    assert np.abs(kept - 1).max() < 0.003  # correcting the deflator alone would leak percents
    assert list(pd.read_csv("scenarios.csv", nrows=1))[5:7] == ["202512", "202612"]

    # The page's figures are those of the run, but for rounding and another processor's fit.
    text = (ROOT / page).read_text(encoding="utf-8")
    for basis, folder in (("Solvency II", "base"), ("IFRS 17", "ifrs-17")):
        total = pd.read_csv(f"results-ifrs17/{folder}/values.csv", index_col="name").loc["Total"]
        stated = re.search(rf"^\| {basis} \|(.*)\|$", text, re.M)[1].split("|")
        figures = total[["value", "intrinsic_value", "time_value", "standard_error"]]
        assert np.abs(figures - np.array(stated, float)).max() < 0.2


def test_a_model_and_a_run_from_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "docs/how-to/scenarios.md"
    for text in blocks(page, "toml"):
        (tmp_path / text.split()[1]).write_text(text)
    run_commands(blocks(page, "sh")[0])
    assert api.open_set("set").to_numpy("deflator").shape == (1000, 41)


@pytest.mark.slow
def test_from_history_to_a_real_world_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates, equity = pasts.market("g2++", np.random.default_rng(1), months=360)
    pasts.write_rates(tmp_path / "rates.csv", rates)
    pasts.write(tmp_path / "equity.csv", equity)
    run_commands(blocks("docs/how-to/real-world.md", "sh")[0], pool=2)
    end = pd.read_csv("scenarios.csv").query("time == 60")
    assert_within(np.log(end.equity_total_return / 100) / 60, np.log(1.054))
    assert_within(end.zcb_10**-0.1, 1.02)


@pytest.mark.slow
def test_euro_dollar_and_credit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands(blocks("docs/how-to/economies.md", "sh")[0], pool=2)
    labels = "".join(pd.read_csv("scenarios.csv", nrows=1))
    assert "ESG.Economies.USD." in labels
    assert "BBB" in labels


def test_the_python_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    esg("init")
    for page in ("docs/api.md", "docs/reference/prices.md"):
        exec(blocks(page, "python")[0], {})
    assert capsys.readouterr().out.startswith("True\n")


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert {name for name in api.__all__ if not re.search(rf"`(esg\.)?{name}\b", text)} == set()
    assert all(getattr(api, name) for name in api.__all__)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                text = target.read_text("utf-8")
                if "<!-- generated" not in text:  # the site's build checks those
                    titles = re.findall(r"^#+ (.*)", text, re.M)
                    assert anchor in map(markdown.anchor, titles), (page, file, anchor)


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from esg.cli.main import main; main(['--help'], standalone_mode=False); "
        "print(sorted({'numpy', 'numba', 'pydantic', 'pandas', 'rich'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    commands = (ROOT / "esg" / "cli" / "commands").glob("[a-z]*.py")
    assert [path.stem for path in commands if f"\n  {path.stem} " not in done.stdout] == []
    assert done.stdout.endswith("[]\n")


def test_generating_imports_no_optimiser():
    script = "import sys, esg; esg.generate; print('scipy.optimize' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "False\n"
