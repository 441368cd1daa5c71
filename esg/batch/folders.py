"""A folder name for each case of a batch that is legal, and distinct, on any system.

A case gets its plain name if no other case would get the same. Failing that, its minus signs are
spelt out, which tells "+100bp" and "100bp" from "-100bp". The last resort is a hash of the name.
"""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

BASE = "base"
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[\d¹²³]")  # Windows keeps these for itself
_MOST_LETTERS = 80
_MOST_BYTES = 240  # file systems allow 255 in a name, and a hash may follow


def folder_names(names: Sequence[str]) -> dict[str, str]:
    """Return the folder of each case by its name. The order of the cases does not matter."""
    folders = {BASE: BASE}
    forms: tuple[Callable[[str], str], ...] = (_plain, _signed)
    for form in forms:
        wanted = {name: form(name) for name in names if name not in folders}
        claims = Counter(map(_as_compared, [*folders.values(), *wanted.values()]))
        for name, folder in wanted.items():
            if claims[_as_compared(folder)] == 1:
                folders[name] = folder
    return {name: folders.get(name) or _hashed(name) for name in names}


def _plain(name: str) -> str:
    """Return a name in lower case, with a hyphen for each run of spaces and punctuation."""
    slug = re.sub(r"[^\w+]+", "-", name.lower()).strip("-")[:_MOST_LETTERS] or "stress"
    slug = slug.encode()[:_MOST_BYTES].decode(errors="ignore")
    return f"{slug}-stress" if _DEVICE.fullmatch(slug) else slug


def _signed(name: str) -> str:
    """Return the plain form of a name, with the word "minus" for the sign of a negative number."""
    return _plain(re.sub(r"(?<!\w)[-−–](?=\s*\d)", " minus ", name))


def _hashed(name: str) -> str:
    return f"{_signed(name)}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _as_compared(folder: str) -> str:
    """Return a folder's name as a file system sees it that ignores case and Unicode's variants."""
    return unicodedata.normalize("NFC", folder).casefold()
