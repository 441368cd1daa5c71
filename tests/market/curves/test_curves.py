"""Curves from keys, against QuantLib and closed forms."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from esg.errors import InputError
from esg.io.spec import Origin
from esg.market.curves.definition import read_curve, resolve_curve

pytestmark = pytest.mark.usefixtures("quiet")

TERMS = [1, 2, 3, 5, 10, 15, 20]
RATES = [-0.002, 0.004, 0.009, 0.016, 0.025, 0.028, 0.029]
INLINE = {"terms": TERMS, "rates": RATES}
TODAY, THIRTY = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
OFF_GRID = np.geomspace(1 / 192, 199.9, 997)


def curve(**keys):
    return resolve_curve(keys, Origin())


def test_flat():
    assert curve(flat=0.03).discount(40) == pytest.approx(1.03**-40, rel=1e-13)
    continuous = curve(flat=3, unit="percent", compounding="continuous")
    assert continuous.discount(40) == pytest.approx(np.exp(-1.2), rel=1e-13)
    assert continuous.quoted_to is None
    assert curve(flat=0).discount(10) == 1
    assert curve(flat=0.4, unit="decimal").discount(1) == pytest.approx(1 / 1.4)


def test_inline_reprices_and_holds_forwards_constant():
    built = curve(terms=[5, "6M", 0, 2], rates=[0.03, 0.01, 0.01, 0.02])
    assert built.zero_rate([0.5, 2, 5]) == pytest.approx([0.01, 0.02, 0.03], abs=1e-15)
    forward = np.log(1.03**5 / 1.02**2) / 3
    assert built.forward([2, 3.3, 80]) == pytest.approx([forward] * 3)
    assert built.quoted_to == 5


def test_discount_factors_and_forwards():
    given = curve(terms=[1, 3], discount_factors=[0.98, 0.9])
    assert (given.discount(3), given.quoted_to) == (pytest.approx(0.9), 3)
    forwards = curve(terms=[1, 3], rates=[0.01, 0.04], kind="forward")
    assert forwards.discount(3) == pytest.approx(1 / 1.01 / 1.04**2)


@pytest.mark.parametrize(
    ("header", "value", "factor"),
    [
        ("Discount factor", 0.9, 0.9),
        ("discount rate", 0.05, 1.05**-2),
        ("zero rate (continuous)", 0.05, np.exp(-0.1)),
        ("par rate", 0.05, 1.05**-2),
    ],
)
def test_the_header_says_what_the_values_are(save, header, value, factor):
    assert read_curve(save(f"term,{header}\n2,{value}\n")).discount(2) == pytest.approx(factor)


@pytest.mark.parametrize("keys", [{"flat": 0.02}, INLINE | {"smith_wilson": {"ufr": 0.033}}])
def test_a_manifest_gives_the_curve_back(keys):
    built = curve(**keys)
    assert curve(**built.model_dump(mode="json", exclude_none=True)) == built


@pytest.mark.parametrize("frequency", [1, 2])
def test_par_swaps_match_quantlib(frequency):
    ql.Settings.instance().evaluationDate = TODAY
    helpers = []
    for term, rate in zip(TERMS, RATES, strict=True):
        dates = [
            TODAY + ql.Period(12 * i // frequency, ql.Months) for i in range(term * frequency + 1)
        ]
        schedule = ql.Schedule(dates, ql.NullCalendar(), ql.Unadjusted)
        price = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(
            ql.FixedRateBondHelper(price, 0, 100, schedule, [rate - 0.001], THIRTY, ql.Unadjusted)
        )
    oracle = ql.PiecewiseLogLinearDiscount(TODAY, helpers, THIRTY)
    built = curve(**INLINE, kind="par", frequency=frequency, credit_adjustment=0.001)
    times = np.arange(0.25, 20, 0.75)
    assert built.discount(times) == pytest.approx([oracle.discount(t) for t in times], abs=1e-10)
    assert (built.terms, built.quoted_to) == (tuple(TERMS), 20)


@pytest.mark.parametrize(
    ("name", "method", "keys"),
    [
        ("nelson_siegel", ql.NelsonSiegelFitting, {"beta2": 0.03, "tau": 1.5}),
        ("svensson", ql.SvenssonFitting, {"beta2": 0.03, "beta3": -0.04, "tau1": 0.7, "tau2": 9}),
    ],
)
def test_formulas_match_quantlib_between_the_tabulated_terms(name, method, keys):
    keys = {"beta0": 0.035, "beta1": -0.02} | keys
    parameters = [1 / value if key.startswith("tau") else value for key, value in keys.items()]
    oracle = ql.FittedBondDiscountCurve(TODAY, method(), parameters, ql.Date.maxDate(), THIRTY)
    oracle.enableExtrapolation()
    expected = [-np.log(oracle.discount(t)) / t for t in OFF_GRID]
    built = curve(**{name: keys})
    assert built.zero_rate(OFF_GRID, "continuous") == pytest.approx(expected, abs=1e-5)
    assert built.log_discount(OFF_GRID) == pytest.approx(-OFF_GRID * expected, abs=2e-6)


def test_smith_wilson_matches_the_textbook_form():
    alpha, omega, u = 0.12, np.log(1.033), np.array(TERMS[:-1], float)

    def wilson(t):
        low, high = np.minimum.outer(t, u), np.maximum.outer(t, u)
        heart = alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low)
        return np.exp(-omega * np.add.outer(t, u)) * heart

    zeta = np.linalg.solve(wilson(u), (1 + np.array(RATES[:-1])) ** -u - np.exp(-omega * u))
    expected = np.exp(-omega * OFF_GRID) + wilson(OFF_GRID) @ zeta
    built = curve(**INLINE, smith_wilson={"ufr": 0.033, "alpha": alpha, "last_liquid_point": 15})
    assert built.discount(OFF_GRID) == pytest.approx(expected, rel=3e-6)
    assert built.zero_rate(u) == pytest.approx(RATES[:-1], abs=1e-12)
    assert built.quoted_to == 200


def test_smith_wilson_reprices_swaps_and_solves_alpha():
    built = curve(**INLINE, kind="par", credit_adjustment=0.001, smith_wilson={"ufr": 0.042})
    assert [built.swap_rate(0, n) + 0.001 for n in TERMS] == pytest.approx(RATES, abs=1e-11)
    at_sixty = (built.log_discount(59.75) - built.log_discount(60.25)) / 0.5
    assert abs(at_sixty - np.log(1.042)) == pytest.approx(1e-4, rel=1e-3)


def test_alpha_is_at_least_five_percent():
    built = curve(terms=[1, 20], rates=[0.033, 0.033], smith_wilson={"ufr": 0.033})
    assert built.source.endswith("alpha 0.05")


def test_convergence_from_a_first_smoothing_point():
    keys = {"ufr": 0.033, "first_smoothing_point": 15, "last_liquid_forward": 0.02, "speed": 0.11}
    built, omega = curve(**INLINE, convergence=keys), np.log(1.033)
    assert built.zero_rate(TERMS[:-1]) == pytest.approx(RATES[:-1], abs=1e-14)
    for t in (15.3, 20, 60, 150):
        area = quad(lambda h: omega + (0.02 - omega) * np.exp(-0.11 * h), 0, t - 15)[0]
        assert built.discount(t) == pytest.approx(1.028**-15 * np.exp(-area), rel=2e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give one of"),
        ({"flat": 3}, 'unit = "percent"'),
        ({"flat": float("nan")}, "finite"),
        ({"flat": -1.5, "unit": "decimal"}, "above -100%"),
        ({"flat": 0.02, "country": "Euro"}, "remove country"),
        ({"flat": 0.02, **INLINE}, "both flat and terms"),
        ({"flatt": 0.02}, "did you mean 'flat'"),
        ({"terms": [1, 2], "rates": [0.02, 2.1]}, 'unit = "percent"'),
        ({"terms": [1, 2], "rates": [0.02]}, "2 terms but 1"),
        ({"terms": [1, 1], "rates": [0.02, 0.03]}, "twice"),
        ({"terms": [], "rates": []}, "above 0"),
        ({"terms": [1]}, "either rates or"),
        ({"terms": [1], "discount_factors": [98]}, "such as 0.97"),
        ({"terms": [1, 30], "rates": [0.001, 0.2], "kind": "par", "frequency": 3}, "frequency"),
        ({"terms": [29, 30], "rates": [0.001, 0.2], "kind": "par"}, "no positive discount factor"),
        (INLINE | {"frequency": 2}, "only par rates"),
        (INLINE | {"credit_adjustment": 10}, "0.001 for 10 bp"),
        (INLINE | {"smith_wilson": {"ufr": 3.3}}, "ufr.*0.033"),
        (INLINE | {"smith_wilson": {"ufr": 0.03, "last_liquid_point": 30}}, "nearest is 20"),
        (
            {"terms": [19, 20], "rates": [0.1, 0.12], "smith_wilson": {"ufr": 0.03, "alpha": 0.05}},
            "negative discount factor",
        ),
        ({"nelson_siegel": {"beta0": 3, "beta1": -1, "beta2": 1, "tau": 2}}, 'unit = "percent"'),
    ],
)
def test_bad_tables(keys, message):
    with pytest.raises(InputError, match=message):
        curve(**keys)
