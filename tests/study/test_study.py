"""esg study."""

import json

import numpy as np
import pytest
from heston_cases import HESTON_CALLS, HESTON_CASES, heston_model
from scheme_laws import final
from support import esg, estimate, write_toml

from esg.simulation.simulation import Simulation
from esg.study.published import published_figures

KEYS = {"v0": 0.04, "kappa": 1.2, "theta": 0.05, "sigma": 0.5, "rho": -0.6}
SMALL = ("--scenarios", 20_000, "--threads", 1)


def studied(*arguments):
    result = esg("study", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def hybrid(path, *pairs, name="equity"):
    """The model of QuantLib's Heston Hull-White puts below."""
    nominal = {"model": "hull-white", "curve": {"flat": 0.03}, "a": 0.05, "sigma_r": 0.012}
    asset = {"model": "heston", "spot": 100, "dividend_yield": 0.02, **KEYS}
    tables = {"nominal": nominal, "assets": {name: asset}, "correlation": {"pairs": list(pairs)}}
    return write_toml(path, tables)


def test_a_cell_is_the_plain_estimate_against_the_closed_form():
    study = studied("III", "--scheme", "qe:psi_c=1.2", "--steps-per-year", "2", *SMALL, "--seed", 0)
    run = {"years": 5, "steps_per_year": 2, "antithetic": False, "seed": 0, "scheme": "qe"}
    model = heston_model(**HESTON_CASES["III"][1])
    prices, _ = final(
        Simulation.parse(model, scenarios=20_000, scheme_options={"psi_c": 1.2}, **run)
    )
    for cell, strike in zip(study["cells"], (70, 100, 140), strict=True):
        mean, error = estimate(np.maximum(prices - strike, 0), twins=False)
        assert cell["option"] == f"call {strike}"
        assert cell["bias"] == pytest.approx(mean - HESTON_CALLS["III"][strike], abs=1e-6)
        assert cell["standard_error"] == pytest.approx(error)


def test_values_do_not_depend_on_threads():
    one, two = (studied("IV", "--scenarios", 5000, "--threads", n)["cells"] for n in (1, 2))
    assert [cell["price"] for cell in one] == [cell["price"] for cell in two]


@pytest.mark.parametrize(
    ("table", "steps", "scenarios", "count"),
    [
        ("andersen-2", "1,2,4,8", 50_000, 72),
        ("andersen-3", "1,2", 20_000, 36),
        ("andersen-4", "1,2", 50_000, 36),
        ("malham-wiese-3", "4", 50_000, 2),
        ("malham-wiese-2", "1,2", 30_000, 36),
        ("malham-wiese-4", "250", 20_000, 3),
    ],
)
def test_the_published_tables_are_reproduced(table, steps, scenarios, count):
    cells = studied(table, "--steps-per-year", steps, "--scenarios", scenarios)["cells"]
    assert len(cells) == count
    assert max(abs(cell["z"]) for cell in cells) < 4


@pytest.mark.parametrize(("steps", "printed"), [(4, 0.5696), (8, 0.2891), (16, 0.1431)])
def test_singors_table_3_is_of_options_that_end_one_step_early(steps, printed):
    def shortfall(years):
        choices = "--years", years, "--strikes", 100, "--steps-per-year", steps
        (cell,) = studied("IV", "--scheme", "qe", *choices)["cells"]
        return (5.266 - cell["price"] - printed) / cell["standard_error"]  # from his exact price

    assert abs(shortfall(1 - 1 / steps)) < 4 < abs(shortfall(1))


def test_published_errors_all_have_the_sign_of_estimate_less_exact():
    key = ("case I", "qe-m", 1, "call 100")
    assert published_figures("andersen-2")[key] == (0.233, 0.013)
    assert published_figures("malham-wiese-2")[key] == (0.2211, 0.012)


def test_a_correlated_model_is_set_against_a_fine_simulation(tmp_path):
    model = hybrid(tmp_path / "m.toml", ["equity", "nominal.r", -0.4])
    study = studied(model, "--years", 15, "--strikes", 100, "--steps-per-year", 1, *SMALL)
    assert "no closed form" in study["references"]["m.toml"]
    assert "qe-m at 48 steps a year" in study["references"]["m.toml"]
    for cell in study["cells"]:
        # 16.33 is QuantLib 1.44's. Half of the variance of the bias is the reference's.
        assert abs(cell["reference"] - 16.33) < 4 * cell["standard_error"] / np.sqrt(2)
        assert cell["bias"] == pytest.approx(cell["price"] - cell["reference"])


def test_a_scheme_that_refuses_is_left_out_with_its_reason(tmp_path):
    model = hybrid(tmp_path / "m.toml", ["equity.variance", "nominal.r", 0.1])
    arguments = ("study", model, "--years", 1, *SMALL, "--scheme", "marsaglia")
    result = esg(*arguments, "--scheme", "nci", "--json")
    assert {cell["scheme"] for cell in json.loads(result.stdout)["cells"]} == {"nci"}
    assert result.stderr.count("cannot honour") == 1
    alone = esg(*arguments)
    assert alone.exit_code == 2 and "cannot honour" in alone.stderr


def test_table_chart_and_page(tmp_path):
    model = hybrid(tmp_path / "$m$ & co.toml", name="<b>fund")
    plot, page = tmp_path / "a.png", tmp_path / "a.html"
    result = esg(
        "study", model, "--years", 2, "--strikes", "1,100", *SMALL, "--plot", plot, "--report", page
    )
    assert "Bias, put 100" in result.stdout and "adapted-nci" in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "&lt;b&gt;fund" in page.read_text() and "<b>fund" not in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["andersen2"], "did you mean 'andersen-2'"),
        (["missing.toml"], "no such file"),
        (["--scheme", "qem"], "did you mean 'qe-m'"),
        (["--scheme", "qe:psi_c"], "as in qe-m:psi_c=1.2"),
        (["--scheme", "qe:psi_c=7"], "psi_c"),
        (["--steps-per-year", "0.33"], "no whole number of steps"),
        (["--steps-per-year", "0"], "no whole number of steps"),
        (["--steps-per-year", "x"], "numbers between commas"),
        (["--steps-per-year", "1e9"], "past the limit"),
        (["--scenarios", "1"], "100 or more"),
        (["--seed", "-1"], "seed"),
        (["--years", "nan"], "years must be"),
        (["--strikes", "-5"], "positive"),
        (["--underlying", "cpi"], "unknown underlying"),
        (["andersen-2", "--years", "3"], "fixes the options"),
        (["--plot", "a.pdf"], "ends in .png"),
    ],
)
def test_bad_input(arguments, message):
    result = esg("study", *arguments)
    assert result.exit_code == 2 and message in result.stderr and not result.stdout


def test_the_wrong_kind_of_file(tmp_path):
    run = write_toml(tmp_path / "run.toml", {"model": "m.toml", "scenarios": 2, "years": 1})
    assert "give the model file" in esg("study", run).stderr
    rates = write_toml(tmp_path / "m.toml", {"nominal": heston_model()["nominal"]})
    assert "no heston index" in esg("study", rates).stderr
