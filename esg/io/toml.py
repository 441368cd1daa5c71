"""Reading a TOML file as people type it, with errors that name the line and the cure.

`tomllib` does the parsing. Before it runs, this module evens out line ends, replaces the spaces and
minus signs that come with text pasted from a report, and refuses what would parse but mislead: a
Windows path in double quotes, whose backslashes TOML takes for escapes. It also limits the size and
the depth of a file, so that no input makes the parser hang.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

from esg.errors import InputError, warn, within
from esg.io.files import decode, is_legacy, read_bytes

# These limits are far above what a real file needs.
MAX_TOML_BYTES = 16 * 2**20
MAX_DEPTH = 32  # of tables and lists; the parser's time grows with its square
_MAX_INTEGER_BITS = 1000  # an integer of over 1,024 bits would overflow a float

BACKSLASH_HINT = (
    "a backslash in double quotes is an escape in TOML; write the path with / or in single quotes"
)
# A string, a comment or a character past ASCII. A string needs no end, so nothing is scanned twice.
_TOKEN = re.compile(
    r"""(?s:\"\"\"(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']++|'(?!''))*+'{0,5})"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#.*|[^\x00-\x7f]"""
)
_LINE_END = re.compile(r"(?<!\r)\r++\n|\r")
_END_OF_FILE = "\x1a"  # old Windows programs append it
_PATH_KEY = re.compile(r"\b(?:file|model|run|book|out)\s*=\s*\Z")
_PATH_KEY_REACH = 80  # characters before a string in which its key is looked for
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_DEPTH}}}")
# Typeset spaces and minus signs → the plain ones that are meant.
_PASTED = dict.fromkeys("\u00a0\u2007\u2009\u202f\u200b\ufeff", " ") | dict.fromkeys("−–", "-")
# A common slip in a line that does not parse, and its cure. The first that matches is given.
_SLIPS = (
    (r'"[^"]*\\', BACKSLASH_HINT),
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"\d ?(%|bps?\b)", "write a decimal without a unit, 0.025 for 2.5%"),
    (r"= *-?\d+,\d|(?<![\d.])0,\d", "write decimals with a point"),
    (r"(?<![\w\"'])\.\d", "write a 0 before the decimal point"),
    (r"= *(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"= *(?!true|false)[A-Za-z]", 'put text in quotes (")'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables and keys of a TOML file."""
    text = read_toml_text(path)
    try:
        tables = tomllib.loads(text)
        _check_size(tables)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: nested too deep, or a number too long") from None
    return tables


def read_toml_text(path: Path) -> str:
    """Return the text of a TOML file, ready for a parser. Strings change only in line ends."""
    data = read_bytes(path, MAX_TOML_BYTES)
    with within(path):
        text = _LINE_END.sub("\n", decode(data))
        # A string or a comment is one token, so only characters outside them are replaced.
        text = _TOKEN.sub(lambda token: _PASTED.get(token[0], token[0]), text)
        text = text.rstrip(_END_OF_FILE)
        if is_legacy(data):
            _warn_of_code_page(path, text)
        _check_escapes(text)
        _check_dotted_keys(text)
    return text


def _warn_of_code_page(path: Path, text: str) -> None:
    """Warn of the first text, other than a comment, that depends on the code page assumed."""
    for token in _TOKEN.findall(text):
        if not token.isascii() and not token.startswith("#"):
            warn(f"{path} is read as Windows-1252; if {token:.40} is wrong, save it as UTF-8")
            return


def _check_escapes(text: str) -> None:
    """Refuse a backslash that TOML would take for an escape, in the value of a usual path key.

    `Origin.place` catches those of all other keys, but cannot name the line.
    """
    if "\\" not in text:
        return
    for token in _TOKEN.finditer(text):
        string, start = token[0], token.start()
        # A doubled backslash and a code point such as \u00e9 are meant as escapes.
        has_escape = re.search(r"\\(?!u[0-9a-fA-F]{4})", string.replace("\\\\", ""))
        if not (has_escape and string.startswith('"')):
            continue
        if _PATH_KEY.search(text, max(start - _PATH_KEY_REACH, 0), start):
            raise InputError(f"line {_line_number(text, start)}: {BACKSLASH_HINT}")


def _check_dotted_keys(text: str) -> None:
    """Refuse a key such as a.b.c… that nests too deep, before the parser spends time on it."""
    without_strings = _TOKEN.sub(lambda token: "\n" * token[0].count("\n"), text)
    if long_key := _LONG_KEY.search(without_strings):
        line = _line_number(without_strings, long_key.start())
        raise InputError(f"line {line}: a key has over {MAX_DEPTH} dotted parts; correct it")


def _line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _check_size(value: Any, depth: int = 0) -> None:
    """Raise ValueError, as the parser does, for a value nested too deep or an integer too long."""
    if depth > MAX_DEPTH or (isinstance(value, int) and value.bit_length() > _MAX_INTEGER_BITS):
        raise ValueError
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        for item in items:
            _check_size(item, depth + 1)


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return what to add to the parser's message: the line at fault, and a cure if one is known."""
    lines = text.rstrip().split("\n")
    # Before Python 3.14, the parser gives the line's number in its message alone.
    if numbered := re.search(r"at line (\d+)", str(error)):
        line = lines[: int(numbered[1])][-1]
    elif "\\" in lines[-1]:  # a path that ends in a backslash leaves its string open to the end
        line = lines[-1]
    else:
        return ""
    line = line.partition("#")[0].strip()[:1000]
    for pattern, cure in _SLIPS:
        if re.search(pattern, line):
            return f"; in `{line:.80}`, {cure}"
    return f"; correct `{line:.80}`" if line else ""
