"""A folder name for each case that is legal, and distinct, on any system."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

BASE = "base"
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]")  # Windows keeps these for itself


def _plain(name: str) -> str:
    slug = re.sub(r"[^\w+]+", "-", name.lower()).strip("-")[:80] or "stress"
    slug = slug.encode()[:240].decode(errors="ignore")
    return f"{slug}-stress" if _DEVICE.fullmatch(slug) else slug


def _signed(name: str) -> str:
    return _plain(re.sub(r"(?<!\w)[-−–](?=\s*\d)", " minus ", name))


def _hashed(name: str) -> str:
    return f"{_signed(name)}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _as_compared(folder: str) -> str:
    return unicodedata.normalize("NFC", folder).casefold()


def folder_names(names: Sequence[str]) -> dict[str, str]:
    """Each name gets the plainest form that no other wants, whatever the order of the cases."""
    folders = {BASE: BASE}
    forms: tuple[Callable[[str], str], ...] = (_plain, _signed)
    for form in forms:
        wanted = {name: form(name) for name in names if name not in folders}
        claims = Counter(map(_as_compared, [*folders.values(), *wanted.values()]))
        folders |= {name: one for name, one in wanted.items() if claims[_as_compared(one)] == 1}
    return {name: folders.get(name) or _hashed(name) for name in names}
