"""Market files that invite a wrong reading. Each is read rightly, or its hint leads there."""

import math
import warnings

import numpy as np
import pytest
from market.hints import heard, hinted_flags, hinted_keys, quotes_by_flags
from support import write_toml

import esg

DAY = "2025-12-30"
MODEL = {
    "nominal": {"model": "hull-white", "curve": {"flat": 0.03}, "a": 0.05, "sigma_r": 0.01},
    "assets": {"equity": {"model": "black-scholes", "spot": 100, "volatility": 0.2}},
}


def months(seed, count=48):
    """Return month ends, and the levels of an index on them."""
    days = (
        np.arange("2020-02", "2030-01", dtype="datetime64[M]")[:count].astype("datetime64[D]") - 1
    )
    return days, 100 * np.exp(np.random.default_rng(seed).normal(0, 0.04, count).cumsum())


@pytest.mark.parametrize(
    "text",
    [
        f"Date, ZC025YR, ZC100YR, ZC3000YR\n{DAY},0.031,0.032,0.033\n",
        "term,rate\n025Y,0.031\n100Y,0.032\n3000Y,0.033\n",
    ],
)
def test_terms_in_hundredths_are_asked_about(save, text):
    curve, message = heard(esg.read_curve, save(text))
    assert curve is None and "25 years or 0.25" in message
    assert esg.read_curve(save(text), **hinted_keys(message)[0]).terms == (0.25, 1, 30)


@pytest.mark.parametrize("header", ["r05Y,r1Y,r2Y", "r0p5Y,r1Y,r2Y"])
def test_a_term_without_its_point_is_refused(save, header):
    with pytest.raises(esg.InputError, match=r"5 years or 0\.5|two ways"):
        esg.read_curve(save(f"date,{header}\n{DAY},0.02,0.02,0.02\n"))


def test_padded_terms_raise_no_doubt(save, quiet):
    file = save(f"date,Y001,Y025,Y100\n{DAY},0.02,0.02,0.02\n")
    assert esg.read_curve(file).terms == (1, 25, 100)


@pytest.mark.parametrize("frequency", ["Format der Zeitangabe;P1D", "Frequency;1D"])
@pytest.mark.parametrize("terms", [(10,), (2, 10)])
def test_a_frequency_is_no_term(save, frequency, terms):
    label, code = frequency.split(";")
    rows = [
        ['""', *(f"RATE.R{term:02}XX" for term in terms)],
        ['""', *(f"Restlaufzeit {term},0 Jahre" for term in terms)],
        ["Einheit", *["Prozent"] * len(terms)],
        [label, *[code] * len(terms)],
        *([day, *["2,83"] * len(terms)] for day in ("2025-12-29", DAY)),
    ]
    curve = esg.read_curve(save("\n".join(map(";".join, rows))), date=DAY)
    assert curve.terms == terms
    assert curve.discount(10) == pytest.approx(1.0283**-10)


def test_the_ecbs_code_is_seen_behind_a_description(save):
    header = ",".join(f"{n}-year spot rate (YC.B.U2.EUR.4F.G_N_C.SV_C_YM.SR_{n}Y)" for n in (10, 1))
    file = save(f"DATE,{header}\n{DAY},4.0,2.0\n")
    _, message = heard(esg.read_curve, file, unit="percent")
    curve = esg.read_curve(file, unit="percent", **hinted_keys(message)[0])
    assert curve.discount(10) == pytest.approx(math.exp(-0.4))


@pytest.mark.parametrize("day", ["R7.12.{}", "2025年12月{}日", "{} dic 2025"])
@pytest.mark.parametrize("header", ["基準日,1年,2年,5年", "day,1Y,2Y,5Y"])
def test_dates_that_are_not_understood_are_named(save, tmp_path, header, day):
    file = save("\n".join([header, *(f"{day.format(n)},0.9{n},1.1,1.5" for n in (28, 29, 30))]))
    with pytest.raises(esg.InputError, match=r"these dates.*are not understood"):
        esg.read_curve(file, date=DAY)
    with pytest.raises(esg.InputError, match=r"these dates.*are not understood"):
        esg.estimate(write_toml(tmp_path / "m.toml", MODEL), tmp_path / "o.toml", rates=file)


def bill_of_b(file, **keys):
    """Return the value of 100 that a B-rated issuer owes in a year, without interest."""
    credit = {"model": "jlt", "recovery": 0, "start": 1, "kappa": 0.2, "theta": 1, "sigma": 0}
    model = {
        "nominal": {"model": "deterministic", "curve": {"flat": 0.0}},
        "credit": credit | {"transitions": {"file": str(file), **keys}},
    }
    bond = {"name": "B", "type": "bond", "notional": 100, "coupon": 0, "maturity": 1, "rating": "B"}
    return esg.value(
        {"products": [bond]}, run={"model": model, "scenarios": 20, "years": 1}
    ).total.value


@pytest.mark.parametrize("title", ["Average three-year transition rates (%)", "Horizon,36 months"])
def test_a_matrix_for_three_years_is_asked_about(save, title):
    file = save(f"{title}\nFrom/to,A,B,D\nA,75,17,8\nB,22,54,24\n")
    value, message = heard(bill_of_b, file)
    assert value is None
    values, vectors = np.linalg.eig([[0.75, 0.17, 0.08], [0.22, 0.54, 0.24], [0, 0, 1]])
    cube_root = (vectors * np.cbrt(values)) @ np.linalg.inv(vectors)
    value, message = heard(bill_of_b, file, **hinted_keys(message)[0])
    assert value == pytest.approx(100 * (1 - cube_root[1, 2]))
    assert "converted to one year" in message


@pytest.mark.parametrize(
    ("top", "rows"),
    [
        ("D,Withdrawals", "A,85,8,2,5\nB,10,70,10,10"),
        ("D,Entzogen", "A,85,8,2,5\nB,10,70,10,10"),
        ("Entzogen,D", "A,85,8,5,2\nB,10,70,10,10"),
    ],
)
def test_withdrawn_ratings_under_any_name(save, top, rows):
    file = save(f"From/to,A,B,{top}\n{rows}\n")
    value, message = heard(bill_of_b, file)
    if value is None:
        value, _ = heard(bill_of_b, file, **hinted_keys(message)[0])
    assert value == pytest.approx(100 * 80 / 90)


@pytest.mark.parametrize(
    ("headers", "column"),
    [
        ("Price,High,Close\nTicker,XYZ,XYZ\nDate,,", "Close"),
        ("Price,High,Close\nDate,XYZ,XYZ", "Close"),
        ("Price,Close,Close\nTicker,ABC,XYZ\nDate,,", "XYZ"),
    ],
)
def test_a_history_under_several_headers(save, tmp_path, headers, column):
    (days, others), (_, levels) = months(1), months(2)
    body = "".join(f"{d},{a},{b}\n" for d, a, b in zip(days, others, levels, strict=True))
    model = write_toml(tmp_path / "m.toml", MODEL)

    def volatility(text, column):
        history = {"equity": save(f"{text}\n{body}")}
        fit = esg.estimate(model, tmp_path / "o.toml", history=history, column=column)
        return fit.model.assets["equity"].volatility

    assert volatility(headers, column) == volatility("Date,High,Close", "Close")


def test_an_expired_quote_matters_only_if_it_is_used(save):
    file = save("expiry,strike,volatility\n2025-12-26,100,0.25\n2026-12-30,100,0.21\n")
    flags = "--options", f"equity={file}", "--date", DAY
    quotes, message = heard(quotes_by_flags, *flags)
    assert quotes is None and "before the valuation date" in message
    quotes = quotes_by_flags(*flags, *hinted_flags(message)[0])
    assert quotes["equity"].expiry.tolist() == [1]


def test_a_fitted_pair_joins_a_list_that_ends_in_a_comment(save, tmp_path):
    other = {"model": "black-scholes", "volatility": 0.1}
    model = write_toml(tmp_path / "m.toml", MODEL | {"assets": {"a": other, "b": other}})
    pairs = '[correlation]\npairs = [\n  ["a", "nominal.r", 0.1]\n  # to do\n]\n'
    model.write_text(model.read_text() + pairs)
    history = {}
    for seed, name in enumerate("ab"):
        rows = "".join(f"{day},{level}\n" for day, level in zip(*months(seed), strict=True))
        history[name] = save(f"date,close\n{rows}", f"{name}.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", esg.EsgWarning)
        fit = esg.estimate(model, tmp_path / "o.toml", history=history)
    assert "# to do" in (tmp_path / "o.toml").read_text()
    assert (
        esg.read_model(tmp_path / "o.toml").pairs == fit.model.pairs != esg.read_model(model).pairs
    )
