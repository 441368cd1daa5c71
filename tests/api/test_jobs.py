"""What a job's result says beside its figures."""

import pytest

import esg

MODEL = """
nominal = { model = "hull-white", a = 0.05, sigma_r = 0.008, curve = { flat = 0.03 } }
"""
BOOK = """
[[products]]
name = "fund"
type = "with-profits"
savings = 100
maturity = 3
guaranteed_rate = 0.01
fund = { share = 0.9, bonds = { file = "bonds.csv" } }
"""


def test_capital_does_not_say_that_bonds_can_default_in_a_model_without_credit(tmp_path):
    files = {
        "model.toml": MODEL,
        "book.toml": BOOK,
        "bonds.csv": "notional,coupon,maturity,rating\n110,0.02,3,AA\n",
        "run.toml": 'model = "model.toml"\nscenarios = 200\nyears = 3\nsteps_per_year = 1',
        "job.toml": 'run = "run.toml"\nbook = "book.toml"\nmethod = "standard-formula"\n'
        'rules = "2016"',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(esg.EsgWarning) as caught:
        capital = esg.run_capital(tmp_path / "job.toml", out=tmp_path / "out")
    assert any("taken as free of default" in str(warning.message) for warning in caught)
    assert capital.notes == ()
