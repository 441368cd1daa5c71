"""One self-contained HTML page: headings, text, tables and charts, all escaped."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from esg.io.files import replacing, write_text
from esg.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#1f5f99", "#d9730d", "#2e8b6b", "#b03a48", "#7a5aa6", "#6b7280", "#a68a00", "#2aa1b8")


@cache
def _template() -> Template:
    loader = PackageLoader("esg.reports.parts")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return templates.get_template("page.html")


def figure(rows: int = 1, columns: int = 1, height: float = 3.2) -> tuple["Figure", list[Any]]:
    """A page-wide figure in the house style, and its axes as a flat list."""
    from matplotlib.figure import Figure

    result = Figure(figsize=(9.6, height * rows), layout="constrained")
    axes = list(result.subplots(rows, columns, squeeze=False).flat)
    for one in axes:
        one.set_prop_cycle(color=COLOURS)
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="#e5e7eb", linewidth=0.6)
        one.set_axisbelow(True)
    return result, axes


def _png(chart: "Figure") -> bytes:
    from matplotlib.axis import Axis
    from matplotlib.text import Text
    from matplotlib.ticker import LogFormatter, ScalarFormatter

    # Matplotlib would read a name with dollar signs as a formula. Only its own numbers may be one.
    numbers = set()
    for axis in chart.findobj(Axis):
        axis.get_ticklabels(which="both")  # this makes those that are yet to be made
        if isinstance(axis.get_major_formatter(), LogFormatter | ScalarFormatter):
            numbers |= set(axis.findobj(Text)) - {axis.label}
    for text in set(chart.findobj(Text)) - numbers:
        text.set_parse_math(False)
    buffer = io.BytesIO()
    chart.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def save_chart(chart: "Figure", path: Path) -> None:
    """Write a chart as a PNG file."""
    with replacing(path) as draft:
        draft.write_bytes(_png(chart))


class Page:
    """Blocks appear in the order they are added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def banner(self, text: str, tone: str) -> None:
        """A verdict or a warning. The tone is good, warn or bad."""
        self._blocks.append({"kind": "banner", "text": text, "tone": tone})

    def facts(self, facts: Mapping[str, object]) -> None:
        self._blocks.append({"kind": "facts", "facts": dict(facts)})

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        *,
        left: int = 1,
        total: bool = False,
        flagged: Iterable[int] = (),
        folded: str = "",
    ) -> None:
        """The first `left` columns are text; `folded` captions a table that starts shut."""
        self._blocks.append(
            {
                "kind": "table",
                "header": header,
                "rows": list(rows),
                "left": left,
                "total": total,
                "flagged": set(flagged),
                "folded": folded,
            }
        )

    def chart(self, chart: "Figure | str", caption: str) -> None:
        """A figure, or a whole SVG document."""
        form, data = ("svg+xml", chart.encode()) if isinstance(chart, str) else ("png", _png(chart))
        image = f"data:image/{form};base64,{base64.b64encode(data).decode()}"
        self._blocks.append({"kind": "chart", "image": image, "caption": caption})

    def write(self, path: Path) -> None:
        html = _template().render(
            title=self._title, subtitle=self._subtitle, blocks=self._blocks, version=__version__
        )
        write_text(path, html)
