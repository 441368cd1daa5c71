"""A capital run locks its folder, and leaves all its files or none."""

import itertools
import subprocess
import sys
from pathlib import Path

import pytest
from support import esg

from esg import run_capital

NAMES = {"capital.html", "capital.json", "capital.csv"}


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def earlier(case, tmp_path):
    """The files of a run on a holding of 100. The job `j900.toml` writes to the same folder."""
    case("stale-report", "j100.toml")
    assert contents(tmp_path / "out").keys() == NAMES
    return contents(tmp_path / "out")


def test_a_full_disk_leaves_the_earlier_run_whole(earlier, tmp_path):
    pytest.importorskip("resource")
    limited = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (6144, 6144));"
        "from esg.cli.main import main; main()"
    )
    command = [sys.executable, "-c", limited, "capital", tmp_path / "j900.toml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "capital.html was not written" in result.stderr
    assert contents(tmp_path / "out") == earlier


def interrupt(monkeypatch, method, after, look=lambda: None):
    """Ctrl-C comes just after so many calls of a method of `Path` have been carried out."""
    original, calls = getattr(Path, method), itertools.count(1)

    def interrupted(*arguments, **keywords):
        result = original(*arguments, **keywords)
        look()
        if next(calls) == after:
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(Path, method, interrupted)


@pytest.mark.parametrize(
    ("method", "after"), [("write_text", 2), *(("replace", count) for count in range(1, 7))]
)
def test_ctrl_c_at_any_step_leaves_the_earlier_run(earlier, tmp_path, monkeypatch, method, after):
    def never_mixed():
        """A kill leaves the folder as it is at that moment."""
        now = contents(tmp_path / "out")
        assert len({now[name] == earlier[name] for name in NAMES & now.keys()}) <= 1

    interrupt(monkeypatch, method, after, never_mixed)
    assert esg("capital", tmp_path / "j900.toml").exit_code == 130
    assert contents(tmp_path / "out") == earlier


def test_ctrl_c_in_a_first_run_leaves_no_folder(earlier, tmp_path, monkeypatch):
    interrupt(monkeypatch, "replace", 2)
    assert esg("capital", tmp_path / "j900.toml", "--out", tmp_path / "new" / "q4").exit_code == 130
    assert not (tmp_path / "new").exists()


def test_a_file_that_is_opened_during_the_run_costs_no_result(earlier, tmp_path, monkeypatch):
    move = Path.replace

    def refusing(path, target):
        if path.name == "capital.csv":
            raise PermissionError(13, "Access is denied")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    result = esg("capital", tmp_path / "j900.toml")
    assert (result.exit_code, "capital.csv was not written" in result.stderr) == (2, True)
    now = contents(tmp_path / "out")
    assert {name: now[name] for name in NAMES} == earlier
    (kept,) = (tmp_path / "out").glob("unsaved-*.csv")
    assert "own_funds,900.0" in kept.read_text()


def test_the_next_run_clears_what_a_killed_one_left(earlier, case, tmp_path):
    for name in (".new-capital.html", ".old-capital.csv", ".capital.lock"):
        (tmp_path / "out" / name).write_text("left")
    assert case("stale-report", "j900.toml")["own_funds"] == 900
    assert contents(tmp_path / "out").keys() == NAMES


def test_a_second_job_is_refused_while_the_first_runs(earlier, tmp_path):
    second = []

    def start_another(*_):
        if not second:
            second.append(None)
            second[0] = esg("capital", tmp_path / "j900.toml")

    run_capital(tmp_path / "j100.toml", threads=1, progress=start_another)
    assert (second[0].exit_code, "another job is writing here" in second[0].stderr) == (2, True)
    assert contents(tmp_path / "out")["capital.json"] == earlier["capital.json"]
