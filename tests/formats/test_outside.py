"""Reading scenario files: our own exports, other generators' forms, and broken ones."""

import numpy as np
import pandas as pd
import pytest
from examples import full_model
from support import SHARED, needs_shared

import esg as api
from esg.formats import outside as outside_module
from esg.formats.catalogue import open_outside

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
EUR = "ESG.Economies.EUR"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    run = {"model": full_model(equity={"spot": 250}), "scenarios": 50, "years": 3}
    return api.generate(run, tmp_path_factory.mktemp("outside") / "set", outputs_per_year=4)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(outside_module, "VALUES_AT_ONCE", 4000)


def whole(found):
    blocks = list(found.blocks())
    assert all(len(block.scenarios) % 2 == 0 for block in blocks[:-1])
    numbers = [number for block in blocks for number in block.scenarios]
    assert numbers == list(range(len(numbers)))
    return {name: np.hstack([block.values[name] for block in blocks]) for name in found.variables}


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "csv"},
        {"layout": "moodys", "decimal": ","},
        {"layout": "moodys", "vendor_names": True, "dates": "0,0.25,1:3:1"},
        {
            "layout": "moodys",
            "variables": ["deflator", "spot_1", "spot_10", "equity_return", "cpi_return"],
        },
        {"layout": "prophet", "separator": "tab"},
        {"layout": "fac", "count_line": True, "columns": {"SIMULATION": "RUN"}, "dates": "::1"},
        {"layout": "simbel"},
    ],
    ids=str,
)
def test_each_export_reads_back(stored, tmp_path, options):
    api.export(stored, tmp_path / "out", **options)
    found = open_outside(tmp_path / "out", options["layout"])
    assert found.layout == open_outside(tmp_path / "out").layout == options["layout"]
    assert options["layout"] == "csv" or not found.unrecognised
    values, dates = whole(found), [stored.run.date(t) for t in found.times]
    assert found.times[-1] == 3
    for name in ("deflator", "zcb_10", "cpi"):
        np.testing.assert_allclose(values[name], stored.to_numpy(name).T[dates], rtol=1e-12)
    if "spot_10" in values:  # in decimals, whatever the file's unit
        np.testing.assert_allclose((1 + values["spot_10"]) ** -10, values["zcb_10"])
    index = values["equity_total_return"]
    np.testing.assert_allclose(
        250 * index / index[0], stored.to_numpy("equity_total_return").T[dates]
    )


def test_a_transposed_file_with_the_vendors_names(stored, tmp_path):
    api.export(stored, tmp_path / "long", layout="moodys", vendor_names=True)
    table = pd.read_csv(tmp_path / "long").melt(["Trial", "Timestep"], var_name="Parameter")
    table = table.pivot(index=["Trial", "Parameter"], columns="Timestep", values="value")
    table.to_csv(tmp_path / "wide", sep=";", decimal=",", encoding="utf-16")
    found = open_outside(tmp_path / "wide", "moodys")
    np.testing.assert_array_equal(found.times, stored.times)
    np.testing.assert_allclose(whole(found)["short_rate"].T, stored.to_numpy("short_rate"))


def test_other_economies_and_unknown_columns(tmp_path):
    (tmp_path / "a").write_text(
        "Run of 31 December\n"
        f"Trial;Timestep;ESG.Economies.USD.NominalZCBP(Govt, 1, 3);{EUR}.Deflator;Note;"
        f"{EUR}.NominalYieldCurves.SWAP.SpotRate(Govt; 2; 3);{EUR}.NominalZCBP(BBB, 5, 3)\n"
        "0;0;0,96;1;x;0,25;0,8\n0;1;0,95;0,8;y;0,25;0,7\n;;;;;;\n"
    )
    found = open_outside(tmp_path / "a")
    assert list(found.recognised.values()) == [
        "USD_zcb_1",
        "deflator",
        "spot_2",
        "credit_BBB_zcb_5",
    ]
    assert (found.unrecognised, found.times.tolist()) == (["Note"], [0, 1])
    np.testing.assert_allclose(whole(found)["zcb_2"], 0.64)
    assert "EUR_deflator" in open_outside(tmp_path / "a", economy="USD").variables


def test_steps_that_the_curve_does_not_tell(tmp_path):
    header = f'Trial,Timestep,{EUR}.Deflator,"{EUR}.NominalZCBP(Govt, 1, 3)"\n'
    (tmp_path / "a").write_text(header + "1,0,1,0.9\n1,1,0.978,1\n")  # between 4 and 6 a year
    with pytest.raises(api.InputError, match="outputs_per_year"):
        open_outside(tmp_path / "a")
    (tmp_path / "a").write_text(header + "1,0,1,1\n1,1,1,1\n")
    assert "taken as a year" in open_outside(tmp_path / "a").notes[0]
    assert open_outside(tmp_path / "a", outputs_per_year=12).times.tolist() == [0, 1 / 12]


def test_months_and_keys_as_a_spreadsheet_saves_them(tmp_path):
    rows = "SCENARIO,CLASS,MEASURE,202512.0,202606.0\n1,VALN,DEF,1,0.9\n2, VALN ,DEF,1,0.8\n"
    (tmp_path / "a").write_text(rows)
    found = open_outside(tmp_path / "a")
    assert (found.times.tolist(), whole(found)["deflator"][1].tolist()) == ([0, 0.5], [0.9, 0.8])


def last_cell(text):
    return lambda line: line.rpartition(",")[0] + text + "\n"


@pytest.mark.parametrize("layout", ["csv", "moodys", "prophet", "fac"])
@pytest.mark.parametrize("line", [6, 300])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda line: "", "missing|dates"),
        (last_cell(""), "cells, where the header"),
        (last_cell(","), "empty cell"),
        (last_cell(",#N/A"), "#N/A"),
        (last_cell(",inf"), "not a number"),
    ],
)
def test_a_fault_is_named_with_its_line(stored, tmp_path, layout, line, spoil, message):
    path, terms = tmp_path / "out", [f"zcb_{term}" for term in range(1, 13)]
    api.export(stored, path, layout=layout, variables=["deflator", *terms])
    lines = path.read_text().splitlines(True)
    lines[line - 1] = spoil(lines[line - 1])
    path.write_text("".join(lines))
    # A row that the first scenario lacks shows in the second.
    shown = line + 12 if line == 6 and not lines[5] else line
    with pytest.raises(api.InputError, match=f"line {shown}: .*({message})"):
        whole(open_outside(path))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: no header"),
        ("scenario,time,deflator\n", "no rows"),
        ("scenario,time,lapses\n1,0,1\n", "line 1: no variable is recognised among lapses"),
        ("scenario,time,deflator\n1,0,1\n1,1,1\n2,0,1\n", "line 4: the file ends"),
        ("scenario,time,deflator\n1,0,1\n1,1,1\n2,0,1\n2,2,1\n", "line 5: scenario 2, time 1"),
        ("scenario,time,deflator\n1,0,1\n# note\n#N/A,0,1\n", "line 4: '#N/A'"),
        ("scenario,time,deflator\n1,0,1\n3,0,1\n", "line 3: scenario 2"),
        ("scenario,time,equity_return\n1,0,1\n1,1,1.05\n", "1 plus the return"),
        ("SIMULATION,CLASS,MEASURE,202.512\n1,VALN,DEF,1\n", "no first date"),
        ("SIMULATION,CLASS,MEASURE,,202612\n1,VALN,DEF,1,1\n", "column 4 has values, and no date"),
        ("SIMULATION,CLASS,MEASURE,202612\n1,VALN,DEF,0.97\n", "not time 0"),
        ("SIMULATION,CLASS,MEASURE,202512,Sum\n1,VALN,DEF,1,1\n", "'Sum' is no key"),
    ],
)
def test_files_that_are_refused(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(api.InputError, match=message):
        whole(open_outside(tmp_path / "a"))


def test_simbels_short_files_are_named(stored, tmp_path):
    def shorten(pattern):
        (path,) = tmp_path.glob(f"*/{pattern}")
        path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:-1]) + b";;;\r\n")

    api.export(stored, tmp_path, layout="simbel")
    shorten("Inflation.csv")
    shorten("*dans_2_an*")
    found = open_outside(tmp_path)
    assert [note.split()[0] for note in found.notes] == [
        *["Inflation.csv", "Courbe_Taux_dans_2_an_esg.csv"]
    ]
    values = whole(found)
    assert "cpi" not in values
    np.testing.assert_allclose(values["zcb_5"], stored.to_numpy("zcb_5").T[[0, 4]])
    shorten("Deflateur.csv")
    with pytest.raises(api.InputError, match=r"Deflateur\.csv, line 50: .* rows are missing"):
        open_outside(tmp_path)


@needs_shared
def test_simbels_own_example():
    found = open_outside(SHARED / "data" / "layouts" / "simbel", "simbel")
    values = whole(found)
    assert values["deflator"][10].mean() == pytest.approx(0.945, abs=5e-4)
    assert values["zcb_10"][0, 0] == pytest.approx(0.9447, abs=5e-5)
    assert {"ActionsGlobales_total_return", "Immobilier_total_return", "cpi"} < values.keys()
    assert found.notes[0].startswith("ActionsAutres.csv ends at line 50 after 49 scenarios")
