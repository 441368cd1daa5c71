"""Swaps and currency forwards, and how long a hedge has to run."""

import math

import numpy as np
import pytest
import QuantLib as ql
from invariants import books
from support import assert_within

import esg
from esg.api.sets import as_simulation
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer
from esg.valuation.product import hedge_terms

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

RUN = books.RUN | {"model": books.MODEL}
SWAP = {"name": "swap", "type": "swap", "side": "asset", "kind": "payer", "notional": 1000}
SWAP |= {"strike": 0.02, "tenor": 10}
FORWARD = {"name": "forward", "type": "fx-forward", "side": "asset", "underlying": "USD.fx"}
FORWARD |= {"amount": -500, "strike": 0.95, "maturity": 2.25}
PUT = {"name": "put", "type": "european", "underlying": "equity", "kind": "put", "strike": 100}


def valued(product, run=RUN, **keys):
    return esg.value({"products": [product], **keys}, run=run).products[0]


@pytest.mark.parametrize(("kind", "start", "months"), [("payer", 0, 120), ("receiver", 3, 87)])
def test_a_swap_against_quantlib(kind, start, months):
    today, days = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    terms, factors = [1, 5, 12], [0.98, 0.88, 0.7]
    dates = [today + ql.Period(term, ql.Years) for term in (0, *terms)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1, *factors], days))
    none, begin = ql.NullCalendar(), today + ql.Period(start, ql.Years)
    year, end = ql.Period("1Y"), begin + ql.Period(months, ql.Months)
    schedule = ql.MakeSchedule(begin, end, year, calendar=none, backwards=True)
    index = ql.IborIndex("", year, 0, ql.EURCurrency(), none, ql.Unadjusted, False, days, curve)
    side = ql.Swap.Payer if kind == "payer" else ql.Swap.Receiver
    theirs = ql.VanillaSwap(side, 1000, schedule, 0.02, days, schedule, index, 0, days)
    theirs.setPricingEngine(ql.DiscountingSwapEngine(curve))

    nominal = {"model": "deterministic", "curve": {"terms": terms, "discount_factors": factors}}
    swap = SWAP | {"kind": kind, "start": start, "tenor": months / 12}
    ours = valued(swap, {"model": {"nominal": nominal}, "scenarios": 20, "years": 1})
    assert (ours.value, ours.standard_error) == (pytest.approx(theirs.NPV(), rel=1e-10), 0)
    assert ours.flows[1].sum() == pytest.approx(ours.value)
    assert np.abs(ours.flows).max() < 20  # net coupons, and no notional


@pytest.mark.parametrize("side", ["asset", "liability"])
def test_a_swap_at_a_quoted_rate_is_worth_nothing_on_either_side(side):
    swap = SWAP | {"side": side, "strike": 0.025, "tenor": 20, "currency": "USD"}
    assert valued(swap).value == pytest.approx(0, abs=1e-9)
    assert abs(valued(swap | {"discounting": "liability"}).value) > 10


def test_a_forward_swap_is_a_payer_swaption_less_a_receiver():
    option = {"type": "swaption", "side": "asset", "expiry": 3, "tenor": 10, "strike": 0.02}
    products = [option | {"name": x, "kind": x, "count": 1000} for x in ("payer", "receiver")]
    book = {"products": [*products, SWAP | {"start": 3}]}
    payer, receiver, swap = esg.value(book, run=RUN | {"scenarios": 2000}).products
    parity = payer.estimate - receiver.estimate
    assert abs(parity.value - swap.value) < 4 * parity.standard_error < 0.01 * swap.value


def test_a_forward_and_its_sensitivities_in_closed_form():
    model = books.MODEL | {"nominal": books.MODEL["nominal"] | {"curve": {"flat": 0.02}}}
    dollar = model["economies"]["USD"]
    model["economies"] = {"USD": dollar | {"nominal": model["nominal"] | {"curve": {"flat": 0.05}}}}

    def exact(spot=0.9, home=0.02, abroad=0.05):
        return -500 * (spot * (1 + abroad) ** -2.25 - 0.95 * (1 + home) ** -2.25)

    forward = valued(FORWARD, RUN | {"model": model}, sensitivities={"key_rates": []})
    assert (forward.value, forward.standard_error) == (pytest.approx(exact()), 0)
    for name, keys in {
        "USD.fx +1%": {"spot": 0.909},
        "rates +1 bp": {"home": 0.0201},
        "USD rates +1 bp": {"abroad": 0.0501},
    }.items():
        assert forward.sensitivities[name].value == pytest.approx(exact(**keys) - exact())


@pytest.mark.parametrize("product", [SWAP, SWAP | {"start": 0.7, "currency": "USD"}, FORWARD])
def test_sold_along_the_paths_a_hedge_has_the_same_value(product):
    source = as_simulation(RUN | {"scenarios": 4000}, {})
    lines = Book.parse({"products": [product]}).holdings[0].lines
    pricer = Pricer(lines, source.run, source.model, False)
    ((_, values),) = pricer.price(source.engine.simulate(range(4000)))
    assert values.std() > 10
    assert_within(values[0, 0], valued(product).value)


def test_how_long_a_hedge_has_to_run(tmp_path):
    swaption = {"type": "swaption", "kind": "payer", "expiry": 0.5, "tenor": 10, "strike": 0.02}
    bond = {"type": "bond", "notional": 1, "coupon": 0, "maturity": 0.5}
    cases = [
        (SWAP | {"start": 0.25, "tenor": 0.5}, 0.75),
        (FORWARD, 2.25),
        (FORWARD | {"rolled": True}, math.inf),
        (swaption, 0.5),
        (PUT | {"maturity": 0.25}, 0.25),
        (bond, None),
    ]
    for product, years in cases:
        (holding,) = Book.parse({"products": [product | {"name": "p"}]}).holdings
        assert holding.lines[0].hedge_term() == years
    (tmp_path / "puts.csv").write_text("maturity,rolled\n0.5,TRUE\n0.25,no\n2,\n")
    puts = Book.parse({"products": [PUT | {"model_points": str(tmp_path / "puts.csv")}]})
    assert hedge_terms(puts.holdings[0].lines).tolist() == [math.inf, 0.25, 2]


@pytest.mark.parametrize(
    ("product", "message"),
    [
        (FORWARD | {"underlying": "equity"}, 'must be an exchange rate, such as "USD.fx"'),
        (FORWARD | {"underlying": "GBP.fx"}, "unknown underlying 'GBP.fx'"),
        (FORWARD | {"currency": "USD"}, "remove currency"),
        (SWAP | {"strike": 2}, "a rate is a decimal"),
        (SWAP | {"start": -1}, "start: must be greater than or equal to 0"),
        (SWAP | {"rolled": "yes"}, "rolled: must be a valid boolean"),
    ],
)
def test_bad_input(product, message):
    with pytest.raises(esg.InputError, match=message):
        valued(product)
