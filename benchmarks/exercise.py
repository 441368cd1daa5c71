"""Early exercise: the reference tables, the coverage of intervals, and speed against QuantLib.

python benchmarks/exercise.py [reference | coverage | speed]
"""

import sys
import time
import warnings
from unittest import mock

import numpy as np
from harness import ROOT, table

from esg.valuation.exercise import training

sys.path.append(str(ROOT / "cases"))
import early_exercise
from guarantees import table_rows

PUT = early_exercise.put(36, 40, 0.06, 0.2, 1, 4.477807)
SWAPTION = early_exercise.swaption(0.03, 0.05, 0.01, 1, 9, 10, 0.03, True, 0.04688197)


def reference(scenarios=10_000):
    rows = []
    for name, build in early_exercise.BUILDERS.items():
        met, misses, errors, held = [], [], [], []
        for row in table_rows(name):
            case = build(**row)
            result = case.valued(scenarios)
            met.append(case.is_met(result))
            misses.append(result.value / case.value - 1)
            errors.append(result.standard_error / case.value)
            if "with_surrender" in row:  # the table also has the value without
                rest = result.estimate - result.parts["early exercise"].estimate
                held.append(abs(rest.value - row["value"]) <= 4 * rest.standard_error + 0.05)
        checks = met + held
        figures = [f"{x:.3%}" for x in (np.mean(misses), max(misses, key=abs), max(errors))]
        rows.append([name, f"{sum(checks)} of {len(checks)}", *figures])
    table(["Table", "Met", "Mean miss", "Largest miss", "Largest standard error"], rows)


def coverage(seeds=200):
    """A rule does not depend on the run's seed, so each case's is fitted once."""
    rows, fit = [], training._rules
    for name, case, scenarios in (("put", PUT, 2000), ("swaption", SWAPTION, 2000)):
        rules = []

        def remembered(*arguments, rules=rules):
            if not rules:
                rules.append(fit(*arguments))
            return rules[0]

        with mock.patch.object(training, "_rules", remembered):
            results = [case.valued(scenarios, seed) for seed in range(seeds)]
        low, high = np.transpose([result.estimate.interval for result in results])
        values = np.array([result.value for result in results])
        error = np.mean([result.standard_error for result in results])
        covered = np.mean((low <= case.value) & (case.value <= high))
        ratios = [f"{x / error:.2f}" for x in (values.std(ddof=1), values.mean() - case.value)]
        rows.append([name, scenarios, f"{covered:.1%}", *ratios])
    table(["Bermudan", "Scenarios", "Covered", "Spread / error", "Bias / error"], rows)


def quantlib_put(samples):
    """QuantLib's Longstaff-Schwartz engine, which exercises at each of its 50 steps."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(36)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    keys = {"timeSteps": 50, "antitheticVariate": True, "requiredSamples": samples, "seed": 1}
    option.setPricingEngine(ql.MCAmericanEngine(process, "pseudorandom", polynomOrder=3, **keys))
    return option.NPV(), option.errorEstimate()


def speed():
    """Processor time on one thread, with the fit of the rule. QuantLib's error falls as 1/√time."""
    PUT.valued(64)  # loads the kernels
    started = time.process_time()
    ours = PUT.valued(2000)
    our_seconds = time.process_time() - started
    rows = [["esg", f"{ours.value:.4f}", f"{ours.standard_error:.5f}", f"{our_seconds:.2f}"]]
    started = time.process_time()
    value, error = quantlib_put(200_000)
    seconds = time.process_time() - started
    rows.append(["QuantLib", f"{value:.4f}", f"{error:.5f}", f"{seconds:.2f}"])
    table(["Engine", f"Value (true {PUT.value:.4f})", "Standard error", "Seconds"], rows)
    ratio = seconds * (error / ours.standard_error) ** 2 / our_seconds
    print(f"For QuantLib's error, esg is over {seconds / our_seconds:.0f} times as fast.")
    print(f"For its own error, it is about {ratio:,.0f} times as fast.\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (reference, coverage, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
