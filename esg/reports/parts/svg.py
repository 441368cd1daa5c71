"""Charts as SVG text: lines, bands, dots and bars, on a grid of panels.

Matplotlib takes seconds to load and to lay out a report's charts, and this takes milliseconds.
Make a `Panel` for each pair of axes, add marks to it, and pass the panels to `chart`. The axes are
known only once all marks are in, so a mark is kept, and is called to draw it later. Lengths are
in units of the page, which is `WIDTH` wide.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics.arrays import Array
from esg.reports.parts.svg_axes import Axis

WIDTH = 960
BLUE, ORANGE, GREEN, RED, GREY = "#1f5f99", "#d9730d", "#2e8b6b", "#b03a48", "#6b7280"
COLOURS = (BLUE, ORANGE, GREEN, RED, "#7a5aa6", GREY, "#a68a00", "#2aa1b8")  # for series, in turn
INK, GRID, WHITE = "#1f2933", "#e5e7eb", "#ffffff"
_LETTER = 0.56  # the rough width of a letter, as a share of the size of the font

Place = Callable[[ArrayLike], Array]  # turns values on an axis into positions on the page
Mark = Callable[[Place, Place], str]  # returns SVG, given the places across and up the page


@dataclass
class Line:
    """A line through some points."""

    x: ArrayLike
    y: ArrayLike
    colour: str

    def __call__(self, across: Place, up: Place) -> str:
        """Return the line as SVG."""
        style = f'fill="none" stroke="{self.colour}" stroke-width="1.6" stroke-linejoin="round"'
        return _shape("polyline", self.x, self.y, style, across, up)


@dataclass
class Band:
    """A shaded area, given by its outline."""

    x: Array
    y: Array
    colour: str
    opacity: float

    def __call__(self, across: Place, up: Place) -> str:
        """Return the area as SVG."""
        style = f'fill="{self.colour}" opacity="{self.opacity}"'
        return _shape("polygon", self.x, self.y, style, across, up)


@dataclass
class Dots:
    """A dot at each point, with a bar from `low` to `high`."""

    x: ArrayLike
    y: ArrayLike
    low: Array
    high: Array
    colour: str

    def __call__(self, across: Place, up: Place) -> str:
        """Return the bars and the dots as SVG."""
        stroke = f'stroke="{self.colour}"'
        # A dot is a stroke of no length with round ends.
        dot = f'{stroke} stroke-width="5" stroke-linecap="round"'
        bars = _strokes(self.x, self.low, self.high, stroke, across, up)
        return bars + _strokes(self.x, self.y, self.y, dot, across, up)


@dataclass
class Bars:
    """Upright bars from 0 to `y`, whose width is in units of the x axis."""

    x: Array
    y: Array
    colour: str
    width: float

    def __call__(self, across: Place, up: Place) -> str:
        """Return the bars as SVG."""
        thickness = float(across(self.width) - across(0.0))
        style = f'stroke="{self.colour}" stroke-width="{thickness:.1f}"'
        return _strokes(self.x, 0 * self.y, self.y, style, across, up)


@dataclass
class Label:
    """Text just above a point, with `style` as its SVG attributes."""

    x: float
    y: float
    text: str
    style: str

    def __call__(self, across: Place, up: Place) -> str:
        """Return the text as SVG."""
        place = f'x="{across(self.x):.1f}" y="{up(self.y) - 6:.1f}"'
        return f'<text {place} font-size="13" {self.style}>{escape(self.text)}</text>'


@dataclass
class Panel:
    """A pair of axes with marks, which are drawn in the order added and cut off at the axes."""

    title: str = ""
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    marks: list[Mark] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # name and colour

    def _add(self, mark: Mark, x: ArrayLike, *ys: ArrayLike) -> None:
        self.marks.append(mark)
        self.x.include(x)
        for y in ys:
            self.y.include(y)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, name: str = "") -> None:
        """Add a line through the points, which is in the legend if it has a name."""
        self._add(Line(x, y, colour), x, y)
        if name:
            self.legend.append((name, colour))

    def band(self, x: Array, low: Array, high: Array, colour: str, opacity: float) -> None:
        """Shade the area between two lines."""
        outline_y = np.append(low, high[::-1])
        self._add(Band(np.append(x, x[::-1]), outline_y, colour, opacity), x, outline_y)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, errors: ArrayLike = 0.0) -> None:
        """Add a dot at each point, with a bar that reaches `errors` above and below it."""
        low, high = np.subtract(y, errors), np.add(y, errors)
        self._add(Dots(x, y, low, high, colour), x, low, high)

    def bars(self, x: Array, y: Array, colour: str, width: float = 0.8) -> None:
        """Add upright bars from 0 to `y`, whose width is in units of the x axis."""
        self._add(Bars(x, y, colour, width), [x - width / 2, x + width / 2], y, 0.0)

    def label(self, x: float, y: float, text: str, style: str = 'text-anchor="middle"') -> None:
        """Add text just above a point, with `style` as its SVG attributes."""
        self.marks.append(Label(x, y, text, style))


class Chart(str):
    """An SVG document that keeps its panels, so that `drawing` can put them in Matplotlib."""

    panels: Sequence[Panel]
    across: int  # panels to a row
    height: float  # of a row


def shortened(name: str, letters: int) -> str:
    """Return a name cut to at most so many letters, of which the last is then an ellipsis."""
    return name if len(name) <= letters else name[: letters - 1] + "…"


def _shape(element: str, x: ArrayLike, y: ArrayLike, style: str, across: Place, up: Place) -> str:
    """Return a polyline or a polygon through those of the points that are finite."""
    pairs = zip(across(x), up(y), strict=True)
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in pairs if math.isfinite(a + b))
    return f'<{element} points="{points}" {style}/>'


def _strokes(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str, across: Place, up: Place
) -> str:
    """Return an upright stroke from `low` to `high` at each `x`, as one path."""
    ends = zip(across(x), up(low), up(high), strict=True)
    path = "".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in ends if math.isfinite(a + b + c))
    return f'<path d="{path}" {style}/>'


def text_element(
    x: float, y: float, text: str, size: int, anchor: str = "middle", style: str = ""
) -> str:
    """Return a text element. A control character would make the SVG invalid, and shows as "?"."""
    shown = escape("".join(char if char.isprintable() else "?" for char in text))
    place = f'x="{x:.1f}" y="{y:.1f}" font-size="{size}" text-anchor="{anchor}"'
    return f"<text {place} {style}>{shown}</text>"


def _draw(panel: Panel, width: float, height: float) -> Iterator[str]:
    """Yield the SVG of a panel that fills a box of this size: grid, marks, axes and titles."""
    y_ticks = panel.y.ticks(max(int(height / 50), 5))  # with fewer, an axis may get only one
    # The margins leave room for the titles and the tick labels. `wide` by `tall` is what is left.
    top = 24 if panel.title or panel.legend else 8
    bottom = 38 if panel.x.name else 24
    left = 10 + 10 * _LETTER * max([5, *(len(label) for _, label in y_ticks)])
    if panel.y.name:
        left += 16
    wide = width - left - 14
    tall = height - top - bottom
    across = partial(panel.x.place, start=0, end=wide)
    up = partial(panel.y.place, start=tall, end=0)

    yield f'<g transform="translate({left:.1f} {top})">'
    for value, label in y_ticks:
        yield text_element(-5, float(up(value)) + 3.5, label, 10, "end")
        if not panel.y.names:
            yield f'<path d="M0 {up(value):.1f}H{wide:.1f}" stroke="{GRID}"/>'
    for value, label in panel.x.ticks(max(int(wide / 45), 3)):
        yield text_element(float(across(value)), tall + 14, label, 10)
        if not panel.x.names:
            yield f'<path d="M{across(value):.1f} 0V{tall:.1f}" stroke="{GRID}"/>'

    # An inner svg element cuts off what lies outside it.
    yield f'<svg width="{wide:.1f}" height="{tall:.1f}">'
    for mark in panel.marks:
        yield mark(across, up)
    yield f'</svg><path d="M0 0V{tall:.1f}H{wide:.1f}" fill="none" stroke="{INK}" opacity="0.6"/>'

    size_that_fits = int((width - 20) / (_LETTER * len(panel.title) or 1))
    title_size = min(12, max(size_that_fits, 8))
    yield text_element(min(wide / 2, width / 2 - left + 10), -8, panel.title, title_size)
    yield text_element(wide / 2, tall + 30, panel.x.name, 11)
    yield text_element(-tall / 2, 14 - left, panel.y.name, 11, style='transform="rotate(-90)"')
    start = 0.0
    for name, colour in panel.legend:
        yield text_element(start, -8, f"— {name}", 11, "start", f'fill="{colour}"')
        start += 11 * _LETTER * (len(name) + 4)
    yield "</g>"


def chart(panels: Sequence[Panel], across: int = 1, height: float = 260) -> Chart:
    """Return a page-wide SVG document, with `across` panels to a row and each row `height` high."""
    columns = min(len(panels), across)
    width = WIDTH / columns
    total_height = height * math.ceil(len(panels) / columns)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {total_height:g}" '
        f'fill="{INK}" font-family="system-ui, sans-serif">'
    ]
    with np.errstate(all="ignore"):  # what is not finite is left out
        for position, panel in enumerate(panels):
            row, column = divmod(position, columns)
            shift = f"translate({column * width:.1f} {row * height:.1f})"
            parts += [f'<g transform="{shift}">', *_draw(panel, width, height), "</g>"]
    document = Chart("".join([*parts, "</svg>"]))
    document.panels = panels
    document.across = columns
    document.height = height
    return document
