"""What the tests of reading share."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import esg
from esg.formats.catalogue import open_outside


def read(path, layout=None, **said):
    """Return the open file, and each of its variables as [scenario, date]."""
    file = open_outside(path, layout, **said)
    blocks = list(file.blocks())
    return file, {
        name: np.hstack([block.values[name] for block in blocks]).T for name in file.variables
    }


def described(text, name="layout.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def completed_draft(path, *answers):
    """Return the layout file that a user gets by making these replacements in the draft."""
    with pytest.raises(esg.InputError, match="complete this draft") as refusal:
        open_outside(path)
    draft = str(refusal.value).split("\n\n", 1)[1]
    assert tomllib.loads(draft)
    if answers:
        with pytest.raises(esg.InputError, match="not complete"):
            open_outside(path, described(draft))
    for blank, answer in answers:
        assert blank in draft, draft
        draft = draft.replace(blank, answer)
    return described(re.sub('(?m)^start = "\\?".*\n', "", draft))
