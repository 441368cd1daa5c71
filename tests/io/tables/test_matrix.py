import pytest
from support import write_toml

from esg.errors import InputError
from esg.io.tables.shapes.matrix import read_correlation_matrix
from esg.models.model import Model

DRIVERS = ["nominal.r", "equity", "equity.variance", "property"]
MATRIX = [[1, 0.125, -0.1], [0.125, 1, -0.7], [-0.1, -0.7, 1]]
TOP = ",nominal.r,equity,equity.variance\n"
FULL = TOP + "nominal.r,1,0.125,-0.1\nequity,0.125,1,-0.7\nequity.variance,-0.1,-0.7,1\n"

FORMS = {
    "full": FULL,
    "lower triangle": TOP + "nominal.r,1\nequity,0.125,1\nequity.variance,-0.1,-0.7,1\n",
    "upper triangle": TOP + "nominal.r,1,0.125,-0.1\nequity,,1,-0.7\nequity.variance,,,1\n",
    "no diagonal": ",nominal.r,equity\nequity,0.125\nequity.variance,-0.1,-0.7\n",
    "no corner": FULL[1:],
    "labels on top only": TOP[1:] + "1,0.125,-0.1\n0.125,1,-0.7\n-0.1,-0.7,1\n",
    "labels on the right": "equity,nominal.r,equity.variance,\n"
    "0.125,1,-0.1,nominal.r\n1,0.125,-0.7,equity\n-0.7,-0.1,1,equity.variance\n",
    "other order": TOP + "equity.variance,-0.1,-0.7,1\nnominal.r,1,0.125,-0.1\nequity,,1,\n",
    "title, case and notes": f"Correlations\nDate:,2025-12-31\n\nDriver{FULL.upper()}Source: us\n",
    "remarks": FULL.replace("variance\n", "variance,Remarks\n").replace("-0.7\n", "-0.7,ok\n"),
    "European": ";Nominal R;Equity;equity_variance\n"
    "Nominal R;1,000\nEquity;0,125;1,000\nequity_variance;−0,100;−0,700;1,000\n",
    "percent signs": TOP + "nominal.r,100%\nequity,12.5%,100%\nequity.variance,-10%,-70%,100%\n",
    "diagonal of 100": TOP + "nominal.r,100\nequity,12.5,100\nequity.variance,-10,-70,100\n",
    "UTF-16": FULL.replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(save, form):
    labels, matrix = read_correlation_matrix(save(FORMS[form]), DRIVERS)
    assert (labels, matrix.tolist()) == (DRIVERS[:3], MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FULL.replace("equity,0.125", "equity,0.2"), "not symmetric.*0.125.*0.2"),
        (FULL.replace("0.125,1,", "0.125,0.9,"), "line 3.*diagonal must be 1"),
        (FULL.replace("-0.7", "-7"), "outside -1 to 1"),
        (FULL.replace("-0.7", ""), "equity with equity.variance is blank"),
        (FULL.replace("\nequity,", "\nequty,"), "line 3.*did you mean 'equity'"),
        (FULL.replace(",equity,", ",equty,"), "line 1.*did you mean 'equity'"),
        (FULL + "equity,0.125,1,-0.7\n", "line 5.*twice"),
        (FULL.replace("0.125", "0,125"), "line 2.*under no label"),
        ("1,0.5\n0.5,1\n", "no labels"),
    ],
)
def test_faults(save, text, message):
    with pytest.raises(InputError, match=message):
        read_correlation_matrix(save(text), DRIVERS)


def test_a_model_takes_its_pairs_from_a_sheet(workbook, tmp_path):
    rows = [[None, "b", "a"], ["b", 1, (0.3, "0%")], ["a", 0.3, 1]]
    workbook({"old": [[None, "a"], ["a", 1]], "new": rows})
    tables = {
        "nominal": {"model": "deterministic", "curve": {"flat": 0.02}},
        "assets": {name: {"model": "black-scholes", "volatility": 0.2} for name in "ab"},
        "correlation": {"file": "table.xlsx", "sheet": "new"},
    }
    model = Model.read(write_toml(tmp_path / "model.toml", tables))
    assert model.pairs == (("a", "b", 0.3),)
    assert "table.xlsx" in model.inputs
