"""One holder at a time, whether or not filelock removes its file on release."""

from contextlib import ExitStack, suppress
from pathlib import Path

import filelock
import pytest

from esg import InputError
from esg.io.files import locked


class RemovingLock(filelock.FileLock):
    """Removes its file just before it lets go, as filelock 3.25.0 does."""

    def release(self, force=False):
        if self.is_locked:
            Path(self.lock_file).unlink(missing_ok=True)
        super().release(force)


@pytest.fixture(params=["as installed", "removing"])
def path(request, tmp_path, monkeypatch):
    pytest.importorskip("fcntl")
    if request.param == "removing":
        with filelock.FileLock(tmp_path / "trial"):
            pass
        if not (tmp_path / "trial").exists():
            pytest.skip("the installed filelock removes its file already")
        monkeypatch.setattr(filelock, "FileLock", RemovingLock)
    return tmp_path / "out" / ".lock"


def test_a_held_lock_is_refused_and_a_freed_one_leaves_nothing(path):
    with locked(path, "busy"), pytest.raises(InputError, match="busy"), locked(path, "busy"):
        pass
    assert not path.parent.exists()


def test_a_rival_who_enters_as_the_file_goes_keeps_the_lock(path, monkeypatch):
    unlink, entered = Path.unlink, []

    def unlink_and_let_a_rival_in(file, missing_ok=False):
        unlink(file, missing_ok)
        if file == path and not entered:
            with suppress(InputError):
                entered.append(rival.enter_context(locked(path, "busy")))

    with ExitStack() as rival:
        with locked(path, "busy"):
            monkeypatch.setattr(Path, "unlink", unlink_and_let_a_rival_in)
        assert entered
        with pytest.raises(InputError, match="busy"), locked(path, "busy"):
            pass
