"""The docs' examples run as they are written."""

import re
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pasts
from manual import markdown
from support import ROOT, assert_within, esg

import esg as api


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def run_commands(text):
    for line in text.splitlines():
        result = esg(*shlex.split(line, comments=True)[1:])
        assert result.exit_code == 0, (line, result.output)


def write_eiopa_download(folder):
    book = openpyxl.Workbook()
    book.active.title, book.active["A1"] = "Main_Menu", "2025-12-31"
    sheet = book.create_sheet("RFR_spot_no_VA")
    settings = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": 0.1, "CRA": 10}
    rows = [[], ["Main menu", "Euro", "Austria"], [None, "EUR", "AT"]]
    rows += [[key, value, value] for key, value in (settings | {"VA": None}).items()]
    rows += [[t, *[round(0.033 - 0.013 * 0.9**t, 5)] * 2] for t in range(1, 151)]
    for row in rows:
        sheet.append([None, *row])
    book.save(folder / "workbook.xlsx")
    with zipfile.ZipFile(folder / "eiopa.zip", "w") as archive:
        archive.write(folder / "workbook.xlsx", "EIOPA_RFR_20251231_Term_Structures.xlsx")


def test_the_quarter_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_eiopa_download(tmp_path)
    book = openpyxl.Workbook()
    for row in (
        ["expiry/tenor", "2Y", "5Y", "10Y"],
        ["1Y", 0.0071, 0.0070, 0.0067],
        ["5Y", 0.0075, 0.0072, 0.0068],
        ["10Y", 0.0071, 0.0068, 0.0064],
    ):
        book.active.append(row)
    book.save("swaptions.xlsx")
    for text in blocks("docs/tutorials/quarter-end.md", "toml"):
        (tmp_path / text.split()[1]).write_text(text)
    run_commands("".join(blocks("docs/tutorials/quarter-end.md", "sh")))
    table = pd.read_csv("scenarios.csv", index_col=[2, 3, 4]).sort_index(kind="stable").iloc[:, 2:]
    cash = 1 / table.loc["ZCB", "PRICE", 1].to_numpy()[:, :-1].cumprod(axis=1)
    kept = (cash * table.loc["VALN", "DEF", 0].to_numpy()[:, 1:]).mean(axis=0)
    assert np.abs(kept - 1).max() < 0.003  # it was 2.5% with the deflator corrected alone
    assert list(pd.read_csv("scenarios.csv", nrows=1))[5:7] == ["202512", "202612"]
    changes = pd.read_csv("results/comparison.csv", index_col=["case", "product"]).change
    assert changes["rates up", "Profit sharing"] > 0 > changes["rates down", "Profit sharing"]
    assert changes["equity", "Guarantee"] > 0


def test_from_history_to_a_real_world_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates, equity = pasts.market("g2++", np.random.default_rng(1), months=360)
    pasts.write_rates(tmp_path / "rates.csv", rates)
    pasts.write(tmp_path / "equity.csv", equity)
    run_commands(blocks("docs/how-to/real-world.md", "sh")[0])
    end = pd.read_csv("scenarios.csv").query("time == 60")
    assert_within(np.log(end.equity_total_return / 100) / 60, np.log(1.054))
    assert_within(end.zcb_10**-0.1, 1.02)


def test_euro_dollar_and_credit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands(blocks("docs/how-to/economies.md", "sh")[0])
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
