"""The factors against their equations: moments at each date, and one-period surprises pooled."""

from collections.abc import Collection, Iterator

import numpy as np

from esg.models.model import Model
from esg.models.prices.options import displacement
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.validation.arbitrage import tails
from esg.validation.checks import Check, landmarks, years
from esg.validation.dynamics.allowances import MOST_PULL, process, random_pull
from esg.validation.dynamics.state_moments import Law, Row, state, state_rows
from esg.validation.family import Family
from esg.validation.limits import Limits
from esg.validation.results import Findings, Test
from esg.validation.tally import Tallies, Tally

STILL = 1e-20  # a variance below this is rounding
LARGEST_SURPRISE = 10.0  # standard deviations; a normal passes it with probability 2e-23
ALL_PAIRS = 12  # with more factors than this, tables leave out the pairs that are uncorrelated


class Dynamics(Family):
    def __init__(
        self, run: Run, model: Model, limits: Limits, at_home: Collection[str] = ()
    ) -> None:
        super().__init__(run, model, limits)
        self.rows = state_rows(model)
        self.law = law = Law(run, model, self.rows, at_home=at_home)
        self.stepped = Law(run, model, self.rows, stepped=True, at_home=at_home)
        self.deviation = np.sqrt(np.maximum(np.diag(law.surprise), 0.0))
        live = [i for i in range(len(self.rows)) if self.deviation[i] ** 2 > STILL]
        self.correlated = [i for i in live if self.rows[i].kind != "deflator"]
        self.gaussian = [
            i
            for i in live
            if self.rows[i].kind in ("factor", "deflator") and run.rate_scheme == "exact"
        ]
        factors = [i for i in live if self.rows[i].kind == "factor"]
        pulled = [i for i in factors if abs(law.pull[i]) > 1e-6 * self.deviation[i]]
        names = dict.fromkeys(self.rows[i].components[0] for i in pulled)
        self.drift_weights = {
            name: self._drift_weights(
                [i for i in factors if i not in pulled or self.rows[i].components[0] == name]
            )
            for name in names
        }

    def _drift_weights(self, factors: list[int]) -> Array:
        """The mix of surprises that best measures how much of the change of measure is there."""
        weights, scale = np.zeros(len(self.rows)), self.deviation[factors]
        drift = self.law.pull[factors] / scale
        correlation = self.law.surprise[np.ix_(factors, factors)] / np.outer(scale, scale)
        # The ridge keeps the mix off directions in which the model has almost no variance.
        best = np.linalg.solve(correlation + 0.05 * np.eye(len(factors)), drift)
        weights[factors] = best / (best @ drift) / scale
        return weights

    def measure(self, raw: Paths, delivered: Paths) -> Tallies:
        run, tallies = self.run, Tallies()
        values = state(raw, self.rows)
        surprises = self.law.surprises(values)
        for i, row in enumerate(self.rows):
            tallies[row.name, "mean"] = Tally.of(values[i, 1:], run)
            squares = (values[i, 1:] - self.law.mean[:, i, None]) ** 2
            tallies[row.name, "variance"] = Tally.of(squares, run)
            tallies[row.name, "surprise"] = Tally.of((surprises[i] ** 2).mean(axis=0), run)
        for i in self.gaussian:
            largest = np.abs(surprises[i]).max() / self.deviation[i]
            tallies[self.rows[i].name, "largest"] = Tally.of(np.full(len(raw), largest), run)
        for name, weights in self.drift_weights.items():
            share = 1 + np.einsum("i,ij->j", weights, surprises.mean(axis=1))
            tallies[name, "drift"] = Tally.of(share, run)
        scores = surprises[self.correlated] / self.deviation[self.correlated, None, None]
        for k, i in enumerate(self.correlated[:-1]):
            products = np.einsum("tn,jtn->jn", scores[k], scores[k + 1 :]) / run.periods
            tallies[self.rows[i].name, "correlation"] = Tally.of(products, run)
        return tallies

    def conclude(self, tallies: Tallies) -> Findings:
        findings = Findings(not_tested=list(self._left_out()))
        for i, row in enumerate(self.rows):
            findings.checks += self._moments(i, row, tallies)
        findings.checks += self._correlations(tallies)
        for name, weights in self.drift_weights.items():
            biased = weights @ (self.stepped.pull - self.law.pull)
            cause = "inflation" if name == "real" else "the change of measure"
            findings.checks.append(
                Check(
                    "drift",
                    f"{name} rates",
                    [f"share of the drift due to {cause}"],
                    tallies[name, "drift"],
                    theory=1.0,
                    allowance=abs(biased) + 2 * self.allowances.euler_rates,
                    rounding=1e-6,
                )
            )
        for row in (self.rows[i] for i in self.gaussian):
            name = f"{row.name}, largest one-period move"
            largest = float(tallies[row.name, "largest"].most[0])
            detail = "in standard deviations"
            findings.tests.append(Test.at_most("moment", name, largest, LARGEST_SURPRISE, detail))
        return findings

    def _left_out(self) -> Iterator[str]:
        covered = {row.components[0] for row in self.rows if row.kind != "variance"}
        covered.add("credit")
        for name, component in self.model.components().items():
            if name in self.model.assets and displacement(self.model, name):
                yield (
                    f"Returns, log moments and correlations of {name}: with a displacement its "
                    "value need not be positive."
                )
            elif name not in covered and component.drivers():
                cause = "the user's own components"
                if any(random_pull(self.model, one) > MOST_PULL for one in self._with(name)):
                    cause = "so strong a change of measure under a random variance"
                yield f"Moments and correlations of {name}: they have no closed form with {cause}."

    def _with(self, name: str) -> list[str]:
        return [name, *filter(None, [self.model.placement(name).pays])]

    def _move(self, row: Row, times: Array) -> Array:
        if row.kind == "variance":
            return tails.variance_move(process(self.model, row.components[0]), times)
        if row.underlying:
            return tails.log_move(self.model.index(row.underlying), times)
        return np.zeros(len(times))

    def _moments(self, i: int, row: Row, tallies: Tallies) -> Iterator[Check]:
        run, law, allowances = self.run, self.law, self.allowances
        times, move = run.times[1:], self._move(row, run.times[1:])
        mean, variance = law.mean[:, i], law.variance[:, i]
        certain = bool(variance.max() <= STILL)
        share = 2 * allowances.volatility(row.components)
        lag = 2 * run.step / times if row.kind == "deflator" and share else np.zeros(len(times))

        slack = np.abs(self.stepped.mean[:, i] - mean)
        if row.kind == "variance":
            slack += share * mean
        elif row.kind == "index":  # the mean is about minus half the variance
            slack += share * variance / 2 + allowances.drift(row.components) * times
        if row.kind != "variance" and allowances.euler_rates:
            slack += 2 * allowances.euler_rates * np.abs(law.pulled[:, i]).max()

        def dated(what: str, theory: Array, **more: Array | float) -> Check:
            tally, name = tallies[row.name, what], f"{what} of {row.name}"
            keys = {"certain": certain, "listed": landmarks(run), "times": times, **more}
            return Check("moment", name, years(times), tally, theory, **keys)  # type: ignore[arg-type]

        yield dated("mean", mean, allowance=slack, reach_down=move, reach_up=move)
        slack = (share + lag) * variance + np.abs(self.stepped.variance[:, i] - variance)
        # The square of a normal has a tail of its own, three times as far out as its mean.
        reach = np.maximum(move**2, 3 * variance)
        yield dated("variance", variance, allowance=slack, reach_up=reach, rounding=1e-18)
        theory = law.surprise[i, i]
        yield Check(
            "moment",
            f"one-period variance of {row.name}",
            ["pooled"],
            tallies[row.name, "surprise"],
            theory,
            allowance=(share + lag[0]) * theory + abs(self.stepped.surprise[i, i] - theory),
            reach_up=max(move[-1] ** 2, 3 * theory) / run.periods,
            rounding=1e-18,
            certain=certain,
        )

    def _correlations(self, tallies: Tallies) -> Iterator[Check]:
        rows, deviation = [self.rows[i] for i in self.correlated], self.deviation[self.correlated]
        block, scale = np.ix_(self.correlated, self.correlated), np.outer(deviation, deviation)
        theory, stepped = self.law.surprise[block] / scale, self.stepped.surprise[block] / scale
        moves = np.array([self._move(row, self.run.times[-1:])[0] for row in rows])
        moves = np.maximum(moves / deviation, 2.0)
        for k, row in enumerate(rows[:-1]):
            wanted, pairs = (
                theory[k, k + 1 :],
                [row.components + r.components for r in rows[k + 1 :]],
            )
            slack = np.array([self.allowances.correlation(names) for names in pairs])
            shares = np.array([self.allowances.volatility(names) for names in pairs])
            slack += 2 * shares * np.abs(wanted) + np.abs(stepped[k, k + 1 :] - wanted)
            reach = moves[k] * moves[k + 1 :] / self.run.periods
            yield Check(
                "correlation",
                row.name,
                [f"with {other.name}" for other in rows[k + 1 :]],
                tallies[row.name, "correlation"],
                wanted,
                allowance=slack,
                reach_down=reach,
                reach_up=reach,
                listed=None if len(rows) <= ALL_PAIRS else np.flatnonzero(wanted).tolist(),
            )
