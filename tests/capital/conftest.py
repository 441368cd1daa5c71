import json
import shutil
import tomllib
from pathlib import Path

import pytest
from support import esg, write_toml

BOOKS = Path(__file__).parent / "books"


@pytest.fixture
def job(tmp_path):
    """Writes a job with its model, run and book."""

    def write(model, products, run=None, **keys):
        write_toml(tmp_path / "model.toml", model)
        sizes = {"scenarios": 100, "years": 30, "steps_per_year": 1}
        write_toml(tmp_path / "run.toml", {"model": "model.toml", **sizes, **(run or {})})
        write_toml(tmp_path / "book.toml", {"products": products})
        keys = {"run": "run.toml", "book": "book.toml", "out": "out", **keys}
        return write_toml(tmp_path / "job.toml", {k: v for k, v in keys.items() if v is not None})

    return write


@pytest.fixture
def capital(job):
    """Runs such a job, and gives what it prints."""

    def run(*tables, **keys):
        result = esg("capital", job(*tables, **keys), "--json", "--threads", 1)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run


@pytest.fixture
def case(tmp_path):
    """Copies a folder of `books`, and runs one of its jobs with some keys changed."""

    def run(name, file="job.toml", **keys):
        if not (tmp_path / file).exists():
            shutil.copytree(BOOKS / name, tmp_path, dirs_exist_ok=True)
        write_toml(tmp_path / file, tomllib.loads((BOOKS / name / file).read_text()) | keys)
        result = esg("capital", tmp_path / file, "--json", "--threads", 1)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return run
