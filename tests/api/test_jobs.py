"""What a job's result says beside its figures."""

import pytest

import esg
from esg.valuation.job_file import JobFile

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


@pytest.fixture
def job(tmp_path):
    files = {
        "model.toml": MODEL,
        "book.toml": BOOK,
        "bonds.csv": "notional,coupon,maturity,rating\n110,0.02,3,AA\n",
        "run.toml": 'model = "model.toml"\nscenarios = 200\nyears = 3\nsteps_per_year = 1',
        "job.toml": 'run = "run.toml"\nbook = "book.toml"\nmethod = "standard-formula"\n'
        'rules = "2016"\nout = "../results"',
    }
    (tmp_path / "inputs").mkdir()
    for name, text in files.items():
        (tmp_path / "inputs" / name).write_text(text)
    return tmp_path / "inputs" / "job.toml"


def test_capital_does_not_say_that_bonds_can_default_in_a_model_without_credit(job):
    with pytest.warns(esg.EsgWarning) as caught:
        capital = esg.run_capital(job)
    assert any("taken as free of default" in str(warning.message) for warning in caught)
    assert capital.notes == ()


def test_warnings_point_at_the_line_that_called_the_package(job):
    with pytest.warns(esg.EsgWarning) as caught:
        esg.run_capital(job, threads=2)
    assert {warning.filename for warning in caught} == {__file__}


def test_the_folder_for_results_is_shortened_unless_a_link_changes_its_meaning(job, tmp_path):
    assert JobFile.read(job).output_folder("../results", None) == tmp_path / "results"
    link = tmp_path / "elsewhere" / "link"
    link.parent.mkdir()
    link.symlink_to(job.parent)
    folder = JobFile.read(link / job.name).output_folder("../results", None)
    assert folder.resolve() == (tmp_path / "results").resolve()
