"""With-profits funds with every feature, which several test files share."""

import csv

import numpy as np
from examples import CURVE, full_model, rates_model
from worlds import credit_table

import esg

POLICY = {
    "name": "p",
    "type": "with-profits",
    "savings": 100,
    "maturity": 3,
    "guaranteed_rate": 0.01,
}
YEARS = 12
MORTALITY = {
    "male": {
        "first_age": 40,
        "rates": [0.004 * 1.09**k for k in range(50)],
        "select": {"first_age": 35, "rates": [[0.001 * 1.09**k] * 3 for k in range(40)]},
    },
    "female": {"first_age": 40, "rates": [0.002 * 1.1**k for k in range(50)]},
}


def near(result, wanted):
    return abs(result.value - wanted) <= 4 * result.standard_error


def flat(rate):
    return rates_model({"model": "deterministic"}, {"flat": rate})


def model_with_credit():
    """The eight-factor example, with ratings that migrate and default."""
    tables = full_model() | {"credit": credit_table()}
    tables["nominal"]["curve"] = CURVE
    return tables


def random_points(random, size=4):
    """Model points that use every key of a policy, as rows of a table."""
    return [
        {
            "count": int(random.integers(1, 6)),
            "savings": random.uniform(20, 150),
            "maturity": int(random.integers(1, YEARS + 1)),
            "guaranteed_rate": random.uniform(0, 0.03),
            "fee": random.uniform(0, 0.01),
            "age": int(random.integers(40, 70)),
            "sex": random.choice(["M", "F"]),
            "years_in_force": int(random.integers(0, 5)),
            "lapse_rate": random.uniform(0, 0.2),
            "surrender_charge_1": random.uniform(0, 0.1),
            "surrender_charge_2": random.uniform(0, 0.05),
            "regular_premium": random.choice([0, random.uniform(1, 15)]),
            "premium_years": int(random.integers(0, YEARS)),
            "premium_charge": random.uniform(0, 0.08),
            "expense_per_policy": random.choice([0, random.uniform(0.1, 1)]),
            "expense_rate": random.choice([0, random.uniform(0, 0.005)]),
        }
        for _ in range(size)
    ]


def random_fund(random, points):
    """A fund of about the points' savings, with gains and losses that are not yet realised."""
    fifth = sum(point["count"] * point["savings"] for point in points) / 5

    def about(amount):
        return amount * random.uniform(0.85, 1.2)

    def bond(**keys):
        terms = {"coupon": random.uniform(0, 0.05), "maturity": random.uniform(1, 16)}
        return {"notional": fifth, "book_value": about(fifth), **terms, **keys}

    return {
        "share": random.uniform(0.7, 1),
        "buffer": random.uniform(0, 0.4) * fifth,
        "release": random.uniform(0, 0.4),
        "realised": random.uniform(0, 0.3),
        "bond_term": int(random.integers(1, 12)),
        "bonds": [bond(), bond(rating="A", price=about(95)), bond(rating="BB", market_value=fifth)],
        "holdings": [
            {"asset": "equity", "market_value": 1.3 * fifth, "book_value": about(fifth)},
            {"asset": "credit_BBB_5", "market_value": fifth, "target": random.uniform(0, 0.3)},
        ],
    }


def random_case(seed):
    random = np.random.default_rng(seed)
    points = random_points(random)
    return points, random_fund(random, points)


def book_of(folder, points, fund):
    """A book of one fund, whose model points are written to a file."""
    with (folder / "points.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(points[0]))
        writer.writeheader()
        writer.writerows(points)
    product = {"name": "p", "type": "with-profits", "model_points": str(folder / "points.csv")}
    product |= {"mortality": MORTALITY, "expense_inflation": 0.005, "expense_index": "cpi"}
    return {"products": [product | {"fund": fund}]}


def figures(valuation):
    """The assets, the best estimate, its intrinsic value and each part, by name."""
    product = valuation["p"]
    parts = {name: part.value for name, part in product.parts.items()}
    sheet = {"assets": valuation.assets.value, "best estimate": product.value}
    return sheet | {"intrinsic": product.intrinsic_value} | parts


def value(book, model=None, scenarios=64, **keys):
    run = {"model": model or model_with_credit(), "scenarios": scenarios, "years": YEARS}
    return esg.value(book, run=run | {"steps_per_year": 1} | keys)
