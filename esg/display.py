"""The one way from a set, a curve, a model or a result up to the code that shows it.

Tables and charts are made by `esg.reports`, which lies above those classes and is slow to load. So
a class only names its kind here, and `esg.api.display` is imported when something is first shown.

This module also has the types of pandas and Matplotlib. An annotation such as "display.Axes"
resolves for `typing.get_type_hints`, and imports nothing until then.
"""

import importlib
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from pandas import DataFrame as DataFrame

Kind = Literal[
    "calibration",
    "capital",
    "comparison",
    "curve",
    "estimation",
    "model",
    "product",
    "set",
    "validation",
    "valuation",
]
_MODULE_OF_TYPE = {"Axes": "matplotlib.axes", "Figure": "matplotlib.figure", "DataFrame": "pandas"}


def html(kind: Kind, subject: Any) -> str:
    """Return the HTML by which a notebook shows an object."""
    return getattr(importlib.import_module("esg.api.display.pages"), f"of_{kind}")(subject)


def plot(kind: Kind, subject: Any, ax: Any, **choices: Any) -> Any:
    """Draw an object on `ax` and return that, or return a new figure of it if `ax` is None."""
    plots = importlib.import_module("esg.api.display.plots")
    return getattr(plots, f"of_{kind}")(subject, ax, **choices)


def frame(rows: Any, index: str | list[str], columns: list[str] | None = None) -> Any:
    """Return rows or columns as a data frame, indexed by some of its columns."""
    import pandas as pd

    return pd.DataFrame(rows, columns=columns).set_index(index)


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF_TYPE:
        return getattr(importlib.import_module(_MODULE_OF_TYPE[name]), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
