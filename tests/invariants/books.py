"""Random books of every product type, and changes to them whose effect is known beforehand.

    portfolio = random_portfolio("bond", seed=1)
    path = write_book(folder, [portfolio])             # or [doubled(portfolio)], and so on

All books suit `RUN` and both models, which have what makes features meet: a volatility adjustment,
quotes past the first smoothing point, a foreign currency, inflation and credit.
"""

import csv
from dataclasses import dataclass, field, replace

import numpy as np
from examples import CHEYETTE
from support import write_toml
from worlds import credit_table

YEARS = 6
CURVE = {
    "kind": "par",
    "terms": [1, 2, 3, 4, 5, 7, 10, 15, 20],
    "rates": [0.02, 0.022, 0.024, 0.025, 0.026, 0.027, 0.028, 0.027, 0.025],
    # The first smoothing point is early, so that short books reach past it.
    "convergence": {
        "ufr": 0.033,
        "first_smoothing_point": 4,
        "speed": 0.11,
        "weights": {"4": 0.4, "10": 0.6},
        "volatility_adjustment": 0.003,
    },
}
MODEL = {
    "currency": "EUR",
    "nominal": {"model": "hull-white", "a": 0.05, "sigma_r": 0.009, "curve": CURVE},
    "real": {"model": "hull-white", "a": 0.1, "sigma_r": 0.006, "breakeven": {"flat": 0.02}},
    "inflation": {"model": "black-scholes", "volatility": 0.015},
    "assets": {
        "equity": {"model": "black-scholes", "spot": 100, "volatility": 0.2, "dividend_yield": 0.02}
    },
    "economies": {
        "USD": {
            "nominal": {"model": "hull-white", "a": 0.08, "sigma_r": 0.01, "curve": CURVE},
            "fx": {"model": "black-scholes", "spot": 0.9, "volatility": 0.1},
        }
    },
    "credit": credit_table(),
    "correlation": {"pairs": [["equity", "nominal.r", 0.2], ["nominal.r", "USD.nominal.r", 0.5]]},
}
MORTALITY = {"first_age": 70, "rates": [0.03] * 15 + [1.0]}  # a life of 80 ends within `YEARS`
# The same markets with a smile in the home rates, and with volatilities that depend on time.
_SCALE = {"scale": {"times": [1, 3], "values": [1.2, 1, 0.8]}}
_DOLLAR = MODEL["economies"]["USD"]
SMILE_MODEL = MODEL | {
    "nominal": CHEYETTE | _SCALE | {"curve": CURVE},
    "real": MODEL["real"] | _SCALE,
    "economies": {"USD": _DOLLAR | {"nominal": _DOLLAR["nominal"] | _SCALE}},
    "correlation": {"pairs": [["equity", "nominal.y", 0.2], ["nominal.y", "USD.nominal.r", 0.5]]},
}
CLASSES = {"equity": "type-1"}  # for the standard formula
RUN = {"scenarios": 200, "years": YEARS, "steps_per_year": 2, "outputs_per_year": 2, "seed": 7}


@dataclass(frozen=True)
class Portfolio:
    """One product with its model points. A list in a point is spread over columns `key_1`, …"""

    type: str
    side: str
    points: tuple[dict, ...]
    amounts: tuple[str, ...]  # the keys of a point that are money; none if only `count` scales it
    common: dict = field(default_factory=dict)
    name: str = "book"


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def between(self, low, high):
        return round(float(self.random.uniform(low, high)), 4)

    def whole(self, low, high):
        return int(self.random.integers(low, high + 1))

    def among(self, *choices):
        return choices[self.random.integers(len(choices))]

    def amounts(self, low=10):
        return [self.between(low, 100) for _ in range(self.whole(1, YEARS))]

    def output_date(self):
        return self.whole(1, 2 * YEARS) / 2


def _profit_sharing(draw):
    point = {"reserve": draw.amounts(), "strike": draw.between(0.01, 0.03)}
    return point | {"share": 0.9, "swap_term": draw.among(3, 5), "averaging": draw.among(1, 2)}


def _unit_linked(draw):
    return {
        "maturity": draw.whole(1, YEARS),
        "single_premium": draw.between(50, 150),
        "regular_premium": draw.among(0, 10),
        "guaranteed_rate": draw.between(0.02, 0.04),
        "fee": 0.01,
        "mix_equity": draw.between(0.3, 0.7),
        "mix_credit_BBB_5": draw.between(0, 0.3),
    }


def _indexed_benefit(draw):
    return {"benefit": draw.amounts(), "cap": draw.among(0.025, None), "floor": draw.among(0, None)}


def _european(draw):
    underlying, spot = draw.among(("equity", 100), ("USD.fx", 0.9))
    point = {"underlying": underlying, "strike": spot * draw.between(0.95, 1.05)}
    return point | {"kind": draw.among("call", "put"), "maturity": draw.output_date()}


def _asian(draw):
    return _european(draw) | {"fixings_per_year": 2}


def _double_no_touch(draw):
    point = {"underlying": "equity", "lower": draw.between(50, 80), "upper": draw.between(130, 180)}
    return point | {"maturity": draw.output_date(), "observations_per_year": 2, "payout": 50}


def _swaption(draw):
    point = {"kind": draw.among("payer", "receiver"), "strike": draw.between(0.025, 0.03)}
    point |= {"expiry": draw.output_date(), "tenor": draw.whole(1, 10)}
    if point["expiry"] < 3:  # a Bermudan, with an exercise between two payments
        point["exercises"] = [point["expiry"], point["expiry"] + 0.5]
    return point


def _bermudan(draw):
    return _european(draw) | {"maturity": draw.among(1, 1.5, 2), "exercises_per_year": 2}


def _with_profits(draw):
    return {
        "savings": draw.between(50, 150),
        "maturity": draw.whole(1, YEARS),
        "guaranteed_rate": draw.between(0, 0.03),
        "lapse_rate": draw.between(0, 0.1),
        "fee": 0.004,
        "regular_premium": draw.among(0, 5),
        "expense_per_policy": draw.among(0, 0.2),
        "surrender_charge": draw.among([0.0], [0.02], [0.04, 0.02]),
    }


def _variable_annuity(draw):
    point = {"account": draw.between(50, 150), "base": draw.among(None, 110), "fee": 0.015}
    point |= {"maturity": draw.whole(1, YEARS), "periods_per_year": draw.among(1, 2)}
    point |= {"mix_equity": draw.between(0.4, 0.7), "mix_credit_BBB_5": draw.between(0, 0.3)}
    point |= {"age": draw.whole(70, 75), "currency": draw.among("EUR", "USD")}
    point |= {"lapse_rate": draw.between(0, 0.1), "surrender_charge": draw.among(0, 0.03)}
    point |= draw.among({}, {"death": True}, {"death.ratchet": True})
    living = draw.among(
        {"accumulation.roll_up": 0.02, "maturity": 2, "surrender": "optimal"},
        {"accumulation.ratchet": True, "regular_premium": 5},
        {"withdrawal.rate": 0.05, "income.rate": 0.1},
        {"withdrawal.rate": 0.2, "withdrawal.ratchet": True, "withdrawal.lifetime": True}
        | {"maturity": None, "age": 80},
    )
    return point | living


def _annuity_option(draw):
    point = {"amount": draw.between(50, 150), "maturity": draw.whole(1, YEARS)}
    point |= {"rate": draw.between(0.13, 0.16), "age": draw.whole(70, 72), "fee": 0.01}
    return point | {"mix_equity": draw.between(0.3, 0.7), "mix_credit_BBB_5": draw.between(0, 0.3)}


def _cash_flows(draw):
    return {"amounts": draw.amounts(low=-20), "currency": draw.among("EUR", "USD")}


def _bond(draw):
    notional = draw.between(50, 150)
    point = {"notional": notional, "coupon": draw.among(0, 0.02, 0.05)}
    point |= {"maturity": draw.between(0.2, 18), "currency": draw.among("EUR", "USD")}
    quote = draw.among({}, {"price": draw.between(90, 100)}, {"market_value": 0.95 * notional})
    return point | quote | {"rating": draw.among(None, "A", "BB")}


def _holding(draw):
    return {"asset": draw.among("equity", "credit_BBB_5"), "amount": draw.between(50, 150)}


def _swap(draw):
    point = {"kind": draw.among("payer", "receiver"), "notional": draw.between(500, 1500)}
    point |= {"strike": draw.between(0.01, 0.04), "tenor": draw.among(0.5, 3, 7.25, 15)}
    return point | {"start": draw.among(0, 0.25, 2), "currency": draw.among("EUR", "USD")}


def _fx_forward(draw):
    point = {"underlying": "USD.fx", "amount": draw.between(-150, 150)}
    return point | {"strike": draw.between(0.8, 1), "maturity": draw.between(0.1, 8)}


# For each type: a random model point, its side, and its keys that are money.
GENERATORS = {
    "profit-sharing": (_profit_sharing, "liability", ("reserve",)),
    "unit-linked": (_unit_linked, "liability", ("single_premium", "regular_premium")),
    "indexed-benefit": (_indexed_benefit, "liability", ("benefit",)),
    "european": (_european, "asset", ()),
    "asian": (_asian, "asset", ()),
    "double-no-touch": (_double_no_touch, "asset", ("payout",)),
    "swaption": (_swaption, "asset", ()),
    "with-profits": (
        _with_profits,
        "liability",
        ("savings", "regular_premium", "expense_per_policy"),
    ),
    "cash-flows": (_cash_flows, "liability", ("amounts",)),
    "bond": (_bond, "asset", ("notional", "market_value")),
    "holding": (_holding, "asset", ("amount",)),
    "swap": (_swap, "asset", ("notional",)),
    "fx-forward": (_fx_forward, "asset", ("amount",)),
    "bermudan": (_bermudan, "asset", ()),
    "variable-annuity": (_variable_annuity, "liability", ("account", "base", "regular_premium")),
    "annuity-option": (_annuity_option, "liability", ("amount",)),
}
TYPES = tuple(GENERATORS)
_FUND_AMOUNTS = ("buffer", "notional", "book_value", "market_value")


def _fund(draw, savings):
    """A fund with unrealised gains, worth a little more than the savings."""
    return {
        "share": 0.9,
        "buffer": 0.02 * savings,
        "bonds": [
            {"notional": 0.5 * savings, "coupon": 0.035, "maturity": draw.whole(2, 8)},
            {"notional": 0.3 * savings, "coupon": 0.04, "maturity": 4.5}
            | {"rating": "BBB", "price": draw.between(97, 103)},
        ],
        "holdings": [
            {"asset": "equity", "market_value": 0.25 * savings, "book_value": 0.2 * savings}
        ],
    }


def random_portfolio(kind, seed, size=4):
    """A portfolio of one product type. It is named after the type."""
    draw = Draws([seed, TYPES.index(kind)])
    generate, side, amounts = GENERATORS[kind]
    points = tuple(generate(draw) | {"count": draw.whole(1, 9)} for _ in range(size))
    common = {}
    if kind == "with-profits":
        common["fund"] = _fund(draw, sum(point["savings"] * point["count"] for point in points))
    if kind in ("variable-annuity", "annuity-option"):
        common["mortality"] = MORTALITY
    return Portfolio(kind, side, points, amounts, common, name=kind)


def random_book(seed, size=4):
    """A portfolio of every type."""
    return [random_portfolio(kind, seed, size) for kind in TYPES]


# Changes that leave every result as it is.


def with_empty_points(portfolio):
    """With points of count 0: one first, and one last that outlives or ends before the others."""
    others = random_portfolio(portfolio.type, seed=999, size=2).points
    first, last = ({**point, "count": 0} for point in others)
    if portfolio.type in ("with-profits", "unit-linked"):
        first["maturity"], last["maturity"] = 1, YEARS
    return replace(portfolio, points=(first, *portfolio.points, last))


def split_by_count(portfolio):
    """Each point as two, with 30% and 70% of its policies. Merging is the same read backwards."""
    points = [
        point | {"count": share * point["count"]}
        for share in (0.3, 0.7)
        for point in portfolio.points
    ]
    return replace(portfolio, points=tuple(points))


def merged_into_amounts(portfolio):
    """Each point as a single policy that has the amounts of them all."""
    if not portfolio.amounts:
        return portfolio
    points = [
        _times(point, portfolio.amounts, point["count"]) | {"count": 1}
        for point in portfolio.points
    ]
    return replace(portfolio, points=tuple(points))


def reordered(portfolio):
    return replace(portfolio, points=portfolio.points[::-1])


NEUTRAL_CHANGES = (with_empty_points, split_by_count, merged_into_amounts, reordered)


def scaled(portfolio, factor):
    """All amounts times a factor, those of a fund too. Every result is multiplied by it."""
    keys = portfolio.amounts or ("count",)
    points = tuple(_times(point, keys, factor) for point in portfolio.points)
    return replace(portfolio, points=points, common=_times(portfolio.common, _FUND_AMOUNTS, factor))


def doubled(portfolio):
    return scaled(portfolio, 2)


def _times(value, keys, factor, is_amount=False):
    if isinstance(value, dict):
        return {key: _times(inner, keys, factor, key in keys) for key, inner in value.items()}
    if isinstance(value, list):
        return [_times(inner, keys, factor, is_amount) for inner in value]
    return value * factor if is_amount and value is not None else value


def with_its_opposite(portfolio):
    """The portfolio as an asset and as a liability, on one curve. Together they are worth nothing.

    A with-profits fund cannot be an asset, so it has no opposite.
    """
    common = portfolio.common | {"discounting": "market"}
    return [
        replace(portfolio, side=side, common=common, name=f"{portfolio.name} {side}")
        for side in ("asset", "liability")
    ]


def single(kind, side="asset", /, **keys):
    """A portfolio of one point."""
    return Portfolio(kind, side, (keys,), (), name=kind)


def _zero(notional, maturity, side="asset", **keys):
    bond = single("bond", side, notional=notional, coupon=0, maturity=maturity, **keys)
    return replace(bond, name=f"{side} {notional} at {maturity}")


_PUT = {"underlying": "equity", "kind": "put", "strike": 100, "maturity": 3}
# Pairs of books that have the same cash flows, and so the same own funds and the same capital.
SAME_FLOWS = {
    "a bond and its cash flows": (
        [single("bond", notional=100, coupon=0.04, maturity=5)],
        [single("cash-flows", amounts=[4, 4, 4, 4, 104])],
    ),
    "the same as liabilities": (
        [single("bond", "liability", notional=100, coupon=0.04, maturity=5)],
        [single("cash-flows", "liability", amounts=[4, 4, 4, 4, 104])],
    ),
    "a bond and its strips": (
        [single("bond", notional=100, coupon=0.05, maturity=1.5, currency="USD")],
        [_zero(5, 0.5, currency="USD"), _zero(105, 1.5, currency="USD")],
    ),
    "a clean price and a market value": (
        [single("bond", notional=200, coupon=0.04, maturity=6.25, rating="A", price=95)],
        [single("bond", notional=200, coupon=0.04, maturity=6.25, rating="A", market_value=196)],
    ),
    "a swap and its cash flows": (
        [single("swap", kind="receiver", notional=100, strike=0.03, start=2, tenor=3)],
        [single("cash-flows", amounts=[0, -100, 3, 3, 103])],
    ),
    "a forward and two bonds": (
        [single("fx-forward", underlying="USD.fx", amount=100, strike=0.85, maturity=5)],
        [_zero(100, 5, currency="USD"), single("cash-flows", amounts=[0, 0, 0, 0, -85])],
    ),
    "a put and an Asian put with one fixing": (
        [single("european", **_PUT | {"maturity": 1})],
        [single("asian", **_PUT | {"maturity": 1})],
    ),
    "a benefit that cannot grow and its cash flows": (
        [single("indexed-benefit", "liability", benefit=[10, 20, 30], cap=0, floor=0)],
        [single("cash-flows", "liability", amounts=[10, 20, 30])],
    ),
}

# For each type that can pay at any time: the book as a function of one date.
BY_DATE = {
    "a dollar bill": lambda time: [_zero(100, time, currency="USD")],
    "a rated bill": lambda time: [_zero(100, time, rating="BB")],
    "a bond at a clean price": lambda time: [
        single("bond", notional=100, coupon=0.0, maturity=time + 4, price=85)
    ],
    "a swap's start": lambda time: [
        single("swap", kind="payer", notional=1000, strike=0.01, start=time, tenor=5)
    ],
    "a swap's end": lambda time: [
        single("swap", kind="payer", notional=1000, strike=0.01, tenor=time + 4)
    ],
    "a forward": lambda time: [
        single("fx-forward", underlying="USD.fx", amount=100, strike=0.5, maturity=time)
    ],
}


def product_table(portfolio, folder, file):
    """The `[[products]]` table of a portfolio, whose points are written to a file in a folder."""
    rows = [_columns(point) for point in portfolio.points]
    header = list(dict.fromkeys(key for row in rows for key in row))
    with (folder / file).open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, header)
        writer.writeheader()
        writer.writerows(rows)
    keys = {"name": portfolio.name, "type": portfolio.type, "side": portfolio.side}
    return keys | {"model_points": file} | portfolio.common


def _columns(point):
    columns = {}
    for key, value in point.items():
        if isinstance(value, list):
            columns |= {f"{key}_{year}": amount for year, amount in enumerate(value, 1)}
        elif value is not None:
            columns[key] = value
    return columns


def write_book(folder, portfolios, name="book", **keys):
    """Write a book file and its tables, and return its path. `keys` go to the top of the file."""
    products = [
        product_table(portfolio, folder, f"{name}-{number}.csv")
        for number, portfolio in enumerate(portfolios)
    ]
    return write_toml(folder / f"{name}.book.toml", {**keys, "products": products})


def write_run(folder, model=MODEL, **keys):
    """Write `MODEL` and `RUN`, with any other keys, and return the run file's path."""
    write_toml(folder / "model.toml", model)
    return write_toml(folder / "run.toml", {"model": "model.toml", **RUN, **keys})
