"""No output replaces an input, and no result is lost to an output that fails."""

import json
import os
import pickle
import stat
from pathlib import Path

import pytest
from examples import HULL_WHITE
from support import esg, write_toml

import esg as api
from esg.io import files
from esg.io.csv_output import write_csv
from esg.io.files import guard
from esg.simulation import staging, writer

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
PRODUCT = {"name": "p", "type": "profit-sharing", "share": 0.9, "swap_term": 7, "averaging": 1}
VALUE = "value book.toml --run run.toml"
FIT = "calibrate model.toml --swaptions vols.csv --fix nominal.a"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("curve.csv").write_text("term,rate\n1,0.02\n50,0.03\n")
    Path("points.csv").write_text("name,reserve,term,strike\na,1000,5,0.02\n")
    Path("vols.csv").write_text("expiry,tenor,normal_vol\n5,5,0.008\n")
    write_toml(Path("model.toml"), {"nominal": HULL_WHITE | {"curve": {"file": "curve.csv"}}})
    write_toml(Path("run.toml"), {"model": "model.toml", "scenarios": 512, "years": 6})
    write_toml(Path("book.toml"), {"products": [PRODUCT | {"model_points": "points.csv"}]})


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(command, message):
    before, result = contents(), esg(*command.split())
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert contents() == before


@posix
@pytest.mark.parametrize(
    "spelling", ["points.csv", "new/../points.csv", "soft.csv", "hard.csv", "here/points.csv"]
)
def test_an_input_under_any_spelling(spelling):
    Path("soft.csv").symlink_to("points.csv")
    Path("hard.csv").hardlink_to("points.csv")
    Path("here").symlink_to(".")
    refused(f"{VALUE} --points {spelling}", "overwrite the input points.csv")


@pytest.mark.parametrize(
    "command",
    [
        f"{VALUE} --csv curve.csv",
        f"{VALUE} --report model.toml",
        f"{VALUE} --cash-flows book.toml",
        f"{VALUE} --csv same.csv --points same.csv",
        f"{VALUE} --csv same.csv --report new/../same.csv",
        f"{FIT} --out curve.csv",
        f"{FIT} --out fitted.html",
        "validate set --swaptions vols.csv --report vols.csv",
    ],
)
def test_each_command(command):
    api.generate("run.toml", "set")
    refused(command, "needs this file")


@posix
def test_outputs_that_are_not_named_or_not_plainly():
    api.generate("run.toml", "set")
    Path("fitted.html").hardlink_to("vols.csv")
    refused(f"{FIT} --out fitted.toml", "needs this file")
    Path("chart.png").symlink_to("curve.csv")
    refused("study model.toml --plot chart.png", "overwrite the input curve.csv")
    Path("link.csv").symlink_to("set/part-0000000.parquet")
    refused("value book.toml --scenarios set --csv link.csv", "a file of the set")


def test_the_public_functions():
    before = contents()
    with pytest.raises(api.InputError, match="overwrite the input"):
        api.value("book.toml", run="run.toml", report="curve.csv")
    assert contents() == before
    api.value("book.toml", run="run.toml", report="report.html")
    api.value("book.toml", run="run.toml", report="report.html")  # each call starts afresh
    assert pickle.loads(pickle.dumps(api.value)) is api.value


def test_a_model_and_a_set_can_still_be_updated_in_place():
    assert esg(*f"{FIT} --out model.toml".split()).exit_code == 0
    assert api.read_model("model.toml").nominal.sigma_r != HULL_WHITE["sigma_r"]
    api.calibrate("model.toml", "./model.toml", swaptions="vols.csv", fix={"nominal.a": 0.1})
    api.generate("run.toml", "set")
    assert api.generate("set", "set", overwrite=True, seed=2).run.seed == 2


@pytest.mark.parametrize("name", ["base/points.csv", "comparison.csv", "batch.log"])
def test_a_batch_keeps_the_inputs_in_its_folder(name):
    Path("base").mkdir()
    Path("points.csv").rename(name)
    write_toml(Path("book.toml"), {"products": [PRODUCT | {"model_points": name}]})
    write_toml(Path("job.toml"), {"run": "run.toml", "book": "book.toml", "out": "."})
    refused("batch job.toml", "overwrite the input")


@pytest.mark.parametrize(("place", "message"), [("set", "not part"), (".set.partial", "holds")])
def test_a_set_keeps_the_inputs_in_its_folders(place, message):
    api.generate("run.toml", "set")
    Path(place).mkdir(exist_ok=True)
    write_toml(Path(place, "run.toml"), {"model": "../model.toml", "scenarios": 2, "years": 1})
    refused(f"generate {place}/run.toml --out set --overwrite", message)


def test_two_new_outputs_on_a_drive_that_ignores_case(monkeypatch):
    monkeypatch.setattr(guard, "_ignores_case", lambda folder: True)
    refused(f"{VALUE} --csv Out.csv --points out.CSV", "both csv and points")


def test_an_output_is_never_written_twice():
    with pytest.raises(api.InputError, match="another output"):
        files.guarded(lambda: [files.write_text(Path("out"), text) for text in "ab"])()
    assert Path("out").read_text() == "a"


@pytest.mark.parametrize("name", ["curve.csv/values.csv", "x" * 300])
def test_a_place_that_cannot_be_written(name):
    refused(f"{VALUE} --report report.html --csv {name}", "cannot write")


def test_a_missing_drive(monkeypatch):
    monkeypatch.setattr(Path, "exists", lambda path: False)
    for check in (files.check_writable, lambda path: files.check_space(path, 1, "")):
        with pytest.raises(api.InputError, match="no such drive"):
            check(Path("Z:/results/values.csv"))


@posix
@pytest.mark.parametrize("command", [f"{VALUE} --csv base/values.csv", "batch job.toml --out ."])
def test_links_and_permissions_stay(command):
    write_toml(Path("job.toml"), {"run": "run.toml", "book": "book.toml", "steps": ["value"]})
    Path("shared.csv").touch(0o640)
    Path("base").mkdir()
    Path("base/values.csv").symlink_to("../shared.csv")
    assert esg(*command.split()).exit_code == 0
    assert Path("base/values.csv").is_symlink()
    assert "standard_error" in Path("shared.csv").read_text()
    assert stat.S_IMODE(Path("shared.csv").stat().st_mode) == 0o640


@posix
def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe")
    end = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    files.write_text(Path("pipe"), "text")
    assert (os.read(end, 10), Path("pipe").is_fifo()) == (b"text", True)
    os.close(end)


def hold_open(monkeypatch, method, name):
    move = getattr(Path, method)

    def refusing(path, target):
        if Path(target).name == name:
            raise PermissionError(13, "Access is denied")
        return move(path, target)

    monkeypatch.setattr(Path, method, refusing)


def test_a_file_that_is_opened_during_the_run_costs_no_result(monkeypatch):
    hold_open(monkeypatch, "replace", "values.csv")
    result = esg(*f"{VALUE} --csv values.csv --points each.csv --json".split())
    (kept,) = Path().glob("unsaved-values.*.csv")
    assert (result.exit_code, kept.name in result.stderr) == (2, True)
    assert repr(json.loads(result.stdout)["total"]["value"]) in kept.read_text()
    assert Path("each.csv").exists()

    write_toml(Path("job.toml"), {"run": "run.toml", "book": "book.toml", "steps": ["value"]})
    (base,) = api.run_batch("job.toml", out="out").to_json()["cases"]
    assert "is kept in" in base["errors"]["value"]


def test_a_failed_last_move_is_resumed_without_simulating(monkeypatch):
    with monkeypatch.context() as patch:
        hold_open(patch, "rename", "set")
        result = esg("generate", "run.toml", "--out", "set")
    assert (result.exit_code, "--resume" in result.stderr) == (2, True)
    monkeypatch.setattr(writer, "table", None)
    assert len(api.generate("run.toml", "set", resume=True).to_numpy("deflator")) == 512
    assert not staging.Staging(Path("set")).root.exists()


def test_only_a_table_with_accents_gets_a_byte_order_mark():
    write_csv(Path("plain.csv"), ["name"], [["a"]])
    write_csv(Path("french.csv"), ["name"], [["é"]])
    assert Path("plain.csv").read_bytes() == b"name\r\na\r\n"
    assert Path("french.csv").read_bytes() == "name\r\né\r\n".encode("utf-8-sig")
