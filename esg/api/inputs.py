"""Reading a curve or a model."""

from typing import Any

from esg.io.files import PathLike
from esg.market.curves import table as curve_table
from esg.market.curves.curve import Curve
from esg.models.model import Model


def read_curve(path: PathLike, **keys: Any) -> Curve:
    """The curve in a file. The keywords are the keys of a model file's `curve` table."""
    return curve_table.read_curve(path, **keys)


def read_model(path: PathLike) -> Model:
    """A model file with its curves read, for the closed forms in `esg.models.prices`."""
    return Model.read(path)
