"""Which side of a swaption matrix holds the expiries."""

from esg.errors import InputError, warn
from esg.io.tables.cells import show, tenor
from esg.io.tables.hints import setting
from esg.io.tables.labels import CURRENCIES, bare_name, parts, unread
from esg.market.quotes.layouts import Matrix, leaning
from esg.market.quotes.volatilities import KNOWN

# An option has a tenor too, and a swap a maturity, so those words count for less.
CLUES = {
    "expiry": {"exp": 4, "opt": 4, "exer": 4, "mat": 1},
    "tenor": {"ten": 2, "swap": 4, "und": 4, "tail": 4, "len": 2, "term": 1},
}
_OTHER_SIDES = ("strike", "offset", "moneyness", "delta")


def rows_of(matrix: Matrix) -> str:
    """By the corner. Expiries run down the side if it says nothing of the sides."""
    for side in (matrix.down, matrix.across) if matrix.halved else ():
        if bare_name(side.name).startswith(_OTHER_SIDES):
            raise InputError(
                f"{matrix.place}: the corner speaks of '{side.name:.60}', and a matrix is by "
                "expiry and tenor; give columns expiry and tenor, and then one for each strike"
            )
    corner, rows = matrix.body.name, matrix.rows_by_corner(CLUES)
    if not matrix.halved and (by_top := _rows_by_heading(matrix)) and rows in (None, by_top):
        return by_top
    if parts(corner) == ["term"]:  # terminals head their expiries so
        rows = None
    vague = all(_is_vague(side.name) for side in (matrix.down, matrix.across))
    rows = None if vague and matrix.halved and rows == "tenor" else rows
    stems = [word[:3] for word in parts(corner) if word[:3] in ("exp", "ten")]
    reversed_ = stems == ["ten", "exp"]  # two names, with nothing to show that they are two
    if rows and (matrix.halved or (rows == "expiry" and not reversed_)):
        return rows
    if any((tenor(cell) or 0) % 1 for cell in matrix.down.cells):  # no swap is of 6 months
        return "expiry"
    # A lone `Tenor` may be the heading of the top as well as of the side.
    title = [word.removesuffix("s") for word in parts(matrix.body.notation.title)]
    titled = [word for word in title if word in ("tenor", "expiry")]
    unknown = unread(f"({corner})", {*KNOWN, *CURRENCIES, "vols", "volatility"})
    if rows or (matrix.halved and unknown) or titled[:2] == ["tenor", "expiry"]:
        raise matrix.either_way(list(CLUES))
    if unknown or not parts(corner) or titled[:1] == ["tenor"]:
        said = f"'{corner:.60}' names no side" if corner else "is blank"
        warn(
            f"{matrix.place}: the corner {said}, so expiries are taken to run down the side; "
            f"set {setting('rows', *CLUES)}"
        )
    return "expiry"


def _rows_by_heading(matrix: Matrix) -> str | None:
    """By a word or two that stand over the labels of the top, as a merged cell does."""
    rows = matrix.body.notation.grid.rows
    above = [row for row in rows[:100] if row.line < matrix.across.lines[0]]
    if not above or len(above[-1].filled()) != 1:
        return None
    first = next(row for row in rows if row.line == matrix.down.lines[0])
    heading = above[-1].first()
    if above[-1].cells.index(heading) <= first.cells.index(first.first()):
        return None
    said = parts(show(heading))
    lean = leaning(show(heading), CLUES) if len(said) < 3 and "vol" not in " ".join(said) else 0
    return "tenor" if lean > 1 else "expiry" if lean < -1 else None


def _is_vague(name: str) -> bool:
    """A word that an option has as well as a swap."""
    return bare_name(name).removesuffix("s") in ("tenor", "term", "maturity", "maturitie")
