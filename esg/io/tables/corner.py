"""What the corner cell of a matrix says about its two axes.

A corner such as `Expiry / Tenor` names the side first and then the top. An arrow or a word of
direction, as in `Tenor → Expiry ↓` or `Tenor (across) / Expiry`, overrules that order.

The corner is the top left cell. The side is the labels down the first column, and the top is those
along the first row.
"""

import re

from esg.io.tables.labels import BRACKETS, LONGEST_LABEL

DIRECTION_WORDS = {
    "row", "rows", "down", "vertical", "column", "columns", "col", "cols", "across", "horizontal",
}  # fmt: skip
_WORD = "|".join(sorted(DIRECTION_WORDS))
_DIRECTION = re.compile(rf"[↓⇓⬇▼→⇒➔➡►▶]|->|[(\[](?:in )?(?:{_WORD})[)\]]|\b(?:{_WORD}) ?[=:]", re.I)
_DOWN = re.compile(r"[↓⇓⬇▼]|row|down|vertical", re.I)
_DIVIDERS = (r"[/\\|]", r"(?i)×|[ _](x|by|vs?\.?|versus|into|-)[ _]")  # in order of preference


def axis_names(corner: str) -> tuple[str, str]:
    """Return the name of the side and that of the top. An undivided corner stands for both."""
    names = _split_at_divider(corner) or _split_at_directions(corner)
    if names is None:
        return corner, corner
    first_is_down, second_is_down = map(_runs_down, names)
    first, second = (_DIRECTION.sub(" ", name).strip(" ,;") for name in names)
    # Swap the names if the first runs across or the second down, unless both show one direction.
    if first_is_down is not second_is_down and (first_is_down is False or second_is_down):
        return second, first
    return first, second


def _split_at_divider(corner: str) -> tuple[str, str] | None:
    """Return the texts around the only divider outside brackets, or None without such a one."""
    masked = BRACKETS.sub(lambda match: "#" * len(match[0]), corner)
    for pattern in _DIVIDERS:
        dividers = list(re.finditer(pattern, masked))
        if len(dividers) == 1:
            return corner[: dividers[0].start()].strip(), corner[dividers[0].end() :].strip()
    return None


def _split_at_directions(corner: str) -> tuple[str, str] | None:
    """Return the two names with their directions, if all directions stand before or all after.

    The arrow in `Expiry → Tenor` stands between the names, so it could belong to either.
    """
    marks = list(_DIRECTION.finditer(corner[:LONGEST_LABEL]))
    if len(marks) not in (1, 2):
        return None
    if marks[-1].end() == len(corner):
        cut = marks[0].end()
    elif marks[0].start() == 0:
        cut = marks[1].start() if len(marks) == 2 else len(corner)
    else:
        return None
    return corner[:cut], corner[cut:]


def _runs_down(name: str) -> bool | None:
    """Return whether a name's direction is down the side, or None if it shows no direction."""
    mark = _DIRECTION.search(name)
    return bool(_DOWN.search(mark[0])) if mark else None
