"""Seeded combinations of the features of a risk-neutral set. A new feature joins `FEATURES`."""

import itertools
import random
from functools import partial
from types import SimpleNamespace

from examples import CHEYETTE
from worlds import credit_table

CURVE = {"terms": [1, 5, 10, 30, 150], "rates": [0.021, 0.025, 0.029, 0.031, 0.033]}
RATES = {
    "hull-white": {"a": 0.03, "sigma_r": 0.008},
    # As fitted to euro swaptions: a fast, volatile factor and a very slow one.
    "g2++": {"a": 5.0, "b": 0.0188, "sigma_x": 0.04, "sigma_y": 0.0079, "rho": -0.72},
    "hull-white-2f": {"a": 0.45, "b": 0.05, "sigma_r": 0.007, "sigma_u": 0.003, "rho": 0.1},
    "cheyette": {key: value for key, value in CHEYETTE.items() if key != "scale"},
}
# Steps and outputs a year, and the years.
GRIDS = {"annual": (1, 1, 50), "monthly steps": (12, 1, 50), "monthly": (12, 12, 4)}
OFF_OR_ON = (False, True)
FEATURES = {
    "export": ("parquet", "csv", "xlsx", "prophet", "fac", "moodys", "simbel"),
    "stress": ("none", "curves", "prices", "volatilities"),
    "rates": tuple(RATES),
    "scale": OFF_OR_ON,
    "grid": tuple(GRIDS),
    "inflation": OFF_OR_ON,
    "currency": OFF_OR_ON,
    "credit": OFF_OR_ON,
    "heston": (False, True, "extended heston"),  # with a floor and jumps in its variance
    "spline": OFF_OR_ON,
    "moment_matching": OFF_OR_ON,
    "empirical_martingale": OFF_OR_ON,
    "pool": (1, 4),
    "sampler": ("pseudo", "sobol"),
    "antithetic": OFF_OR_ON,
}
SCALE = {"times": [1, 3, 20], "values": [1.3, 0.7, 1, 0.8]}  # of all rates and indices
RATINGS = ("AAA", "BB")
TRANSITIONS = {
    "ratings": [*RATINGS, "D"],
    "matrix": [[0.9989, 0.001, 0.0001], [0.02, 0.96, 0.02]],
}
RECOVERY = 0.4
DIVIDEND_YIELD = 0.02
SCENARIOS = 128


class Case(SimpleNamespace):
    """One level of each feature, and a seed."""

    def label(self):
        chosen = {name: getattr(self, name) for name in FEATURES}
        words = [name if level is True else level for name, level in chosen.items() if level]
        return ",".join(f"pool {x}" if isinstance(x, int) else x for x in words)

    @property
    def period(self):
        return 1 / GRIDS[self.grid][1]

    @property
    def draws(self):
        return SCENARIOS // (2 if self.antithetic else 1)

    def model(self):
        rates = {"model": self.rates, **RATES[self.rates]} | self._scale()
        slow = "y" if "sigma_y" in rates else "r"
        equity = self._index(0.18, sigma=0.35, spot=100, dividend_yield=DIVIDEND_YIELD)
        curve = CURVE | {"interpolation": "spline"} if self.spline else CURVE
        if self.seed % 2:  # it only moves today's curve, so it rides on half of the cases
            curve = curve | {"illiquidity_premium": 0.004}
        tables = {"currency": "EUR", "nominal": rates | {"curve": curve}}
        tables["assets"] = {"equity": equity}
        pairs = [["equity", f"nominal.{slow}", 0.2]]
        if self.inflation:
            tables["real"] = rates | {"breakeven": {"flat": 0.02}}
            tables["inflation"] = self._index(0.013, sigma=0.02)
            pairs += [[f"nominal.{slow}", f"real.{slow}", 0.5], ["equity", "inflation", -0.2]]
        if self.currency:
            fx = self._index(0.09, sigma=0.12, spot=0.9)
            tables["economies"] = {"USD": {"nominal": rates | {"curve": {"flat": 0.04}}, "fx": fx}}
            tables["assets"]["stocks"] = equity | {"currency": "USD"}
            pairs += [[f"nominal.{slow}", f"USD.nominal.{slow}", 0.5], ["equity", "stocks", 0.6]]
            pairs += [["USD.fx", f"USD.nominal.{slow}", -0.2]]
        if self.currency and self.rates == "cheyette":
            pairs += [["USD.fx", "USD.nominal.variance", 0.3]]
        if self.credit:
            tables["credit"] = credit_table(transitions=TRANSITIONS, recovery=RECOVERY, sigma=0.6)
            pairs += [["credit", "equity", -0.3]]
        return tables | {"correlation": {"pairs": pairs, "complete": True}}

    def _scale(self):
        return {"scale": SCALE} if self.scale else {}

    def _index(self, volatility, sigma, **keys):
        keys |= self._scale()
        if not self.heston:
            return {"model": "black-scholes", "volatility": volatility, **keys}
        level = {"v0": volatility**2, "theta": volatility**2}
        if self.heston == "extended heston":
            keys["variance_displacement"] = -(volatility**2) / 3
            keys["variance_jumps"] = {"intensity": 0.3, "mean": volatility**2}
        return {"model": "heston", **level, "kappa": 1.5, "sigma": sigma, "rho": -0.4, **keys}

    def run(self):
        steps, outputs, years = GRIDS[self.grid]
        keys = ("moment_matching", "empirical_martingale", "pool", "sampler", "antithetic", "seed")
        terms = {self.period, 1, 2, 3, 5 - self.period, 5, 10 - self.period, 10}
        return {key: getattr(self, key) for key in keys} | {
            "scenarios": SCENARIOS,
            "years": years,
            "steps_per_year": steps,
            "outputs_per_year": outputs,
            "zero_terms": sorted(terms),
            "swap_terms": [3],
            "credit_terms": [self.period, 5],
        }

    def stress_keys(self):
        """Return the stress as a job file gives it, on every part that the model has."""
        keys = {
            "curves": {"curve": "solvency2-down", "hold": "breakeven"},
            "prices": {"equity": -0.39},
            "volatilities": {"rate_volatility": 1.25, "equity_volatility": 1.25},
        }[self.stress]
        if self.stress == "curves" and self.currency:
            keys["curves"] = {"USD": 0.01}
        if self.stress == "prices" and self.currency:
            keys["fx"] = {"USD": -0.25}
        if self.stress == "prices" and self.credit:
            keys["spreads"] = 0.005
        return keys


def combinations(levels, strength):
    """Return every choice of so many features from a case, with their levels."""
    return set(itertools.combinations(levels.items(), strength))


def all_combinations(strength):
    return {
        tuple(zip(names, levels, strict=True))
        for names in itertools.combinations(FEATURES, strength)
        for levels in itertools.product(*(FEATURES[name] for name in names))
    }


def _worth(levels, strength, missing):
    """Count what a case would add. A pool is slow, so it must add a good deal more."""
    return len(combinations(levels, strength) & missing) / (1.5 if levels["pool"] > 1 else 1)


def covering(strength, seed):
    """Return cases in which every choice of so many features meets at all their levels."""
    generator, missing, cases = random.Random(seed), all_combinations(strength), []
    while missing:
        needed = dict(min(missing, key=repr))
        candidates = [
            {name: generator.choice(levels) for name, levels in FEATURES.items()} | needed
            for _ in range(150)
        ]
        best = max(candidates, key=partial(_worth, strength=strength, missing=missing))
        missing -= combinations(best, strength)
        cases.append(Case(**best, seed=generator.randrange(10**6)))
    return cases
