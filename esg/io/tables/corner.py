"""What the corner of a matrix says of its side and of its top."""

import re

DIRECTION_WORDS = {"row", "rows", "down", "vertical", "column", "columns", "col", "cols", "across",
                   "horizontal"}  # fmt: skip
_WORD = "|".join(sorted(DIRECTION_WORDS))
_DIRECTION = re.compile(
    rf"[↓⇓⬇▼→⇒➔➡►▶]|->|[(\[](?:in )?(?:{_WORD})[)\]]|\b(?:{_WORD}) ?[=:]", re.IGNORECASE
)
_DOWN = re.compile(r"[↓⇓⬇▼]|row|down|vertical", re.IGNORECASE)
_LONGEST = 300  # characters of a corner that are searched for arrows


def halves(corner: str) -> tuple[str, str]:
    """The side comes first, unless an arrow or a word such as `(across)` says otherwise."""
    names = _divided(corner) or _at_directions(corner)
    if names is None:
        return corner, corner
    first, second = map(_runs_down, names)
    side, top = (_DIRECTION.sub(" ", name).strip(" ,;") for name in names)
    return (top, side) if first is not second and (first is False or second) else (side, top)


def _divided(corner: str) -> tuple[str, str] | None:
    """A mark inside brackets divides nothing."""
    masked = re.sub(r"\([^()]*\)|\[[^][]*\]", lambda found: "#" * len(found[0]), corner)
    for pattern in (r"[/\\|]", r"(?i)×|[ _](x|by|vs?\.?|versus|into|-)[ _]"):
        if len(marks := list(re.finditer(pattern, masked))) == 1:
            return corner[: marks[0].start()].strip(), corner[marks[0].end() :].strip()
    return None


def _at_directions(corner: str) -> tuple[str, str] | None:
    """Each name stands before its direction, or each after it. `Expiry → Tenor` has none."""
    marks = list(_DIRECTION.finditer(corner[:_LONGEST]))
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
    mark = _DIRECTION.search(name)
    return bool(_DOWN.search(mark[0])) if mark else None
