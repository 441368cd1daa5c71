"""DNB's workbook and CSV file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import HULL_WHITE, full_model
from formats.reading import read
from support import SHARED, needs_shared

import esg
from esg.formats.dnb import tables as dnb_tables

EXAMPLES = SHARED / "data" / "layouts" / "dnb"
STATES = [f"{number}_Toestandsvariabele_{number}" for number in (1, 2, 3)]
RETURNS = ["4_Aandelenrendement", "5_Prijsinflatie_EU", "6_Prijsinflatie_NL"]
NOMINAL = ["7_Renteparameter_phi_N", "8_Renteparameter_Psi_N"]
REAL = ["9_Renteparameter_phi_R_EU", "10_Renteparameter_Psi_R", "11_Renteparameter_phi_R_NL"]
close = np.testing.assert_allclose


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dnb_tables, "_PIECE", 500)


def made_up(scenarios=9, years=5, terms=4, real=False):
    shapes = dict.fromkeys(STATES, (scenarios, years + 1)) | dict.fromkeys(
        RETURNS, (scenarios, years)
    )
    for name in NOMINAL + REAL if real else NOMINAL:
        shapes[name] = (terms, 3 if "Psi" in name else years + 1)
    random = np.random.default_rng(1)
    return {name: random.normal(0.02, 0.03, shape) for name, shape in shapes.items()}


def saved(tables, form):
    if form == "workbook":
        with pd.ExcelWriter("dnb.xlsx", engine="xlsxwriter") as book:
            for name, rows in tables.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
        return "dnb.xlsx"
    rows = [[repr(cell) for cell in row] for table in tables.values() for row in table.tolist()]
    if form == "padded":
        rows = [row + [""] * (len(rows[0]) - len(row)) for row in rows]
    Path("dnb.csv").write_text("".join(",".join(row) + "\r\n" for row in rows), newline="")
    return "dnb.csv"


def bonds(file, values, rates, term):
    curve = file.affine_curves[rates]
    states = np.stack([values[name] for name in curve.states], axis=-1)
    return np.exp(curve.phi[term - 1] + states @ curve.psi[term - 1])


@pytest.mark.parametrize("form", ["workbook", "csv", "padded"])
@pytest.mark.parametrize("years", [3, 5])
def test_the_tables_and_the_prices_that_they_follow(form, years):
    tables = made_up(years=years, real=True)
    path = saved(tables, form)
    for said, prices, phi in [({}, 2, 2), ({"cpi": RETURNS[1]}, 1, 0)]:
        file, values = read(path, "dnb", variables=said)
        assert (file.times.tolist(), file.measure) == ([*range(years + 1)], "real-world")
        close(values["equity_total_return"][:, 1:], np.cumprod(1 + tables[RETURNS[0]], axis=1))
        close(values["cpi"][:, -1], np.prod(1 + tables[RETURNS[prices]], axis=1))
        state = [tables[name][7, 2] for name in STATES]
        for rates, (constants, loadings) in {
            "nominal": NOMINAL,
            "real": (REAL[phi], REAL[1]),
        }.items():
            expected = np.exp(tables[constants][3, 2] + tables[loadings][3] @ state)
            close(bonds(file, values, rates, 4)[7, 2], expected)


@pytest.mark.parametrize(("form", "place"), [("workbook", 8), ("csv", 6), ("csv", 8)])
@pytest.mark.parametrize("has_time_zero", [False, True])
def test_the_user_says_what_the_discount_factors_are(form, place, has_time_zero):
    factors = np.random.default_rng(2).uniform(0.9, 1, (9, 6))
    factors[:, 0] = 1
    tables = list(made_up().items())
    tables.insert(place, ("12_Whatever", factors if has_time_zero else factors[:, 1:]))
    path = saved(dict(tables), form)
    with pytest.raises(esg.InputError, match='discount_factors = "cumulative"'):
        read(path, "dnb")
    close(read(path, "dnb", discount_factors="cumulative")[1]["deflator"], factors)
    file, values = read(path, "dnb", discount_factors="yearly")
    close(values["deflator"], np.cumprod(factors, axis=1))
    close(file.affine_curves["nominal"].phi, made_up()[NOMINAL[0]])
    assert file.measure == "risk-neutral"


@pytest.mark.parametrize("line", [1, 20, 40, 56, 62])
@pytest.mark.parametrize("spoil", ["row", "cell", "text"])
def test_a_damaged_csv_file_is_refused(line, spoil):
    lines = Path(saved(made_up(), "csv")).read_text().splitlines(True)
    rest = lines[line - 1].partition(",")[2]
    lines[line - 1] = {"row": "", "cell": rest, "text": f"nan,{rest}"}[spoil]
    Path("dnb.csv").write_text("".join(lines))
    with pytest.raises(esg.InputError, match=f"line {line}:" if spoil == "text" else "missing"):
        read("dnb.csv", "dnb")


def test_a_workbook_whose_sheets_differ_is_refused():
    tables = made_up()
    with pytest.raises(esg.InputError, match="6_Prijsinflatie_NL has 8 rows"):
        read(saved(tables | {RETURNS[2]: tables[RETURNS[2]][1:]}, "workbook"))
    with pytest.raises(esg.InputError, match="returns in decimals"):
        read(saved(tables | {RETURNS[0]: 100 * tables[RETURNS[0]]}, "workbook"))


@needs_shared
def test_dnbs_own_tables_and_paths():
    path = EXAMPLES / "cp2022_2024q4_100_paths.xlsx"
    returns = pd.read_excel(path, RETURNS[0], header=None, engine="calamine").to_numpy()
    close(read(path)[1]["equity_total_return"][:, 1:], np.cumprod(1 + returns, axis=1))

    path = EXAMPLES / "cp2022_2024q1_without_paths.xlsx"
    with pytest.raises(esg.InputError, match="no sheet of scenarios"):
        read(path)
    theirs = pd.read_excel(path, None, header=None, engine="calamine")
    today = theirs["0_Parameters"].iloc[:, -1].dropna()[-3:]  # v, r and π
    tables = made_up(2, 100) | {name: theirs[name].to_numpy() for name in NOMINAL}
    for name, state in zip(STATES, today, strict=True):
        tables[name][:, 0] = state
    file, values = read(saved(tables, "csv"), "dnb")
    assert 1 / bonds(file, values, "nominal", 1)[0, 0] - 1 == pytest.approx(0.0334, abs=5e-5)


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
@pytest.mark.parametrize("out", ["out.csv", "out.xlsx"])
def test_an_export_holds_the_whole_curve(out):
    model = full_model()
    model["real"] = {"breakeven": {"flat": 0.02}, **HULL_WHITE}
    model.pop("correlations", None)
    stored = esg.generate({"model": model, "scenarios": 8, "years": 4}, "set")
    esg.export(stored, out, layout="dnb")
    file, values = read(out, "dnb", discount_factors="cumulative")
    for name in ("deflator", "cpi"):
        close(values[name], stored.to_numpy(name), rtol=1e-12)
    close(bonds(file, values, "nominal", 10), stored.to_numpy("zcb_10"), rtol=1e-10)
    close(bonds(file, values, "real", 5), stored.to_numpy("real_zcb_5"), rtol=1e-10)


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
def test_rates_with_more_factors_are_left_out_or_refused():
    run = {"model": full_model(), "scenarios": 8, "years": 3}
    with pytest.warns(esg.EsgWarning, match="real rates need more"):
        esg.export(esg.generate(run, "set"), "out.csv", layout="dnb")
    table = esg.simulate(run, zero_terms=[1, 10, 30, 50, 100])
    table.assign(zcb_50=table.zcb_50**table.deflator).to_csv("bent.csv", index=False)
    with pytest.raises(esg.InputError, match="linear in three states"):
        esg.export(esg.import_set("bent.csv", "bent"), "other.csv", layout="dnb")
    assert not Path("other.csv").exists()
