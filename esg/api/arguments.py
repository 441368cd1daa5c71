"""The objects that a function takes in place of a file, and the record that is kept of them.

Manifests and reports list the hash of each input. A model that is no longer what its file says must
not pass for that file. It is listed as `GIVEN`, with the hash of the text that `Model.write` gives,
and the files that it came from are marked as its sources.
"""

import hashlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

from esg.errors import InputError
from esg.io.files import PathLike
from esg.models.model import Model

GIVEN = "the model, as given in Python"
_SOURCE = " (a source of that model)"

Stored = TypeVar("Stored")


@runtime_checkable
class FittedModel(Protocol):
    """A calibration or an estimation, either of which stands for its model."""

    @property
    def model(self) -> Model:
        """The fitted model."""

    @property
    def fits(self) -> Mapping[str, Any]:
        """The fit of each component."""


ModelObject = Model | FittedModel


def as_model(given: ModelObject, out: PathLike | None = None) -> Model:
    """Return the checked model, whose `inputs` say truly where it came from.

    No output may then replace a file that it was read from, but `out` may be its own model file.
    """
    model = given if isinstance(given, Model) else given.model
    if type(model) is not Model:
        raise InputError("this is the market of an imported set, which has no model to simulate")
    if model.file:
        model.file.protect(but=out)
        if model == model.file.model:
            return replace(model, inputs=model.file.model.inputs)
    text = model.to_toml()
    sources = {
        name.removesuffix(_SOURCE) + _SOURCE: digest
        for name, digest in model.inputs.items()
        if name != GIVEN
    }
    return replace(model, inputs={GIVEN: hashlib.sha256(text.encode()).hexdigest(), **sources})


def model_or_file(given: PathLike | ModelObject, out: PathLike | None = None) -> Model | Path:
    """Return the model that an argument is or stands for, or else the path of its file."""
    if isinstance(given, ModelObject):
        return as_model(given, out)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            "model must be a model, a calibration, an estimation or the path of a model file "
            f"(got {given!r:.60})"
        )
    return Path(given)


def check_is_set(scenarios: Any) -> None:
    """Refuse an argument that should be a set or a path, and is something else, such as a model."""
    if not isinstance(scenarios, str | os.PathLike):
        raise InputError(
            f"scenarios must be a set or a path (got {scenarios!r:.60}); esg.generate makes a set"
        )


def in_folder(out: PathLike | None, write: Callable[[Path], Stored]) -> Stored:
    """Return the set that `write` stores in `out`, or in a folder that lasts as long as the set."""
    if out is not None:
        return write(Path(out))
    folder = tempfile.mkdtemp(prefix="esg-")
    try:
        stored = write(Path(folder) / "set")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(stored, shutil.rmtree, folder, ignore_errors=True)
    return stored
