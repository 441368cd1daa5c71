"""Paths from Windows, and files that are built to take long."""

import pytest
from support import esg

from esg.errors import InputError
from esg.io.spec import Origin
from esg.io.toml import read_toml

JOB = {"run": '"run.toml"', "book": '"book.toml"', "out": '"out"'}


@pytest.mark.parametrize("key", JOB)
@pytest.mark.parametrize("path", [r'"results\base"', r'"q4\new"', r'"C:\Users"', '"results\\"'])
def test_a_backslash_escape_in_any_path(tmp_path, key, path):
    for name in ("run.toml", "book.toml"):
        (tmp_path / name).touch()
    job = tmp_path / "job.toml"
    job.write_text("".join(f"{k} = {v}\n" for k, v in (JOB | {key: path}).items()))
    result = esg("batch", job)
    assert (result.exit_code, "single quotes" in result.stderr) == (2, True), result.stderr


def test_the_hint_leads_to_the_right_folder(tmp_path):
    (tmp_path / "job.toml").write_text("out = 'results\\base'\nseparator = \"\\t\"")
    keys = read_toml(tmp_path / "job.toml")
    assert Origin(tmp_path).place(keys["out"]) == tmp_path / "results" / "base"
    assert keys["separator"] == "\t"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n" + "a." * 30_000 + "a = 1", "line 2: a key has over"),
        ("[" + '"a" . ' * 30_000 + "a]", "dotted parts"),
        ("a = " + "{b.c.d = " * 50 + "1" + "}" * 50, "too deep"),
        ("a = " + "[" * 30_000, "too deep"),
        ("a = 0x" + "f" * 30_000, "too long"),
        ('a = "' + '\\"' * 200_000, "not valid"),
        ("a = " + " " * 400_000 + "b", "not valid"),
    ],
    ids=range(7),
)
def test_limits(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "a.toml")


def test_long_but_sound_files(tmp_path):
    dots = "." * 99
    text = " " * 400_000 + "\r" * 400_000 + f"a = '{dots}' # {dots}\nb = [{'0.5, ' * 99}]"
    (tmp_path / "a.toml").write_text(text, newline="")
    assert read_toml(tmp_path / "a.toml") == {"a": dots, "b": [0.5] * 99}


def test_two_inputs_of_one_name_keep_their_hashes():
    merged = Origin.merged({"q4.toml": "1"}, {"q4.toml": "2", "a.csv": "3"})
    assert merged == {"q4.toml": "1", "q4.toml (2)": "2", "a.csv": "3"}
    assert Origin.merged(merged, {"q4.toml": "2"}) == merged
