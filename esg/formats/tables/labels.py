"""A vendor's labels for our variables, written and read by one list of patterns.

A pattern is a label with fields in braces: `{economy}`, `{subject}` (an asset or a column),
`{rating}` and `{term}`. In a pattern that is only read, `{any}` stands for any one word. Reading
ignores letter case, and allows for the ways in which real files differ.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from esg.scenarios.variables import TERM_PATTERN, Variable, parse_variable, reading_as_asset

# The regular expression for each piece of a pattern that is not read literally.
_PIECES = {
    "{economy}": r"(?P<economy>[^.]+)",
    "{subject}": r"(?P<subject>.+)",
    "{rating}": r"(?P<rating>.+)",
    "{term}": TERM_PATTERN,
    "{any}": r"[^.]+",
    ", ": r"\s*[,;]\s*",
    "ESG.": r"(?:ESG\.)?",
}
_PIECE = re.compile(r"(\{\w+\}|, |^ESG\.)")
# A rating such as CCC/C, as it is written where a slash separates the keys.
_JOINED_RATINGS = re.compile(r"[A-C]+[1-3+-]?(_[A-D]+[1-3+-]?)+", re.IGNORECASE)


@dataclass(frozen=True)
class Labels:
    """Pairs of a variable's kind and a pattern. The first of a kind is written, and all are read.

    The pattern of the kind "column" takes, under our own name, what has no pattern of its own.
    """

    patterns: tuple[tuple[str, str], ...]
    capitals: bool = False  # whether names are written in capitals, and without slashes

    def preferring(self, *patterns: tuple[str, str]) -> "Labels":
        """Return labels that write these patterns instead, and still read the others."""
        return replace(self, patterns=(*patterns, *self.patterns))

    def label(self, variable: Variable, home: str = "") -> str:
        """Return a variable's label, where `home` is the label of the home economy."""
        written = dict(reversed(self.patterns))
        if variable.kind not in written:
            local_name = replace(variable, economy="").name
            variable = Variable("column", local_name, economy=variable.economy)
        return written[variable.kind].format(
            economy=variable.economy or home,
            subject=self.spelt(variable.subject),
            rating=variable.subject.replace("/", "_") if self.capitals else variable.subject,
            term=f"{variable.term:g}",
        )

    def spelt(self, subject: str) -> str:
        """Return the name of an asset or a column as these labels write it."""
        return subject.upper().replace("/", "_") if self.capitals else subject

    def read(self, label: str, assets: Collection[str] = ()) -> Variable | None:
        """Return the variable that a label stands for, or None.

        A reading as one of `assets` comes first, since an asset may be named like a fixed word.
        """
        readings = list(self._readings(label))
        return reading_as_asset(readings, assets, self.spelt) or next(iter(readings), None)

    def _readings(self, label: str) -> Iterator[Variable]:
        """Yield the variable of each pattern that fits a label, in the order of the patterns."""
        for kind, pattern in self.patterns:
            pieces = (_PIECES.get(piece, re.escape(piece)) for piece in _PIECE.split(pattern))
            match = re.fullmatch("".join(pieces), label, re.IGNORECASE)
            variable = self._variable(kind, match.groupdict("")) if match else None
            if variable:
                yield variable

    def _variable(self, kind: str, fields: dict[str, str]) -> Variable | None:
        """Return the variable of a kind with a label's fields, or None if there can be none."""
        economy, term = fields.get("economy", ""), float(fields.get("term", 0))
        if rating := fields.get("rating"):
            if not term:  # then it is an asset with a name such as credit_fund
                return None
            if self.capitals and _JOINED_RATINGS.fullmatch(rating):
                rating = rating.replace("_", "/")
            return Variable(kind, rating, term, economy)
        subject = fields.get("subject", "")
        if self.capitals:
            subject = subject.lower()
        if kind != "column":
            return Variable(kind, subject, term, economy)
        by_our_name = parse_variable(subject)
        return replace(by_our_name, economy=economy) if by_our_name else None
