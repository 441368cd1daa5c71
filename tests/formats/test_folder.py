"""An export of several files replaces them all or none, whatever stops it."""

import itertools
import shutil
from pathlib import Path

import pytest
from examples import full_model

import esg
from esg.formats.catalogue import open_outside
from esg.formats.writing.folder import replacing_files

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
MINE = ("notes.txt", "Simulation_Indices/Mine.csv", ".hidden")


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    """An earlier set, and a later one with fewer years and assets."""
    folder, model = tmp_path_factory.mktemp("folders"), full_model()
    later = esg.generate({"model": model, "scenarios": 2, "years": 1}, folder / "later", seed=2)
    model["assets"]["more"] = {"model": "black-scholes", "volatility": 0.1}
    return esg.generate({"model": model, "scenarios": 2, "years": 2}, folder / "earlier"), later


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def exported(stored, folder):
    for name in MINE:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    esg.export(stored, folder, layout="simbel", threads=1)
    return contents(folder)


@pytest.mark.parametrize("name", ["a.csv", "a" * 50 + ".csv"])
def test_the_next_export_of_a_file_clears_what_a_kill_left(sets, tmp_path, monkeypatch, name):
    first, killed, rename = tmp_path / "first", tmp_path / "killed", Path.replace

    def copy_and_rename(draft, target):
        shutil.copytree(first, killed)
        with pytest.raises(esg.InputError, match="another export"):
            esg.export(sets[0], first / name, layout="csv", threads=1)
        return rename(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_and_rename)
        esg.export(sets[0], first / name, layout="csv", threads=1)
    assert len(contents(killed)) == 2  # the draft and the lock
    esg.export(sets[0], killed / name.replace("a.", "b."), layout="csv", threads=1)
    assert len(contents(killed)) == 3  # another file's draft may still be in use
    esg.export(sets[0], killed / name, layout="csv", threads=1)
    assert contents(killed).keys() == {name, name.replace("a.", "b.")}


@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError])
def test_an_error_at_any_move_leaves_the_earlier_folder(sets, tmp_path, monkeypatch, error):
    before, after = exported(sets[0], tmp_path / "a"), exported(sets[1], tmp_path / "b")
    rename = Path.replace
    for failing in itertools.count():
        moves = itertools.count()

        def replace(source, target, moves=moves, failing=failing):
            if next(moves) == failing:
                raise error
            return rename(source, target)

        monkeypatch.setattr(Path, "replace", replace)
        try:
            esg.export(sets[1], tmp_path / "a", layout="simbel", threads=1)
            break
        except (KeyboardInterrupt, esg.InputError):
            assert contents(tmp_path / "a") == before
    assert failing > 10
    assert contents(tmp_path / "a") == after


def test_a_kill_never_mixes_two_sets_and_the_next_export_clears_up(sets, tmp_path, monkeypatch):
    before, after = exported(sets[0], tmp_path / "a"), exported(sets[1], tmp_path / "b")
    rename, killed = Path.replace, []

    def replace(source, target):  # a copy at this moment is what a kill would leave
        killed.append(shutil.copytree(tmp_path / "a", tmp_path / f"killed-{len(killed)}"))
        return rename(source, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", replace)
        esg.export(sets[1], tmp_path / "a", layout="simbel", threads=1)
    for folder in killed[1:]:
        visible = {item for item in contents(folder).items() if not item[0].startswith(".esg")}
        assert visible < before.items() or visible < after.items()
        assert not (folder / "noms_liens.csv").exists()
        with pytest.raises(esg.InputError, match="has not finished"):
            open_outside(folder, "simbel")
    for folder in killed:
        (folder / "Simulation_Deflateurs" / ".Deflateur.0123abcd.csv").touch()
        assert exported(sets[1], folder) == after


def test_a_second_export_is_kept_out(sets, tmp_path):
    with replacing_files(tmp_path, [tmp_path / "a"]) as (draft,):
        draft.write_text("first")
        with pytest.raises(esg.InputError, match="another export"):
            esg.export(sets[0], tmp_path, layout="simbel")
    assert contents(tmp_path) == {"a": b"first"}
