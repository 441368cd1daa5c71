"""Fits of credit to spreads, and the files of spreads and of transitions."""

import numpy as np
import pytest
from calibration.fits import CURVE, calibrate, write_rows
from scipy.linalg import expm
from support import SHARED, needs_shared
from worlds import credit_table

from esg.errors import InputError
from esg.io.spec import Origin
from esg.market.quotes.common import QuoteKeys
from esg.market.quotes.spreads import read_spreads
from esg.models.credit.transitions import resolve_transitions
from esg.models.model import Model

RATINGS = ("A", "BBB", "BBB-", "CCC/C")
TERMS = (1, 3, 7, 15)


def tables(**keys):
    return {"nominal": {"model": "deterministic", "curve": CURVE}, "credit": credit_table(**keys)}


def saved(folder, text):
    (folder / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return folder / "table.csv"


def steady_spreads(folder, pace, **default_rates):
    """On a clock of constant pace, ratings are a plain Markov chain."""
    credit = Model.parse(tables(default_rates=default_rates)).credit
    generator, rows = np.vstack([credit.generator(), np.zeros(5)]), []
    for term in TERMS:
        bonds = 1.03**-term * (1 - 0.6 * expm(generator * pace * term)[:3, -1])
        rows.append((term, *(bonds ** (-1 / term) - 1.03)))
    return write_rows(folder / "spreads.csv", "term,A,BBB,BB", rows)


def test_the_pace_and_default_rates_are_found_and_an_unquoted_rating_keeps_its_own(tmp_path):
    rates = {"A": 0.003, "BBB": 0.01, "BB": 0.03}
    path = steady_spreads(tmp_path, 1.8, **rates)
    flags = "--fix", "credit.sigma=0", "--fix", "credit.kappa=0", "--fix", "credit.theta"
    result, model, _ = calibrate(tmp_path, tables(), "--spreads", path, *flags)
    assert result["credit"]["rms"] < 1e-7
    assert model.credit.start == pytest.approx(1.8, rel=1e-4)
    assert model.credit.default_rates == pytest.approx(rates, rel=1e-3)


def test_a_rating_without_quotes_that_ends_up_safer_than_the_one_above_is_named(tmp_path):
    path = steady_spreads(tmp_path, 1.0, BB=0.4, CCC=0.05)
    start = tables(default_rates={"CCC": 0.05}, start=1.0, kappa=0, sigma=0)
    flags = [f"--fix=credit.{name}" for name in ("start", "kappa", "theta", "sigma")]
    _, model, warnings = calibrate(tmp_path, start, "--spreads", path, "--unit=decimal", *flags)
    assert "BB has a wider spread than CCC" in warnings
    assert model.credit.default_rates["CCC"] == 0.05


@needs_shared
@pytest.mark.parametrize("matrix", ["sp_1981_2016_one_year.csv", "jlt_1997.csv"])
@pytest.mark.slow
def test_eiopas_average_spreads(tmp_path, matrix):
    path = SHARED / "data/credit/eiopa_20251231_average_spreads.csv"
    start = tables(transitions={"file": str(SHARED / "data/credit" / matrix)})
    result, model, _ = calibrate(tmp_path, start, "--spreads", path)
    market = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].T * 1e-4
    squares = (model.credit.spreads(model.nominal.curve, range(1, 11))[:6] - market) ** 2
    assert result["credit"]["rms"] == pytest.approx(np.sqrt(squares.mean()))
    assert result["credit"]["rms"] < 0.002 and np.sqrt(squares[:4].mean(axis=1)).max() < 0.0005
    assert model.credit.sigma > 0.1  # or spreads would not move


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("term,BBB (bp),BBB- (bp),CCC (bp)|1,10,20,900|5,15,30,", {}),
        ("In percent|Maturity;bbb;BBB−;CCC/C|1Y;0,1;0,2;9|60M;0,15;0,3;n/a", {}),
        ("term/rating (bp),BBB,BBB-,CCC-C|1,10,20,900|5,15,30,-", {}),
        ("term,BBB+,BBB,BBB-,CCC|1,1,10,20,900|5,2,15,30,", {"unit": "bp", "ignore": ["BBB+"]}),
        ("rating/term (bp),1Y,5Y|BBB,10,15|BBB-,20,30|CCC,900,", {}),
        ("rating,term,spread_bp|BBB,1,10|BBB,5,15|BBB-,1,20|BBB-,5,30|CCC,1,900", {}),
        (
            "term,Baa2,Baa3,Caa,BBB+|1,10,20,900,1|5,15,30,,2",
            {"unit": "bp", "ignore": ["BBB+"], "columns": {"BBB": "Baa2", "BBB-": 3, "CCC": "Caa"}},
        ),
    ],
)
def test_layouts_of_spreads(tmp_path, text, keys):
    found = read_spreads(saved(tmp_path, text), QuoteKeys.parse(keys), RATINGS)
    assert found.rating.tolist() == ["BBB", "BBB", "BBB-", "BBB-", "CCC/C"]
    assert found.expiry.tolist() == [1, 5, 1, 5, 1]
    assert found.spread == pytest.approx([0.001, 0.0015, 0.002, 0.003, 0.09])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,BBB+ (bp)|1,100", r"unknown rating 'BBB\+.*ignore"),
        ("term,A,BBB|1,0.1,1.2", "has no unit"),
        ("term,A (bp),BBB|1,30,0.01", "do not name the same unit"),
        ("term,A (bp)|1,30|1,31", "another value"),
        ("term,A (bp)|0,30", "is zero"),
        ("term,A (%)|1,130", "too large"),
        ("A,BBB|0.01,0.02", "no column for term"),
    ],
)
def test_bad_spreads(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_spreads(saved(tmp_path, text), QuoteKeys(), RATINGS)


def transitions(folder, text, **keys):
    return resolve_transitions({"file": saved(folder, text).name, **keys}, Origin(folder))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Average rates|1981 to 2020||From/To;A;A-;D|A;90;9;1|A-;10;80;10|D;-;-;100|Source: us",
            {},
        ),
        (",A (%),A- (%),D (%),NR (%)|A,90%,9%,1%,-|A-,10%,80%,10%,-", {}),
        ("to\\from,A,A-|A,90,10|A-,9,80|D,1,10", {}),
        ("Rating,A,A-,D,Remarks|A,90,9,1,ok|A-,10,80,10,", {}),
        ("A,A-,D|A,90,9,1|A-,10,80,10", {}),
        ("Rating,A,A-,D,Total|A-,10,80,10,100|A,90,9,1,100", {"ignore": ["Total"]}),
        ("von/nach,A1,A-,Ausfall|A1,90,9,1|A-,10,80,10", {"columns": {"A": "A1"}}),
    ],
)
def test_layouts_of_transitions(tmp_path, text, keys):
    found = transitions(tmp_path, text, **keys)
    assert found.ratings == ("A", "A-")
    np.testing.assert_allclose(found.matrix, [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from/to,A,D,Issuers|A,99,1,0.5", "'Issuers'.*ignore"),
        ("from/to,A,B,D|A+,90,9,1|B,10,80,10", r"A\+ has a row but no column"),
        ("from/to,A,B,D|A,90,9.9,n/a|B,10,80,10", "holds 'n/a'"),
        ("0.9,0.1|0,1", "name the ratings"),
        ("from/to,A,B,D|A,90,#N/A,1|B,10,80,10", "line 2.*spreadsheet's error"),
    ],
)
def test_bad_transitions(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        transitions(tmp_path, text)
