"""One self-contained HTML page of headings, text, tables and charts.

A report adds blocks to a `Page`, and `templates/page.html` lays them out. The template escapes all
text, so a user's names cannot become markup. Charts are embedded, so the page is a single file.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from esg.io.files import write_text
from esg.reports.parts.plots import as_png
from esg.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _template() -> Template:
    loader = PackageLoader("esg.reports.parts")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return templates.get_template("page.html")


class Cell(NamedTuple):
    """Text in a table or a list that has a tone, as a banner has, or links to a section."""

    text: str
    tone: str = ""
    link: str = ""  # the section's heading; if the page has no such section, there is no link


class Page:
    """A report under construction, whose blocks appear in the order in which they are added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._blocks: list[dict[str, Any]] = []
        self._first_page: list[dict[str, Any]] = []

    def end_first_page(self) -> None:
        """Make all blocks so far a page of their own, which ends with links to later sections."""
        self._first_page, self._blocks = self._blocks, []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._blocks.append({"kind": "heading", "text": text, "anchor": ""})

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._blocks.append({"kind": "text", "text": text})

    def note(self, text: str) -> None:
        """Add small print that explains the table above it."""
        self._blocks.append({"kind": "note", "text": text})

    def bullets(self, lines: Sequence[str | Cell]) -> None:
        """Add a list, unless there are no lines."""
        if lines:
            self._blocks.append({"kind": "bullets", "lines": lines})

    def warnings(self, warnings: Iterable[str]) -> None:
        """Add one box that lists these warnings as sentences, unless there are none."""
        if lines := [f"Warning: {warning.removesuffix('.')}." for warning in warnings]:
            self._blocks.append({"kind": "warnings", "lines": lines})

    def banner(self, text: str, tone: str) -> None:
        """Add a verdict or a warning in a box whose tone is "good", "warn" or "bad"."""
        self._blocks.append({"kind": "banner", "text": text, "tone": tone})

    def facts(self, facts: Mapping[str, object]) -> None:
        """Add a list of names, each with its value beside it."""
        self._blocks.append({"kind": "facts", "facts": dict(facts)})

    def table(
        self,
        header: Sequence[str | Cell],
        rows: Iterable[Sequence[str | Cell]],
        left: int = 1,
        *,
        total: bool = False,
        flagged: Iterable[int] = (),
        folded: str = "",
    ) -> None:
        """Add a table whose first `left` columns hold words, and the others numbers.

        With `total`, the last row is set as a sum. The rows at the positions `flagged` are shaded
        red. With a caption in `folded`, the table is hidden until the reader clicks the caption.
        """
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
        """Add a chart, which is a Matplotlib figure or the text of an SVG document."""
        if isinstance(chart, str):
            media_type, data = "image/svg+xml", chart.encode()
        else:
            media_type, data = "image/png", as_png(chart)
        image = f"data:{media_type};base64,{base64.b64encode(data).decode()}"
        self._blocks.append({"kind": "chart", "image": image, "caption": caption})

    def write(self, path: Path) -> None:
        """Write the page as an HTML file, whole or not at all."""
        anchors: dict[str, str] = {}
        for block in self._blocks:
            if block["kind"] == "heading" and block["text"] not in anchors:
                block["anchor"] = anchors[block["text"]] = f"section-{len(anchors) + 1}"
        html = _template().render(
            title=self._title,
            subtitle=self._subtitle,
            first_page=self._first_page,
            blocks=self._blocks,
            anchors=anchors,
            version=__version__,
        )
        write_text(path, html)
