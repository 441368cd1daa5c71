"""The validator finds what breaks an invariant of delivered values, and tests quoted spreads."""

import json

import numpy as np
import pytest
from releases import corrections_of
from support import ROOT
from support import esg as run_esg
from validation_sets import Planted, lognormal_world, simulation
from worlds import linked_and_rated

import esg
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
RUN = {"scenarios": 500, "years": 40, "steps_per_year": 1, "zero_terms": [1, 9, 10]}
MATCHED = {"model": linked_and_rated(), "moment_matching": True, **RUN}
ABROAD = {"model": lognormal_world(), "empirical_martingale": True, **RUN}
RATED_BILLS = {
    "model": linked_and_rated(),
    "empirical_martingale": True,
    "credit_terms": [1],
    **RUN,
}


def failed(validation):
    return " | ".join(test.name for test in validation.failures)


@pytest.mark.parametrize(
    ("run", "cause", "tests"),
    [
        (
            MATCHED,
            "moment matching added noise",
            [
                "volatility of cash less the bill",
                "volatility of price index",
                "correlation of cash less the bill",
                "payoff of a 5-year AAA bond",
                "5-year AAA index, gap to what its bonds earn",
            ],
        ),
        (
            ABROAD,
            "separated USD_cash",
            ["hedged USD cash account, year", "USD cash over its bills"],
        ),
        (RATED_BILLS, "separated credit_AAA_total_return_1", ["payoff of a 1-year AAA bond"]),
    ],
    ids=["moment matching", "foreign cash", "rated bills"],
)
def test_a_set_with_a_faulty_correction_opens_and_fails_until_it_is_made_again(
    tmp_path, run, cause, tests
):
    with corrections_of(2):
        table = esg.generate(run, tmp_path / "old").to_pandas()
    with pytest.warns(esg.EsgWarning, match=f"{cause}.*esg generate .*old --out NEW"):
        old = esg.open_set(tmp_path / "old")
    assert old.to_pandas().equals(table)
    validation = esg.validate(old)
    assert [name for name in tests if name not in failed(validation)] == []
    assert cause in validation.verdict()
    assert run_esg("generate", old.folder, "--out", tmp_path / "new").exit_code == 0
    again = esg.validate(tmp_path / "new", report=tmp_path / "report.html")
    assert again.passed and "format version" not in " ".join(again.warnings)
    assert "One-period returns after correction" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("error::esg.EsgWarning")
def test_a_sound_set_of_an_earlier_format_gets_no_warning(tmp_path):
    model = {key: linked_and_rated()[key] for key in ("nominal", "credit")}
    with corrections_of(2):
        esg.generate({"model": model, "empirical_martingale": True, **RUN}, tmp_path / "old")
    assert esg.open_set(tmp_path / "old").manifest.format_version == 2


def leaking_cash(paths):
    """Five basis points a year, which the exchange rate's own risk hides."""
    return {"USD_cash": paths.values["USD_cash"] * np.exp(5e-4 * paths.run.times)[:, None]}


def test_only_the_hedge_shows_a_small_leak_in_foreign_cash():
    names = failed(validate(Planted(simulation(lognormal_world(), **RUN), change=leaking_cash)))
    assert "hedged USD cash account, excess return" in names
    assert "| USD cash account" not in "| " + names


def test_the_hedge_shows_it_in_another_generators_file_too(tmp_path):
    table = esg.simulate({"model": lognormal_world(), **RUN}).filter(
        regex="^(scenario|time|deflator|(USD_)?zcb_.*|USD_fx|USD_cash)$"
    )
    table.to_csv(tmp_path / "sound.csv", index=False)
    assert esg.validate(tmp_path / "sound.csv").passed
    table["USD_cash"] *= np.exp(5e-4 * table.time)
    table.to_csv(tmp_path / "leaking.csv", index=False)
    assert "hedged USD cash account" in failed(esg.validate(tmp_path / "leaking.csv"))


@pytest.mark.parametrize("scale", [1.001, 0.39], ids=["above the face", "below the recovery"])
def test_one_payoff_outside_its_bounds_fails_a_set(scale):
    def change(paths):
        index = paths.values["credit_AAA_total_return_1"].copy()
        index[7:, 3] *= scale
        return {"credit_AAA_total_return_1": index}

    source = simulation(linked_and_rated(), **RUN | {"years": 10, "credit_terms": [1]})
    (test,) = (x for x in validate(Planted(source, change=change)).failures if "payoff" in x.name)
    assert test.detail == "largest at year 7"


@pytest.fixture(scope="module")
def rated_set(tmp_path_factory):
    run = {"model": ROOT / "models" / "global.model.toml", "scenarios": 100, "years": 2}
    keys = {"zero_terms": [1, 5], "credit_terms": [1, 5]}
    return esg.generate(run | keys, tmp_path_factory.mktemp("rated") / "set")


def quoted(stored, path, extra="", **shifts):
    """Write the spreads of the set's first row in basis points, with some ratings' moved."""
    row, lines = stored.to_pandas().iloc[0], ["term,AAA (bp),BBB (bp),CCC (bp)"]
    for term in (1, 5):
        spreads = [
            1e4 * (row[f"credit_{x}_zcb_{term}"] ** (-1 / term) - row[f"zcb_{term}"] ** (-1 / term))
            + shifts.get(x, 0)
            for x in ("AAA", "BBB", "CCC")
        ]
        lines.append(",".join(map(str, [term, *spreads])))
    path.write_text("\n".join(lines) + extra)
    return path


@pytest.mark.parametrize("exported", [False, True], ids=["set", "file"])
def test_quoted_spreads(rated_set, tmp_path, exported):
    scenarios = rated_set.folder
    if exported:
        esg.export(rated_set, scenarios := tmp_path / "scenarios.csv", layout="moodys")
    result = run_esg(
        "validate", scenarios, "--spreads", quoted(rated_set, tmp_path / "s.csv"), "--json"
    )
    printed = json.loads(result.stdout)
    errors = [test["estimate"] for test in printed["tests"] if test["family"] == "market"]
    assert (result.exit_code, errors) == (0, pytest.approx([0] * 6, abs=1e-12))
    assert len(printed["spreads"]) == 6

    # An error that is small beside the widest spreads still fails its own rating.
    file, report = quoted(rated_set, tmp_path / "wide.csv", BBB=30), tmp_path / "report.html"
    validation = esg.validate(scenarios, spreads=file, report=report)
    assert {test.name: round(test.estimate, 8) for test in validation.failures} == {
        "Quoted BBB spreads, RMS error": 0.003,
        "Quoted BBB spreads, mean error": -0.003,
    }
    assert "Credit spreads" in report.read_text("utf-8")
    assert esg.validate(scenarios, spreads=file, market_tolerance=0.5, mean_tolerance=0.5).passed


def test_a_term_that_is_not_stored_is_tested_in_a_set_and_listed_for_a_file(rated_set, tmp_path):
    file = quoted(rated_set, tmp_path / "s.csv", "\n10,900,900,900")
    assert "Quoted AAA spreads" in failed(esg.validate(rated_set, spreads=file))
    esg.export(rated_set, tmp_path / "scenarios.csv", layout="csv")
    validation = esg.validate(tmp_path / "scenarios.csv", spreads=file)
    assert validation.passed
    assert any(line.startswith("3 of the 9 quotes") for line in validation.not_tested)


def test_spreads_need_rated_bonds(rated_set, tmp_path):
    file = quoted(rated_set, tmp_path / "s.csv")
    stored = esg.generate(
        {"model": lognormal_world(), "scenarios": 4, "years": 2}, tmp_path / "set"
    )
    with pytest.raises(esg.InputError, match=r"no \[credit\] table"):
        esg.validate(stored, spreads=file)
    esg.export(stored, tmp_path / "scenarios.csv", layout="csv")
    with pytest.raises(esg.InputError, match="no rated bond"):
        esg.validate(tmp_path / "scenarios.csv", spreads=file)
