"""Independent values of Bermudan puts and swaptions, and of Grosen and Jørgensen's policy."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from guarantees import black_scholes

import esg
from esg import plugins

OPTION_LOW = 0.005  # of an option's value, by which a fitted rule may be low
POLICY_LOW = 0.1  # likewise, of a premium of 100


class Case(NamedTuple):
    """A product with its run, its true value, and how far below and above that it may lie."""

    product: dict
    run: dict
    value: float
    accuracy: float
    low: float

    def valued(self, scenarios, seed=1):
        book = {"products": [{"name": "case", **self.product}]}
        run = self.run | {"scenarios": scenarios, "seed": seed}
        return esg.value(book, run=run, threads=1)["case"]

    def is_met(self, result):
        miss, room = result.value - self.value, 4 * result.standard_error + self.accuracy
        return -room - self.low <= miss <= room


def put(spot, strike, r, sigma, years, value, **_):
    model = black_scholes(r, sigma)
    model["assets"]["equity"]["spot"] = spot
    product = {"type": "bermudan", "underlying": "equity", "kind": "put", "strike": strike}
    product |= {"maturity": years, "exercises_per_year": 50}
    run = {"model": model, "years": years, "steps_per_year": 50, "outputs_per_year": 50}
    return Case(product, run, value, 0.001, OPTION_LOW * value)


def swaption(r, a, sigma_r, first, last, end, strike, payer, value, **_):
    rates = {"model": "hull-white", "a": a, "sigma_r": sigma_r, "curve": {"flat": np.expm1(r)}}
    product = {"type": "swaption", "kind": "payer" if str(payer) == "True" else "receiver"}
    product |= {"expiry": first, "tenor": end - first, "strike": strike}
    product["exercises"] = np.arange(first, last + 1.0).tolist()
    run = {"model": {"nominal": rates}, "years": last, "steps_per_year": 1}
    return Case(product, run, value, 1e-6, OPTION_LOW * value)


def policy(r, sigma, alpha, gamma, with_surrender, **_):
    _register_the_documented_policy()
    product = {"type": "smoothed-policy", "underlying": "equity", "share": alpha, "target": gamma}
    run = {"model": black_scholes(r, sigma), "years": 20, "steps_per_year": 1}
    return Case(product, run, with_surrender, 0.15, POLICY_LOW)


@cache
def _register_the_documented_policy():
    text = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(class SmoothedPolicy.*?)```", text, re.S)
    exec(code, {"np": np, "plugins": plugins, "__name__": __name__})


BUILDERS = {"bermudan_puts": put, "bermudan_swaptions": swaption, "grosen_jorgensen": policy}
