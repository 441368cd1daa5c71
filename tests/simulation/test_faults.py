"""Kills, full disks, rival runs and damaged files."""

import errno
import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from examples import PUT, full_model
from support import esg, write_toml

import esg as api
from esg.simulation import staging, writer

RUN = {"model": "model.toml", "scenarios": 4000, "years": 5, "empirical_martingale": True}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# Runs the command, and sends itself a signal just before or after the nth call of a function.
SABOTEUR = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
from esg.cli.main import main
from esg.simulation import staging
name, nth, when, number, swaps = sys.argv[1:6]
if swaps == "no":
    staging._exchange = lambda *_: False
*parents, attribute = name.split(".")
owner = staging
for parent in parents:
    owner = getattr(owner, parent)
real, calls = getattr(owner, attribute), []
def wrapped(*arguments):
    calls.append(1)
    if len(calls) == int(nth) and when == "before":
        os.kill(os.getpid(), int(number))
    result = real(*arguments)
    if len(calls) == int(nth):
        os.kill(os.getpid(), int(number))
    return result
setattr(owner, attribute, wrapped)
main(sys.argv[6:])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "model.toml", full_model())
    write_toml(tmp_path / "run.toml", RUN)
    return tmp_path


def sabotaged(name, nth, when, number=9, swaps="yes"):
    command = ["generate", "run.toml", "--out", "set", "--overwrite", "--threads", "1"]
    words = [sys.executable, "-c", SABOTEUR, name, str(nth), when, str(number), swaps, *command]
    return subprocess.Popen(words, stderr=subprocess.PIPE, text=True)


def assert_finished(folder):
    pd.testing.assert_frame_equal(
        pd.read_parquet("set"), api.simulate("run.toml"), check_exact=True
    )
    assert sorted(path.name for path in folder.iterdir()) == ["model.toml", "run.toml", "set"]
    assert len(api.open_set("set").to_pandas()) == 4000 * 6


@posix
@pytest.mark.parametrize(
    ("name", "nth", "when", "scenarios_seen"),
    [
        ("Path.replace", 4, "before", 10),  # a part that is not yet in its place
        ("os.fsync", 2, "before", 10),
        ("Draft.note", 3, "before", 10),  # a part without its receipt
        ("_exchange", 1, "before", 10),
        ("_exchange", 1, "after", 4000),
    ],
)
def test_a_kill_leaves_a_whole_set_and_resume_finishes(folder, name, nth, when, scenarios_seen):
    api.generate("run.toml", "set", scenarios=10)
    assert sabotaged(name, nth, when).wait(120) == -signal.SIGKILL
    assert len(pd.read_parquet("set")) == len(api.open_set("set").to_pandas()) == 6 * scenarios_seen
    assert esg("generate", "run.toml", "--out", "set", "--overwrite", "--resume").exit_code == 0
    assert_finished(folder)


@posix
def test_without_an_atomic_swap_the_old_set_is_put_back(folder):
    api.generate("run.toml", "set", scenarios=10)
    assert sabotaged("Path.rename", 1, "after", swaps="no").wait(120) == -signal.SIGKILL
    assert "--overwrite" in esg("generate", "run.toml", "--out", "set").stderr
    assert len(pd.read_parquet("set")) == 60


@posix
def test_ctrl_c_keeps_finished_work_for_the_same_inputs_only(folder, monkeypatch):
    process = sabotaged("Draft.add_part", 3, "after", signal.SIGINT.value)
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert (process.returncode, (folder / "set").exists()) == (130, False)

    write_toml(folder / "model.toml", full_model(equity={"v0": 0.03}))
    refused = esg("generate", "run.toml", "--out", "set", "--resume")
    assert (refused.exit_code, "have changed" in refused.stderr) == (2, True)
    write_toml(folder / "model.toml", full_model())

    spoilt = next(folder.glob(".set.partial/*/set/part-0000001.parquet"))
    spoilt.write_bytes(spoilt.read_bytes()[::-1])
    written, table = [], writer.table
    monkeypatch.setattr(writer, "table", lambda p: written.append(p.block.start) or table(p))
    assert esg("generate", "run.toml", "--out", "set", "--resume").exit_code == 0
    assert sorted(written) == [1088, 3264]
    assert_finished(folder)


def test_a_full_disk(folder, monkeypatch):
    api.generate("run.toml", "set", scenarios=10)
    calls = []

    def fill_up(*arguments, write=staging.Draft.write):
        calls.append(1)
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(staging.Draft, "write", fill_up)
        result = esg("generate", "run.toml", "--out", "set", "--overwrite")
    assert result.exit_code == 2
    assert "No space left" in result.stderr
    assert "--resume" in result.stderr
    assert len(pd.read_parquet("set")) == 60
    api.generate("run.toml", "set", overwrite=True, resume=True)
    assert_finished(folder)


@posix
def test_two_runs_cannot_share_a_folder(folder):
    first = sabotaged("Draft.add_part", 2, "after", signal.SIGSTOP.value)
    try:
        os.waitpid(first.pid, os.WUNTRACED)
        with pytest.raises(api.InputError, match="another run"):
            api.generate("run.toml", "set", seed=2, overwrite=True)
    finally:
        first.send_signal(signal.SIGCONT)
    assert first.wait(120) == 0
    assert_finished(folder)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def edit_manifest(path, **changes):
    manifest = path.with_name("_manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda part: part.unlink(), "part-0000002.parquet is missing"),
        (lambda part: os.truncate(part, 1000), "part-0000002.parquet is truncated"),
        (flip, "part-0000002.parquet is altered"),
        (lambda part: part.with_name("extra.parquet").touch(), "extra.parquet: not a part"),
        (lambda part: edit_manifest(part, format_version=99, new=1), "format_version 99"),
        (lambda part: edit_manifest(part, parts=[]), "do not add up"),
        (lambda part: edit_manifest(part, corrections={}), "correction factors"),
        (lambda part: os.truncate(part.with_name("_manifest.json"), 99), "_manifest.json: damaged"),
    ],
)
def test_damage_is_named_on_reading(folder, damage, message):
    api.generate("run.toml", "set")
    damage(folder / "set" / "part-0000002.parquet")
    write_toml(folder / "book.toml", {"products": [PUT]})
    for command in ("value book.toml --scenarios set", "export set --layout csv --out out.csv"):
        result = esg(*command.split())
        assert (result.exit_code, message in result.stderr) == (2, True)
    assert not list(folder.glob("*.csv"))
