"""Independent values of variable annuities and annuity options, as books, models and bounds.

The premium is 1. The reference tables give the value of all payments to the policyholder, with
continuous rates and fees, on a Black-Scholes account and with Makeham's mortality.
"""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

import esg

TABLES = Path(__file__).parents[2] / "shared" / "reference" / "guarantees"
EARLY_EXERCISE = 0.001  # of the premium, by which a fitted rule of surrender may be low


def makeham(first_age=0):
    """A table to the age of 120, in which nobody dies before `first_age`."""
    ages = np.arange(120)
    force = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / math.log(1.124)  # over each year of age
    return {"rates": np.where(ages < first_age, 0.0, 1 - np.exp(-force)).tolist()}


def black_scholes(r, sigma, rates=None, rho=0.0):
    curve = {"flat": math.expm1(r)}
    model = {"nominal": {**(rates or {"model": "deterministic"}), "curve": curve}}
    model["assets"] = {"equity": {"model": "black-scholes", "spot": 100, "volatility": sigma}}
    if rho:
        model["correlation"] = {"pairs": [["equity", "nominal.r", rho]]}
    return model


def annuity(fee_bp=0.0, **keys):
    fee = -math.expm1(-fee_bp / 1e4)
    return {"type": "variable-annuity", "account": 1, "mix": {"equity": 1}, "fee": fee, **keys}


class Case(NamedTuple):
    """One figure of a table: the value of a product, or of one of its parts."""

    table: str
    model: dict
    product: dict
    value: float
    accuracy: float
    part: str | None = None

    @property
    def allowance_below(self):
        is_optimal = self.product.get("surrender") == "optimal"
        return self.accuracy + (EARLY_EXERCISE if is_optimal else 0.0)


def table_rows(table):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with (TABLES / f"{table}.csv").open(encoding="utf-8") as stream:
        return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(stream)]


def _withdrawals(row, **keys):
    keys = {"withdrawal": {"rate": row["rate"], **keys}, "maturity": 1 / row["rate"]}
    return keys | {"periods_per_year": row["per_year"]}


def _guarantee(text):
    named = {"account": False, "money-back": {}, "ratchet": {"ratchet": True}}
    return named[text] if text in named else {"roll_up": float(text.split()[1][:-1]) / 100}


def _with_and_without_fee(row, keys):
    yield annuity(row["fair_fee_bp"], **keys), row["value"]
    yield annuity(**keys), row["value_without_fee"]


def _with_and_without_surrender(row, keys):
    yield annuity(row["fee_bp"], **keys), row["without_surrender"]
    yield annuity(row["fee_bp"], surrender="optimal", **keys), row["value"]


def _gmwb_static(row):
    return _with_and_without_fee(row, _withdrawals(row))


def _gmwb_surrender(row):
    keys = _withdrawals(row, commutable=True) | {"surrender_charge": row["penalty"]}
    return _with_and_without_surrender(row, keys)


def _glwb(row):
    withdrawal = {"rate": row["rate"], "lifetime": True, "ratchet": row["ratchet"] == "True"}
    keys = {"withdrawal": withdrawal, "age": row["age"], "mortality": makeham()}
    yield annuity(row["fair_fee_bp"], **keys), row["value"]


def _gmdb_gmab(row):
    keys = {"death": _guarantee(row["death"]), "accumulation": _guarantee(row["maturity"])}
    keys |= {"maturity": row["years"], "lapse_rate": row["lapses"]}
    keys |= {"surrender_charge": row["charge"]}
    if row["age"]:
        keys |= {"age": row["age"], "mortality": makeham()}
    return _with_and_without_fee(row, keys)


def _gmab_surrender(row):
    years_left = np.arange(row["years"])[::-1]
    keys = {"maturity": row["years"], "periods_per_year": row["per_year"], "accumulation": {}}
    keys["surrender_charge"] = (-np.expm1(-row["charge"] * years_left)).tolist()
    return _with_and_without_surrender(row, keys)


# Each table's products and its accuracy. The first has its fee to 0.01 bp, which moves the value by
# less than 2e-5, and the exact one has seven digits.
_VARIABLE_ANNUITIES = {
    "gmwb_static": (_gmwb_static, 2e-5),
    "gmwb_surrender": (_gmwb_surrender, 2e-4),
    "glwb": (_glwb, 2e-4),
    "gmdb_gmab": (_gmdb_gmab, 1e-6),
    "gmab_surrender": (_gmab_surrender, 3e-5),
}


def _annuity_option(row):
    rates = {"model": "hull-white", "a": row["a"], "sigma_r": row["sigma_r"]}
    model = black_scholes(row["r"], row["sigma"], rates, row["rho"])
    keys = {"maturity": row["years"], "age": 65 - row["years"], "mortality": makeham(65)}
    if row["kind"] == "income":
        product = annuity(1e4 * row["fee"], income={"rate": row["rate"]}, **keys)
        return Case("annuity_options", model, product, row["value"], 1e-4, "guarantees")
    product = {"type": "annuity-option", "amount": 1, "rate": row["rate"], **keys}
    if row["kind"] == "unit-linked":
        product |= {"mix": {"equity": 1}, "fee": -math.expm1(-row["fee"])}
    return Case("annuity_options", model, product, row["value"], 1e-4)


def reference_cases():
    """Every figure of the six tables, as a net liability."""
    cases = [_annuity_option(row) for row in table_rows("annuity_options")]
    for table, (products, accuracy) in _VARIABLE_ANNUITIES.items():
        for row in table_rows(table):
            model = black_scholes(row["r"], row["sigma"])
            cases += [Case(table, model, keys, paid - 1, accuracy) for keys, paid in products(row)]
    return cases


def valued(cases, scenarios, seed=1):
    """Yield each case with its result. Those on one model and grid share a simulation."""
    alike = {}
    for case in cases:
        alike.setdefault((repr(case.model), case.product.get("periods_per_year", 1)), []).append(
            case
        )
    for (_, per_year), group in alike.items():
        products = [case.product | {"name": str(number)} for number, case in enumerate(group)]
        years = math.ceil(max(product.get("maturity", 55) for product in products))
        run = {"model": group[0].model, "scenarios": scenarios, "years": years, "seed": seed}
        run |= {"steps_per_year": int(per_year), "outputs_per_year": int(per_year)}
        valuation = esg.value({"products": products}, run=run, threads=1)
        for case, result in zip(group, valuation.products, strict=True):
            yield case, result.parts[case.part] if case.part else result


def is_met(case, result):
    """Whether a result is within four standard errors of a case's value, plus its allowances."""
    miss, noise = result.value - case.value, 4 * result.standard_error
    return -noise - case.allowance_below <= miss <= noise + case.accuracy
