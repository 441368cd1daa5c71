"""The factors against their equations: moments at each date, and one-period innovations pooled.

The martingale tests hold for any volatility. These show that the volatilities, mean reversions,
correlations and quanto drifts are the model's. An innovation is the part of a period's move that
the state before it did not foretell, so the innovations of all periods can be pooled.

The state has a row for each rate factor, log deflator, log deflated index and variance, and one for
the pace at which credit ratings move. A quanto drift is what a foreign or real factor gains under
the home measure.

The moments are worked out twice. `theory` has those of the equations, and `stepped` those with the
most error that time steps may leave in the mean of √v, for a random variance v. Their gap is part
of each allowance for bias.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.statistics.running_moments import MomentsByKey, RunningMoments
from esg.validation.arbitrage import tails
from esg.validation.checks import Check, Statistic, landmarks, year_labels
from esg.validation.dynamics.allowances import MOST_QUANTO_EFFECT, quanto_effect
from esg.validation.dynamics.state_moments import Row, RowKind, StateMoments, state_of, state_rows
from esg.validation.families import ModelFamily
from esg.validation.limits import Limits
from esg.validation.results import Findings, Test

STILL = 1e-20  # a variance below this is rounding
LARGEST_INNOVATION = 10.0  # standard deviations; a normal passes it with probability 2e-23
ALL_PAIRS = 12  # with more factors than this, tables leave out the pairs that are uncorrelated
_VARIANCE_ROUNDING = 1e-18  # the square of a check's usual rounding
_NO_DRIFT = 1e-6  # standard deviations of an innovation; no set could measure a smaller drift
# This keeps a mix of innovations off directions in which the model has almost no variance. It is a
# judgement: any value leaves the test unbiased, and changes only its standard error.
_RIDGE = 0.05


class Dynamics(ModelFamily):
    """Tests of each row of the state. The components `at_home` have no quanto drift."""

    def __init__(
        self, run: Run, model: Model, limits: Limits, at_home: Collection[str] = ()
    ) -> None:
        super().__init__(run, model, limits)
        self.rows = state_rows(model)
        self.theory = StateMoments(run, model, self.rows, at_home=at_home)
        self.stepped = StateMoments(run, model, self.rows, stepped=True, at_home=at_home)
        # Of each row's innovation. The lists that follow hold positions among the rows.
        self.deviation = np.sqrt(np.maximum(np.diag(self.theory.innovation_covariance), 0.0))
        kinds = {
            i: row.kind
            for i, row in enumerate(self.rows)
            if self.deviation[i] ** 2 > STILL and row.kind is not RowKind.CONVEXITY
        }
        self.correlated = [i for i, kind in kinds.items() if kind is not RowKind.LOG_DEFLATOR]
        self.gaussian = []
        if run.rate_scheme == "exact":
            of_rates = (RowKind.FACTOR, RowKind.LOG_DEFLATOR)
            self.gaussian = [
                i for i, kind in kinds.items() if kind in of_rates and self._variance_burst(i) == 1
            ]
        factors = [i for i, kind in kinds.items() if kind is RowKind.FACTOR]
        self.quanto_weights = self._quanto_weights(factors)

    def _variance_burst(self, i: int) -> float:
        """Return how many times the usual variance a burst gives the rates of row i, or else 1."""
        row, all_rates = self.rows[i], self.model.rates()
        rates = [all_rates[name] for name in row.components if name in all_rates]
        moves = [tails.variance_move(part, self.run.times[-1:])[0] for part in rates]
        return 1.0 if row.kind is RowKind.VARIANCE else 1 + float(max(moves, default=0.0))

    def _quanto_weights(self, factors: list[int]) -> dict[str, Array]:
        """Return, for all rates with a quanto drift, the mix of innovations that measures it best.

        Factors without such a drift join the mix, since they take noise out of it.
        """
        drifts, owners = self.theory.quanto_drift, [row.components[0] for row in self.rows]
        drifting = [i for i in factors if abs(drifts[i]) > _NO_DRIFT * self.deviation[i]]
        return {
            name: self._best_mix([i for i in factors if i not in drifting or owners[i] == name])
            for name in dict.fromkeys(owners[i] for i in drifting)
        }

    def _best_mix(self, factors: list[int]) -> Array:
        """Return weights by row, by generalised least squares, on which the drift counts for 1.

        With R the factors' correlation and d their quanto drifts in standard deviations, the
        weights of the standardised innovations are proportional to (R + λ I)⁻¹ d, where λ is
        _RIDGE.
        """
        weights, scale = np.zeros(len(self.rows)), self.deviation[factors]
        drift = self.theory.quanto_drift[factors] / scale
        covariance = self.theory.innovation_covariance[np.ix_(factors, factors)]
        correlation = covariance / np.outer(scale, scale)
        best = np.linalg.solve(correlation + _RIDGE * np.eye(len(factors)), drift)
        weights[factors] = best / (best @ drift) / scale
        return weights

    @override
    def measure(self, raw: Paths, delivered: Paths) -> MomentsByKey:
        run, moments = self.run, MomentsByKey()
        state = state_of(raw, self.rows)
        innovations = self.theory.innovations(state)
        for i in range(len(self.rows)):
            moments[i, "mean"] = RunningMoments.of(state[i, 1:], run)
            squares = (state[i, 1:] - self.theory.mean[:, i, None]) ** 2
            moments[i, "variance"] = RunningMoments.of(squares, run)
            moments[i, "innovation"] = RunningMoments.of((innovations[i] ** 2).mean(axis=0), run)
        for i in self.gaussian:
            largest = np.abs(innovations[i]).max() / self.deviation[i]
            moments[i, "largest"] = RunningMoments.of(np.full(len(raw), largest), run)
        for name, weights in self.quanto_weights.items():
            # Innovations are net of the drift, so this averages 1 with all of it and 0 with none.
            share = 1 + np.einsum("i,ij->j", weights, innovations.mean(axis=1))
            moments[name, "quanto"] = RunningMoments.of(share, run)
        scores = innovations[self.correlated] / self.deviation[self.correlated, None, None]
        for k, i in enumerate(self.correlated[:-1]):
            products = np.einsum("tn,jtn->jn", scores[k], scores[k + 1 :]) / run.periods
            moments[i, "correlation"] = RunningMoments.of(products, run)
        return moments

    @override
    def conclude(self, moments: MomentsByKey) -> Findings:
        findings = Findings(not_tested=list(self._not_tested()))
        for i in range(len(self.rows)):
            findings.checks += self._moment_checks(i, moments)
        findings.checks += self._correlation_checks(moments)
        findings.checks += self._quanto_checks(moments)
        for i in self.gaussian:
            name = f"{self.rows[i].name}, largest one-period move"
            largest, unit = float(moments[i, "largest"].most[0]), "in standard deviations"
            findings.tests.append(Test.at_most("moment", name, largest, LARGEST_INNOVATION, unit))
        return findings

    def _not_tested(self) -> Iterator[str]:
        """Yield a sentence for each random component whose moments are not known."""
        model = self.model
        covered = {row.components[0] for row in self.rows if row.kind is not RowKind.VARIANCE}
        covered.add("credit")  # its only row is the pace, which counts as a variance
        for name, component in model.components().items():
            if name in model.assets and model.assets[name].displaced_by():
                yield (
                    f"Returns, log moments and correlations of {name}: with a displacement its "
                    "value need not be positive."
                )
            elif name not in covered and component.drivers():
                involved = filter(None, [name, model.placement(name).pays])
                cause = "the user's own components"
                if any(quanto_effect(model, part) > MOST_QUANTO_EFFECT for part in involved):
                    cause = "so strong a change of measure under a random variance"
                yield f"Moments and correlations of {name}: they have no closed form with {cause}."

    def _large_move(self, row: Row, times: Array) -> Array:
        """Return the size of a rare move of a row by each time. It is 0 for a Gaussian one."""
        if row.kind is RowKind.VARIANCE:
            return tails.variance_move(self.model.components()[row.components[0]], times)
        if row.kind is RowKind.LOG_INDEX:
            return tails.log_move(self.model.index(row.underlying), times)
        return np.zeros(len(times))

    def _moment_checks(self, i: int, moments: MomentsByKey) -> Iterator[Check]:
        """Yield the checks of row i's mean and variance by date, and of its pooled innovations.

        A convexity has no noise of its own, so only its variance is checked.
        """
        run, row, times = self.run, self.rows[i], self.run.times[1:]
        variance, move = self.theory.variance[:, i], self._large_move(row, times)
        certain = bool(variance.max() <= STILL)
        # The square of a normal has a tail of its own, three times as far out as its mean.
        of_square = 3 * self._variance_burst(i)
        share = 2 * self.allowances.volatility(row.components)  # of a variance
        left_point_error = self._left_point_error(row, times)

        mean_check = Check(
            "moment",
            f"mean of {row.name}",
            year_labels(times),
            moments[i, "mean"],
            self.theory.mean[:, i],
            certain=certain,
            listed=landmarks(run),
            times=times,
        )
        if row.kind is not RowKind.CONVEXITY:
            allowance = self._mean_allowance(i, share)
            yield replace(mean_check, allowance=allowance, reach_down=move, reach_up=move)

        from_steps = np.abs(self.stepped.variance[:, i] - variance)
        yield replace(
            mean_check,
            name=f"variance of {row.name}",
            measured=moments[i, "variance"],
            theory=variance,
            allowance=(share + left_point_error) * variance + from_steps,
            reach_up=np.maximum(move**2, of_square * variance),
            rounding=_VARIANCE_ROUNDING,
        )
        if row.kind is RowKind.CONVEXITY:
            return

        pooled = self.theory.innovation_covariance[i, i]
        from_steps = abs(self.stepped.innovation_covariance[i, i] - pooled)
        yield Check(
            "moment",
            f"one-period variance of {row.name}",
            ["pooled"],
            moments[i, "innovation"],
            pooled,
            allowance=(share + left_point_error[0]) * pooled + from_steps,
            reach_up=max(move[-1] ** 2, of_square * pooled) / run.periods,
            rounding=_VARIANCE_ROUNDING,
            certain=certain,
            statistic=Statistic.POOLED_VARIANCE,
        )

    def _left_point_error(self, row: Row, times: Array) -> Array:
        """Return the share of its variance that an integral loses to steps, by each time.

        Euler's ∫r takes the rate at each step's start, and a convexity takes the variance there.
        That also loses what a shock to the variance does within its own step, a share of κΔ.
        """
        step = self.run.step
        if row.kind is RowKind.LOG_DEFLATOR and self.allowances.volatility(row.components):
            return 2 * step / times
        variance = self.model.components()[row.components[0]].variance_process()
        if row.kind is RowKind.CONVEXITY and variance is not None:
            return 2 * step / times + variance.at(0.0).kappa * step
        return np.zeros(len(times))

    def _mean_allowance(self, i: int, share: float) -> Array:
        """Return the bias allowed in row i's mean by date, if a variance may be a share off."""
        row, theory, allowances = self.rows[i], self.theory, self.allowances
        allowance = np.abs(self.stepped.mean[:, i] - theory.mean[:, i])
        if row.kind is RowKind.VARIANCE:
            return allowance + share * theory.mean[:, i]
        if row.kind is RowKind.LOG_INDEX:  # its mean is about minus half its variance
            drift = allowances.drift(row.components) * self.run.times[1:]
            allowance += share * theory.variance[:, i] / 2 + drift
        if self._variance_burst(i) > 1:  # the quanto drift of their variance acts a step late
            allowance += share * np.abs(theory.total_quanto_drift[:, i])
        if allowances.euler_rates:
            allowance += 2 * allowances.euler_rates * np.abs(theory.total_quanto_drift[:, i]).max()
        return allowance

    def _correlation_checks(self, moments: MomentsByKey) -> Iterator[Check]:
        """Yield, for each random row, the check of its innovations with those of all later rows."""
        rows, deviation = [self.rows[i] for i in self.correlated], self.deviation[self.correlated]
        pairs, scale = np.ix_(self.correlated, self.correlated), np.outer(deviation, deviation)
        correlation = self.theory.innovation_covariance[pairs] / scale
        stepped = self.stepped.innovation_covariance[pairs] / scale
        # In standard deviations. Even a normal's products come mostly from about 2 of them.
        moves = np.array([self._large_move(row, self.run.times[-1:])[0] for row in rows])
        bursts = [self._variance_burst(i) for i in self.correlated]
        moves = np.maximum(moves / deviation, 2.0 * np.sqrt(bursts))
        for k, row in enumerate(rows[:-1]):
            later, theory = rows[k + 1 :], correlation[k, k + 1 :]
            involved = [row.components + other.components for other in later]
            allowance = np.array([self.allowances.correlation(names) for names in involved])
            shares = np.array([self.allowances.volatility(names) for names in involved])
            allowance += 2 * shares * np.abs(theory) + np.abs(stepped[k, k + 1 :] - theory)
            reach = moves[k] * moves[k + 1 :] / self.run.periods
            yield Check(
                "correlation",
                row.name,
                [f"with {other.name}" for other in later],
                moments[self.correlated[k], "correlation"],
                theory,
                allowance=allowance,
                reach_down=reach,
                reach_up=reach,
                listed=None if len(rows) <= ALL_PAIRS else np.flatnonzero(theory).tolist(),
            )

    def _quanto_checks(self, moments: MomentsByKey) -> Iterator[Check]:
        """Yield, for foreign and real rates, the check that all of their quanto drift is there."""
        for name, weights in self.quanto_weights.items():
            from_steps = weights @ (self.stepped.quanto_drift - self.theory.quanto_drift)
            cause = "inflation" if name == "real" else "the change of measure"
            yield Check(
                "drift",
                f"{name} rates",
                [f"share of the drift due to {cause}"],
                moments[name, "quanto"],
                theory=1.0,
                allowance=abs(from_steps) + 2 * self.allowances.euler_rates,
                rounding=1e-6,  # the weights are large where the drift is small
            )
