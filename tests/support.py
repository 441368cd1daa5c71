"""What many tests share."""

from pathlib import Path

import numpy as np
import pytest
import tomlkit
from click.testing import CliRunner

from esg.cli.main import main

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the market files in ../shared are not here"
)


def esg(*arguments):
    """Run a command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(main, [str(word) for word in arguments], catch_exceptions=False)


def write_toml(path, tables):
    path.write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path


def estimate(values, twins=True):
    """Mean and standard error along the last axis, with antithetic twins taken as one sample."""
    values = np.asarray(values)
    if twins:
        values = (values[..., 0::2] + values[..., 1::2]) / 2
    return values.mean(-1), values.std(-1, ddof=1) / np.sqrt(values.shape[-1])


def assert_within(values, expected, errors=4, allow=1e-12, twins=True):
    """The mean of `values` is within so many standard errors, plus `allow`, of `expected`."""
    mean, error = estimate(values, twins)
    assert np.all(np.abs(mean - expected) <= errors * error + allow), (mean, expected, error)
