"""The Markdown that the generated pages share."""

import re
from collections.abc import Iterable, Sequence

_DEFAULT = re.compile(r"\s*\[default: ([^\]]*)\]")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table, or "" if it has no rows."""
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows]
    if not lines:
        return ""
    top = [" | ".join(header), " | ".join(["---"] * len(header))]
    return "\n".join(f"| {line} |" for line in [*top, *lines])


def plain(text: str) -> str:
    """Return terminal text as Markdown: flags become code, and nothing else is markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    for place in range(0, len(parts), 2):
        escaped = re.sub(r"[*$<\[\]\\]", r"\\\g<0>", parts[place])
        parts[place] = re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", escaped)
    return "".join(parts)


def split_default(text: str) -> tuple[str, str]:
    """Return a help text without its "[default: …]", and that default or ""."""
    match = _DEFAULT.search(text)
    return _DEFAULT.sub("", text), match[1] if match else ""


def anchor(title: str) -> str:
    """Return the anchor that GitHub and the site give a heading."""
    return re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
