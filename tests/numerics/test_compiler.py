import os
import subprocess
import sys

import pytest

PARTS = "from esg.numerics.compiler import inline\n@inline\ndef part():\n    return {}\n"
WHOLE = """
from esg.numerics.compiler import kernel
from parts import part
@kernel
def whole():
    return part()
print(whole(), sum(whole.stats.cache_hits.values()))
"""


def run(folder, **environment):
    kept = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", "import whole"]
    done = subprocess.run(
        command, cwd=folder, env=kept | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    (tmp_path / "whole.py").write_text(WHOLE)
    (tmp_path / "parts.py").write_text(PARTS.format(1))
    assert run(tmp_path) == ["1", "0"]
    assert run(tmp_path) == ["1", "1"]
    (tmp_path / "parts.py").write_text(PARTS.format(2))
    assert run(tmp_path) == ["2", "0"]


@pytest.mark.slow
def test_kernels_are_cached_when_neither_install_nor_home_can_be_written(tmp_path):
    (tmp_path / "whole.py").write_text(WHOLE)
    (tmp_path / "parts.py").write_text(PARTS.format(1))
    # Files in the folders' places block them even for root, which ignores permissions.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert run(tmp_path, **places) == ["1", "0"]
    assert run(tmp_path, **places) == ["1", "1"]
    assert list(tmp_path.glob("esg-kernels-*/*/*.nbi"))


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(tmp_path):
    (tmp_path / "whole.py").write_text(WHOLE)
    (tmp_path / "parts.py").write_text(PARTS.format(1))
    run(tmp_path)
    next(tmp_path.glob("*/*.nbi")).write_bytes(b"")
    assert run(tmp_path) == ["1", "0"]
    code = next(tmp_path.glob("*/*.nbc"))
    content = code.read_bytes()
    code.write_bytes(content[:200] + bytes(200) + content[400:])  # which pickle does not notice
    assert run(tmp_path) == ["1", "0"]
    assert run(tmp_path) == ["1", "1"]
