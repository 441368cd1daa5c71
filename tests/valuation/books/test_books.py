import base64
import json
import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from examples import PROFIT_SHARING, PUT, full_model
from support import esg, write_toml

from esg.valuation import pricer

COMMON = {key: x for key, x in PROFIT_SHARING.items() if key != "reserve"}
PORTFOLIO = COMMON | {"model_points": "points.csv"}


@pytest.fixture
def value(tmp_path):
    write_toml(tmp_path / "model.toml", full_model())
    run = {"model": "model.toml", "scenarios": 1200, "years": 12, "steps_per_year": 1}
    write_toml(tmp_path / "run.toml", run)

    def command(products, *flags, files=None, **keys):
        for name, text in (files or {}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        book = write_toml(tmp_path / "book.toml", {**keys, "products": products})
        return esg("value", book, "--run", tmp_path / "run.toml", *flags)

    return command


def figures(result, key="value"):
    assert result.exit_code == 0, result.stderr
    return [product[key] for product in json.loads(result.stdout)["products"]]


def test_json_holds_the_promised_keys(value):
    result = json.loads(value([PROFIT_SHARING, PUT], "--json", control_variates=False).stdout)
    first, put = result["products"]
    assert first["value"] == pytest.approx(first["intrinsic_value"] + first["time_value"])
    assert first["upper_95"] - first["value"] == pytest.approx(
        1.964 * first["standard_error"], 1e-3
    )
    assert result["total"]["value"] == pytest.approx(first["value"] + put["value"])
    assert [flow["present_value"] for flow in put["cash_flows"]] == pytest.approx(
        [0] * 4 + [put["value"]]
    )


@pytest.mark.parametrize(
    "text",
    [
        "year,reserve\n1,100\n3,60\n2,80.5\n",
        "reserve\n100\n80.5\n60\n",
        "100\n80.5\n60\n",
        "Reserves at year end\n\nYear;Other;Reserve\n1;7;100\n2;7;80,5\n3;7;60\n",
    ],
)
def test_reserves_from_a_file(value, text):
    products = [
        COMMON | {"reserve": {"file": "r.csv"}},
        COMMON | {"name": "b", "reserve": [100, 80.5, 60]},
    ]
    from_file, inline = figures(value(products, "--json", files={"r.csv": text}))
    assert from_file == inline


POINTS = [
    ["id", "strike", "averaging", "reserve_1", "reserve_2", "reserve_3"],
    ["a", 0.02, 3, 100, 80, 60],
    ["b", 0.03, "", 50, 40, ""],
    ["c", 0.025, 3, 10, 0, 30],
]
SINGLES = [
    COMMON | {"name": "a", "strike": 0.02, "averaging": 3, "reserve": [100, 80, 60]},
    COMMON | {"name": "b", "reserve": [50, 40]},
    COMMON | {"name": "c", "strike": 0.025, "averaging": 3, "reserve": [10, 0, 30]},
]
POINTS_CSV = "\n".join(",".join(map(str, row)) for row in POINTS)


@pytest.mark.parametrize("form", ["csv", "xlsx", "a line at a time"])
def test_a_portfolio_is_the_sum_of_its_points(value, tmp_path, form, monkeypatch):
    book = openpyxl.Workbook()
    for row in POINTS:
        book.active.append(row)
    book.save(tmp_path / "points.xlsx")
    singles = value(SINGLES, "--json", control_variates=False)
    if form == "a line at a time":
        monkeypatch.setattr(pricer, "CHUNK_VALUES", 1)
    portfolio = COMMON | {"model_points": "points.xlsx" if form == "xlsx" else "points.csv"}
    flags = ["--json", "--points", tmp_path / "out.csv"]
    whole = value([portfolio], *flags, files={"points.csv": POINTS_CSV}, control_variates=False)
    points = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(points.value, figures(singles), rtol=1e-10)
    np.testing.assert_allclose(
        points.intrinsic_value, figures(singles, "intrinsic_value"), atol=1e-12
    )
    np.testing.assert_allclose(points.standard_error, figures(singles, "standard_error"))
    total = json.loads(singles.stdout)["total"]
    assert figures(whole, "standard_error") == pytest.approx([total["standard_error"]])
    controlled = value([portfolio], *flags)
    assert pd.read_csv(tmp_path / "out.csv").value.sum() == pytest.approx(figures(controlled)[0])


def test_model_points_with_a_run_off_and_of_other_types(value):
    files = {
        "points.csv": "name,reserve,term,run_off (%)\na,100,3,20\n",
        "units.csv": "policy,maturity,single_premium,mix_equity\nx,5,100,60%\ny,8,50,1\n",
    }
    units = {"name": "units", "type": "unit-linked", "guaranteed_rate": 0.01}
    products = [
        PORTFOLIO,
        units | {"model_points": "units.csv"},
        COMMON | {"name": "a", "reserve": [100, 80, 64]},
        units | {"name": "x", "maturity": 5, "single_premium": 100, "mix": {"equity": 0.6}},
        units | {"name": "y", "maturity": 8, "single_premium": 50, "mix": {"equity": 1}},
    ]
    sharing, linked, a, x, y = figures(
        value(products, "--json", files=files, control_variates=False)
    )
    assert (sharing, linked) == pytest.approx((a, x + y))


@pytest.mark.parametrize(
    ("product", "points", "message"),
    [
        (PROFIT_SHARING | {"averaging": 10}, "", "product 'sharing': past_rates has 4 rates"),
        (PROFIT_SHARING | {"reserve": [1, -2]}, "", "'sharing': reserve: year 2 is negative"),
        (PROFIT_SHARING | {"reserve": [1, float("nan")]}, "", "reserve item 2: must be a finite"),
        (PROFIT_SHARING | {"strike": 3}, "", "a rate is a decimal"),
        (PROFIT_SHARING | {"reserve": [1] * 20}, "", "'sharing': the scenarios are too short"),
        (PROFIT_SHARING | {"name": "put"}, "", "product 'put': the name is a duplicate"),
        (PROFIT_SHARING | {"strik": 1}, "", "did you mean 'strike'"),
        (PUT | {"name": "p", "underlying": "equty"}, "", "'p': unknown underlying 'equty'"),
        (PUT | {"name": "p", "maturity": 2.5}, "", "'p': the scenarios are too coarse"),
        (PUT | {"name": "p", "type": "asian", "fixings_per_year": 4}, "", "too coarse"),
        (PUT | {"name": "p", "type": "europian"}, "", "did you mean 'european'"),
        (COMMON | {"reserve": {"file": "points.csv"}}, "year,reserve\n1,5\n3,4", "line 3"),
        (COMMON | {"reserve": {"file": "points.csv"}}, "year,reserve\n1,5\n2,-4", "line 3"),
        (PORTFOLIO, POINTS_CSV.replace("40", "-40"), "line 3: reserve: year 2 is negative"),
        (PORTFOLIO, POINTS_CSV.replace("80", "lots"), "line 2, column 'reserve_2'"),
        (PORTFOLIO, POINTS_CSV.replace("80", ""), "a later year is not"),
        (PORTFOLIO, POINTS_CSV.replace("c,", "a,"), "line 4, column 'id': 'a' is a duplicate"),
        (PORTFOLIO, POINTS_CSV.replace("strike", "strke"), "if it is 'strike'"),
        (PORTFOLIO, POINTS_CSV.replace("0.025", "2.5"), "line 4, column 'strike'"),
    ],
)
def test_bad_input(value, tmp_path, product, points, message):
    result = value([PUT, product], "--report", tmp_path / "r.html", files={"points.csv": points})
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert f"product '{product['name']}'" in result.stderr
    assert not (tmp_path / "r.html").exists()


def test_names_stay_text(value, tmp_path):
    names = ["<b>", "=1+1", "[red]x[/red]", r"$\oops$"]
    report, table, flows = (tmp_path / name for name in ("r.html", "v.csv", "f.csv"))
    flags = ["--report", report, "--csv", table, "--cash-flows", flows, "--sensitivities"]
    result = value([PUT | {"name": name} for name in names], *flags)
    assert all(name in result.stdout for name in names)
    html = report.read_text(encoding="utf-8")
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    charts = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)', html)
    assert len(charts) == 2
    for chart in charts:
        assert not ElementTree.fromstring(base64.b64decode(chart)).findall(".//{*}script")
    assert "http" not in html.replace("data:image", "").split("base64")[0]
    assert pd.read_csv(table).name.tolist() == ["<b>", "'=1+1", *names[2:], "Total"]
    assert "'=1+1" in pd.read_csv(flows)["product"].tolist()
