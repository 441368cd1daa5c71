"""Whether the expiries or the tenors of a swaption matrix run down its side.

Both are terms such as 5Y, so the labels seldom tell. The evidence is, in this order: a heading over
the top, the corner, an expiry such as 6M down the side, and the title. Where it conflicts, the user
must say. Where there is none, expiries run down, as is usual, and a warning says so.

The side is the first column, the top is the row of labels above the figures, and the corner is the
cell in which they meet. The title is any text above the top.
"""

from esg.errors import InputError, warn
from esg.io.tables.cells import show, tenor
from esg.io.tables.header import MAX_TITLE_ROWS
from esg.io.tables.hints import setting
from esg.io.tables.labels import bare_name, parts, unread
from esg.io.tables.scales import CURRENCIES
from esg.market.quotes.layouts import Matrix, leaning
from esg.market.quotes.volatilities import VOLATILITY_WORDS

# For each axis, the beginnings of words that speak for it, and how strongly. An option has a tenor
# too, and a swap a maturity, so those words count for less. `leaning` scores a label by these:
# above 0 for expiries, and below 0 for tenors.
CLUES = {
    "expiry": {"exp": 4, "opt": 4, "exer": 4, "mat": 1},
    "tenor": {"ten": 2, "swap": 4, "und": 4, "tail": 4, "len": 2, "term": 1},
}
_STRIKE_AXES = ("strike", "offset", "moneyness", "delta")


def rows_of(matrix: Matrix) -> str:
    """Return "expiry" or "tenor" for what runs down the side, or raise if it could be either."""
    _refuse_strikes(matrix)
    if not matrix.corner_names_both:
        by_heading = _rows_by_heading(matrix)
        if by_heading and matrix.rows_by_corner(CLUES) in (None, by_heading):
            return by_heading
    by_corner = _rows_by_corner(matrix)
    if by_corner and matrix.corner_names_both:
        return by_corner
    # A lone `Tenor` may be the heading of the top as well as of the side, so it settles nothing.
    if by_corner == "expiry" and not _is_tenor_then_expiry(matrix.corner):
        return by_corner
    if any((tenor(cell) or 0) % 1 for cell in matrix.down.cells):  # no swap is of 6 months
        return "expiry"
    if by_corner:
        raise matrix.ambiguity(list(CLUES))
    _check_usual_order(matrix)
    return "expiry"


def _refuse_strikes(matrix: Matrix) -> None:
    """Refuse a matrix whose corner says that one of its axes holds strikes."""
    if not matrix.corner_names_both:
        return
    for axis in (matrix.down, matrix.across):
        if bare_name(axis.name).startswith(_STRIKE_AXES):
            raise InputError(
                f"{matrix.place}: the corner speaks of '{axis.name:.60}', and a matrix is by "
                "expiry and tenor; give columns expiry and tenor, and then one for each strike"
            )


def _rows_by_corner(matrix: Matrix) -> str | None:
    """Return what the corner says runs down the side, unless its words are too vague to trust."""
    if parts(matrix.corner) == ["term"]:  # market data terminals head their expiries so
        return None
    rows = matrix.rows_by_corner(CLUES)
    both_vague = _is_vague(matrix.down.name) and _is_vague(matrix.across.name)
    if rows == "tenor" and matrix.corner_names_both and both_vague:
        return None
    return rows


def _is_vague(name: str) -> bool:
    """Return whether a name is one that an option has as well as a swap."""
    return bare_name(name).removesuffix("s") in ("tenor", "term", "maturity", "maturitie")


def _is_tenor_then_expiry(corner: str) -> bool:
    """Return whether a corner names the tenor and then the expiry, as `Tenor Expiry` does.

    Without a divider between them, the order of the two names does not show which runs down.
    """
    stems = [word[:3] for word in parts(corner) if word[:3] in ("exp", "ten")]
    return stems == ["ten", "exp"]


def _rows_by_heading(matrix: Matrix) -> str | None:
    """Return what runs down, if a heading names the axis along the top, and else None.

    Such a heading is a word or two in the row above the top, as a merged cell leaves it.
    """
    rows = matrix.body.notation.grid.rows
    above = [row for row in rows[:MAX_TITLE_ROWS] if row.line < matrix.across.lines[0]]
    if not above or len(above[-1].filled()) != 1:
        return None
    heading = above[-1].first()
    first_row = next(row for row in rows if row.line == matrix.down.lines[0])
    if above[-1].cells.index(heading) <= first_row.cells.index(first_row.first()):
        return None  # it stands over the side, and so is a title
    words = parts(show(heading))
    if len(words) > 2 or "vol" in " ".join(words):
        return None
    lean = leaning(show(heading), CLUES)
    if abs(lean) <= 1:
        return None
    return "tenor" if lean > 0 else "expiry"


def _check_usual_order(matrix: Matrix) -> None:
    """Refuse, or warn, if the corner or the title casts doubt on expiries running down."""
    corner = matrix.corner
    title_words = [word.removesuffix("s") for word in parts(matrix.body.notation.title)]
    axes_in_title = [word for word in title_words if word in CLUES]
    unknown_words = unread(f"({corner})", {*VOLATILITY_WORDS, *CURRENCIES, "vols", "volatility"})
    if (matrix.corner_names_both and unknown_words) or axes_in_title[:2] == ["tenor", "expiry"]:
        raise matrix.ambiguity(list(CLUES))
    if unknown_words or not parts(corner) or axes_in_title[:1] == ["tenor"]:
        state = f"'{corner:.60}' names no side" if corner else "is blank"
        warn(
            f"{matrix.place}: the corner {state}, so expiries are taken to run down the side; "
            f"set {setting('rows', *CLUES)}"
        )
