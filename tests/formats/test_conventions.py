"""Units, steps and dates: in a file that is read, and in a template that is filled."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import rates_model
from formats.reading import completed_draft, read
from support import esg as command
from support import write_toml
from worlds import two_economies

import esg

close = np.testing.assert_allclose
EQUITY = {"model": "black-scholes", "spot": 100, "volatility": 0.18}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    run = {"model": rates_model() | {"assets": {"equity": EQUITY}}, "scenarios": 20, "years": 3}
    return esg.generate(run, tmp_path_factory.mktemp("units") / "set", outputs_per_year=12)


def text_file(text):
    Path("a.csv").write_text(text)
    return "a.csv"


@pytest.mark.parametrize(
    ("header", "columns"),
    [("Time", ["deflator", "zcb_1"]), ("time", ["deflator", "zcb_1"])]
    + [(header, ["equity_total_return"]) for header in ("Time", "Timestep")],
)
def test_months_are_not_taken_for_years(stored, header, columns):
    table = stored.to_pandas()
    table[header] = (12 * table.time).round().astype(int)
    table[["scenario", header, *columns]].to_csv("a.csv", index=False)
    with pytest.raises(esg.InputError, match="outputs_per_year = 12"):
        read("a.csv")
    close(read("a.csv", outputs_per_year=12)[0].times, stored.times)
    assert read("a.csv", outputs_per_year=1)[0].times[-1] == 36


def in_steps(rate, per_year, columns, leak=0.0, steps=24):
    """Write a file that counts its steps, with a deflator that leaks so much in each."""
    model = rates_model() | {"assets": {"equity": EQUITY}}
    model["nominal"] = model["nominal"] | {"curve": {"flat": rate}}
    run = {"model": model, "scenarios": 100, "years": steps // per_year}
    table = esg.simulate(run, outputs_per_year=per_year, steps_per_year=per_year, threads=1)
    table["Timestep"] = (per_year * table.time).round().astype(int)
    table["deflator"] *= (1 - leak) ** table.Timestep
    table["DiscountFactor"] = table.deflator
    table[["scenario", "Timestep", *columns]].to_csv("a.csv", index=False)
    return "a.csv"


@pytest.mark.parametrize(
    ("rate", "per_year", "leak"), [(0, 1, 0), (0, 12, 0), (0.03, 4, 0), (0.01, 1, 0.01)]
)
def test_a_steps_length_does_not_follow_the_mean_deflator(rate, per_year, leak):
    file = in_steps(rate, per_year, ["deflator", "zcb_1", "zcb_5"], leak)
    assert read(file)[0].times[1] == pytest.approx(1 / per_year)


def test_a_length_that_only_the_means_give_comes_with_a_warning():
    with pytest.warns(esg.EsgWarning, match="a leak would look the same"):
        read(in_steps(0.03, 1, ["deflator", "zcb_5", "zcb_10"], leak=0.03))


@pytest.mark.parametrize("column", ["deflator", "equity_total_return"])
def test_sixty_steps_that_cannot_be_months_are_years(column):
    with pytest.warns(esg.EsgWarning, match="read as years"):
        assert read(in_steps(0.03, 1, [column], steps=60))[0].times[-1] == 60


def test_the_question_about_steps_names_a_column_that_may_be_the_deflator():
    with pytest.raises(esg.InputError, match="among DiscountFactor"):
        read(in_steps(0.03, 12, ["DiscountFactor", "zcb_1"]))


def test_our_own_years_are_read_with_a_warning_at_most():
    path = text_file("scenario,time,cpi\n" + "".join(f"1,{year},1\n" for year in range(25)))
    with pytest.warns(esg.EsgWarning, match="read as years"):
        assert read(path)[0].times[-1] == 24


@pytest.mark.parametrize("name", ["spot_10", "short_rate", "swap_5", "credit_A_spot_5"])
@pytest.mark.parametrize("rates", [(3.05, 3.1), (0.2, 0.6), (-0.4, -1.1)])
def test_percent_needs_its_unit(name, rates):
    path = text_file(f"scenario,time,{name},cpi\n1,0,{rates[0]},1\n1,1,{rates[1]},1.02\n")
    with pytest.raises(esg.InputError, match='rate_unit = "percent"'):
        read(path)
    _, values = read(path, rate_unit="percent")
    close([values[name][0], values["cpi"][0]], [np.array(rates) / 100, [1, 1.02]])


def test_high_rates_can_be_affirmed_and_other_units_described():
    path = text_file("scenario,time,spot_1\n1,0,0.4\n1,1,0.45\n")
    close(read(path, rate_unit="decimal")[1]["spot_1"], [[0.4, 0.45]])
    text_file("scenario,time,equity_return,zcb_1\n1,0,0,97\n1,1,8,96\n")
    _, values = read(path, completed_draft(path, ('unit = "?"', 'unit = "percent"')))
    close([values["equity_total_return"], values["zcb_1"]], [[[1, 1.08]], [[0.97, 0.96]]])


def test_headers_in_any_case_and_by_the_users_word():
    header = "SCENARIO,Time,Deflator,ZCB_1,Shares_Total_Return,Credit_BBB_Spot_5,USD_FX,DF,Note"
    path = text_file(f"{header}\n1,0,1,0.9,1,0.04,1,1,1\n1,1,0.9,0.9,1,0.04,1,0.8,1\n")
    file, _ = read(path, currencies={"Shares": "USD"})
    assert list(file.recognised.values()) == [
        *["deflator", "zcb_1", "Shares_total_return", "credit_BBB_spot_5", "USD_fx"]
    ]
    file, values = read(path, variables={"deflator": "DF"}, ignore=["Note", "Deflator"])
    assert (values["deflator"].tolist(), file.unrecognised) == ([[1, 0.8]], [])
    for variables, message in [({"deflator": "D"}, "unknown label"), ({"defaltor": "DF"}, "mean")]:
        with pytest.raises(esg.InputError, match=message):
            read(path, variables=variables)


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("Projection year", ("0", "1")),
        ("Year", ("2025", "2026")),
        ("time", ("2025-12-31", "2026-12-31")),
        ("time", ("28.02.2023", "29.02.2024")),
    ],
)
def test_years_and_calendar_dates(header, dates):
    rows = f"1,{dates[0]},1\n1,{dates[1]},0.97\n2,{dates[0]},1\n2,{dates[1]},0.98\n"
    file, values = read(text_file(f"Simulation,{header},ESG.Economies.EUR.Deflator\n{rows}"))
    assert (file.times.tolist(), values["deflator"][:, 1].tolist()) == ([0, 1], [0.97, 0.98])


def test_day_and_month_are_not_guessed():
    path = text_file("scenario,time,cpi\n1,01/01/2026,1\n1,02/01/2026,1.01\n")
    layout = completed_draft(path, ('date_format = "?"', 'date_format = "%m/%d/%Y"'))
    close(read(path, layout)[0].times, [0, 1 / 12])


def test_our_own_workbook(stored):
    esg.export(stored, "out.xlsx", layout="xlsx", variables=["deflator", "spot_5"])
    file, values = read("out.xlsx")
    assert file.layout == read("out.xlsx", "xlsx")[0].layout == "xlsx"
    close(file.times, stored.times, rtol=1e-15)
    close(values["zcb_5"], stored.to_numpy("zcb_5"), rtol=1e-14)


def test_a_leak_does_not_move_an_asset_to_another_currency():
    model = two_economies()
    model["assets"]["equity"] = {"model": "black-scholes", "volatility": 0.1}
    table = esg.simulate({"model": model, "scenarios": 300, "years": 40, "zero_terms": [1]})
    columns = ["deflator", "zcb_1", "USD_zcb_1", "USD_fx", "equity_total_return"]
    table = table[["scenario", "time", *columns, "stocks_total_return"]]
    for leak in (-0.02, 0.02):
        leaking = table.equity_total_return * np.exp(leak * table.time)
        table.assign(equity_total_return=leaking).to_csv("a.csv", index=False)
        variables = read("a.csv")[0].variables
        assets = ("equity_total_return", "stocks_total_return")
        assert [variables[name].economy for name in assets] == ["", "USD"]
    table.query("scenario < 5 and time < 3").to_csv("a.csv", index=False)
    assert read("a.csv")[0].unplaced == ["equity", "stocks"]


def filled(stored, template, flags=""):
    result = command(
        *["export", stored.folder, "--template", text_file(template), "--out", "out", "--json"],
        *flags.split(),
    )
    assert result.exit_code == 0, result.stderr
    assert not json.loads(result.stdout)["unmatched"]
    return pd.read_csv("out"), result.stderr


@pytest.mark.parametrize(
    ("theirs", "dates", "ours", "warning"),
    [
        ((0, 1, 2), "::1", [0, 1, 2, 3], ""),
        ((0, 12, 24), "::1", [0, 12, 24, 36], ""),
        ((1, 2, 3), "::1", [1, 2, 3, 4], ""),
        ((0, 1, 2), "0,1,3", [0, 12, 36], "cannot follow"),
    ],
)
def test_a_templates_step_numbers(stored, theirs, dates, ours, warning):
    rows = "".join(f"1,{step},{0.97**i}\n" for i, step in enumerate(theirs))
    template = "Trial,Timestep,ESG.Economies.EUR.Deflator\n" + rows
    table, warnings = filled(stored, template, f"--economy EUR --dates {dates}")
    assert table.Timestep[table.Trial == 2].tolist() == ours
    assert warning in warnings if warning else not warnings
    close(table.iloc[1, 2], stored.to_numpy("deflator")[0, 12])


def test_the_step_numbers_of_a_wide_template(stored):
    template = "Trial,Parameter,0,1\n0,ESG.Economies.EUR.Deflator,1,0.9\n"
    table, _ = filled(stored, template, "--dates ::1")
    assert (list(table)[2:], table.Trial[0]) == (["0", "1", "2", "3"], 0)


@pytest.mark.parametrize(
    ("template", "conventions"),
    [
        ("Trial,Timestep,{}\n1,0,1\n1,12,0.9\n", []),
        ("Trial,Timestep,{}\n1,0,1\n1,1,0.9\n", ["dates are written as 0, 1, ..., 3"]),
        (
            "Trial,Parameter,0,1\n0,{},1,0.9\n",
            ["dates are written as 0, 1, ..., 3", "scenarios are numbered from 0"],
        ),
    ],
)
def test_the_summary_names_what_a_template_changes(stored, template, conventions):
    file = text_file(template.format("ESG.Economies.EUR.Deflator"))
    assert esg.export(stored, "out", template=file, dates="::1")["conventions"] == conventions
    result = command("export", stored.folder, "--template", file, "--out", "out", "--dates", "::1")
    assert result.stdout.splitlines()[1:] == [f"As in the template, {x}." for x in conventions]


def test_a_batch_warns_of_what_a_template_changes():
    template = text_file("scenario,time,deflator\n0,0,1\n0,1,0.9\n")
    write_toml(Path("m.toml"), rates_model())
    write_toml(Path("r.toml"), {"model": "m.toml", "scenarios": 20, "years": 2})
    job = {
        "run": "r.toml",
        "out": "out",
        "steps": ["generate", "export"],
        "export": {"template": template},
    }
    with pytest.warns(esg.EsgWarning, match="scenarios are numbered from 0"):
        esg.run_batch(write_toml(Path("job.toml"), job), threads=1)


def test_a_templates_units(stored):
    template = "scenario,time,spot_1,spot_10,equity_return\n1,0,3.0,340,0\n1,1,3.2,350,0.1\n"
    table, warnings = filled(stored, template, "--dates ::1")
    yearly = stored.to_pandas().query("time % 1 == 0")
    close(table.spot_1, 100 * (1 / yearly.zcb_1 - 1))
    close(table.spot_10, 10_000 * (yearly.zcb_10**-0.1 - 1))
    assert "percent" in warnings and "bp" in warnings and "equity_return" not in warnings


def test_a_templates_dates_and_first_scenario(stored):
    template = "path,t,FUND\n0,1/15/2026,100\n0,2/15/2026,101.2\n0,3/15/2026,99.7\n"
    flags = "--column scenario=path --column time=t --variable equity=FUND"
    table, _ = filled(stored, template, flags)
    assert table.t[[0, 1, 36, 37]].tolist() == ["1/15/2026", "2/15/2026", "1/15/2029", "1/15/2026"]
    assert (table.path.min(), table.path.max()) == (0, 19)
    close(table.FUND, stored.to_pandas().equity)


def test_two_curves_that_get_the_same_numbers_are_named(stored):
    label = '"ESG.Economies.GBP.NominalYieldCurves.{}.SpotRate(Govt, 10, 3)"'
    header = f"Trial,Timestep,{label.format('NominalYieldCurve')},{label.format('SWAP')}\n"
    _, warnings = filled(stored, header + "1,0,0.044,0.040\n1,1,0.046,0.041\n", "--economy GBP")
    assert "SWAP.SpotRate(Govt, 10, 3) get the same numbers" in " ".join(warnings.split())
