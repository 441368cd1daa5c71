"""Charts as SVG text: lines, bands, dots, bars and heat maps, on a grid of panels.

Matplotlib takes seconds to load and to lay out a report's charts; this takes milliseconds.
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
INK, GRID, WHITE = "#1f2933", "#e5e7eb", "#ffffff"
_LETTER = 0.56  # the width of one, over the size of the font
_COLD, _HOT = np.array([33, 102, 172]), np.array([178, 24, 43])

Place = Callable[[ArrayLike], Array]  # from data to the page
Mark = Callable[[Place, Place], str]


@dataclass
class Panel:
    """Marks are drawn in the order they are added, and cut off at the axes."""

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
        style = f'fill="none" stroke="{colour}" stroke-width="1.6" stroke-linejoin="round"'
        self._add(lambda h, v: f'<polyline points="{_points(h(x), v(y))}" {style}/>', x, y)
        self.legend += [(name, colour)] if name else []

    def band(self, x: Array, low: Array, high: Array, colour: str, opacity: float) -> None:
        around, edge = np.append(x, x[::-1]), np.append(low, high[::-1])
        style = f'fill="{colour}" opacity="{opacity}"'
        self._add(
            lambda h, v: f'<polygon points="{_points(h(around), v(edge))}" {style}/>', x, edge
        )

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, errors: ArrayLike = 0.0) -> None:
        """With `errors`, each has a bar that long on either side."""
        low, high = np.subtract(y, errors), np.add(y, errors)
        self._add(partial(_strokes, x, low, high, f'stroke="{colour}"'), x, low, high)
        style = f'stroke="{colour}" stroke-width="5" stroke-linecap="round"'
        self._add(partial(_strokes, x, y, y, style), x)

    def bars(self, x: Array, y: Array, colour: str, width: float = 0.8) -> None:
        def mark(h: Place, v: Place) -> str:
            thick = float(h(width) - h(0.0))
            return _strokes(x, 0 * y, y, f'stroke="{colour}" stroke-width="{thick:.1f}"', h, v)

        self._add(mark, [x - width / 2, x + width / 2], y, 0.0)

    def cells(self, shades: Array, label: Callable[[int, int], Sequence[str]] | None) -> None:
        """A heat map of shades[row, column] from −1, blue, to 1, red. The axes give their names."""

        def mark(h: Place, v: Place) -> str:
            xs, ys = (
                at(np.arange(n + 1) - 0.5) for at, n in zip((v, h), shades.shape, strict=True)
            )
            return "".join(
                _cell(ys[j : j + 2], xs[i : i + 2], shades[i, j], label(i, j) if label else ())
                for i, j in np.argwhere(np.isfinite(shades)).tolist()
            )

        self.marks.append(mark)


def _points(x: Array, y: Array) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True) if math.isfinite(a + b))


def _strokes(x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str, h: Place, v: Place) -> str:
    ends = zip(h(x), v(low), v(high), strict=True)
    path = "".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in ends if math.isfinite(a + b + c))
    return f'<path d="{path}" {style}/>'


def _cell(xs: Array, ys: Array, shade: float, lines: Sequence[str]) -> str:
    colour = 247 + min(abs(shade), 1) * ((_HOT if shade > 0 else _COLD) - 247)
    box = f'x="{xs[0]:.1f}" y="{ys.min():.1f}" width="{np.ptp(xs):.1f}" height="{np.ptp(ys):.1f}"'
    ink, first = WHITE if abs(shade) > 0.6 else INK, ys.mean() + 9 - 5.5 * len(lines)
    return f'<rect {box} fill="#{bytes(colour.astype(np.uint8)).hex()}"/>' + "".join(
        _text(xs.mean(), first + 11 * k, line, 9 if k else 11, more=f'fill="{ink}"')
        for k, line in enumerate(lines)
    )


def _text(x: float, y: float, text: str, size: int, anchor: str = "middle", more: str = "") -> str:
    shown = escape("".join(char if char.isprintable() else "?" for char in text))
    place = f'x="{x:.1f}" y="{y:.1f}" font-size="{size}" text-anchor="{anchor}"'
    return f"<text {place} {more}>{shown}</text>"


def _panel(panel: Panel, width: float, height: float) -> Iterator[str]:
    top, bottom = 24 if panel.title or panel.legend else 8, 38 if panel.x.name else 24
    rows = panel.y.ticks(max(int(height / 50), 3))
    left = 10 + 10 * _LETTER * max([5, *(len(x) for _, x in rows)]) + 16 * bool(panel.y.name)
    wide, tall = width - left - 14, height - top - bottom
    h, v = partial(panel.x.place, start=0, end=wide), partial(panel.y.place, start=tall, end=0)

    yield f'<g transform="translate({left:.1f} {top})">'
    for value, label in rows:
        yield _text(-5, float(v(value)) + 3.5, label, 10, "end")
        yield "" if panel.y.names else f'<path d="M0 {v(value):.1f}H{wide:.1f}" stroke="{GRID}"/>'
    for value, label in panel.x.ticks(max(int(wide / 45), 3)):
        yield _text(float(h(value)), tall + 14, label, 10)
        yield "" if panel.x.names else f'<path d="M{h(value):.1f} 0V{tall:.1f}" stroke="{GRID}"/>'
    # An inner svg element cuts off what lies outside it.
    yield f'<svg width="{wide:.1f}" height="{tall:.1f}">'
    yield from (mark(h, v) for mark in panel.marks)
    yield f'</svg><path d="M0 0V{tall:.1f}H{wide:.1f}" fill="none" stroke="{INK}" opacity="0.6"/>'
    size = min(12, max(int((width - 20) / (_LETTER * len(panel.title) or 1)), 8))
    yield _text(min(wide / 2, width / 2 - left + 10), -8, panel.title, size)
    yield _text(wide / 2, tall + 30, panel.x.name, 11)
    yield _text(-tall / 2, 14 - left, panel.y.name, 11, more='transform="rotate(-90)"')
    start = 0.0
    for name, colour in panel.legend:
        yield _text(start, -8, f"— {name}", 11, "start", f'fill="{colour}"')
        start += 11 * _LETTER * (len(name) + 4)
    yield "</g>"


def chart(panels: Sequence[Panel], across: int = 1, height: float = 260) -> str:
    """A page-wide document, with rows of so many panels, each so high."""
    columns = min(len(panels), across)
    width, total = WIDTH / columns, height * math.ceil(len(panels) / columns)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {total:g}" fill="{INK}" '
        'font-family="system-ui, sans-serif">'
    ]
    with np.errstate(all="ignore"):  # what is not finite is left out
        for k, panel in enumerate(panels):
            shift = f"translate({k % columns * width:.1f} {k // columns * height:.1f})"
            parts += [f'<g transform="{shift}">', *_panel(panel, width, height), "</g>"]
    return "".join([*parts, "</svg>"])
