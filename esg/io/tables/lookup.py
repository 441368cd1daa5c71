"""The rule of every reader: each column is understood, or named to the user.

A reader asks for its columns and then calls `finish`. What is left over is refused if it could be
one that the reader went without, and gets a warning otherwise.
"""

import difflib
import re
from collections.abc import Collection, Sequence

from esg.errors import InputError, unknown, warn
from esg.io.tables.cells import fold
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import bare_name, parts, scales_in, unread, without_unit
from esg.io.tables.table import Table, TableKeys

_SHORT_NAME = 6  # letters; `count`, `floor` and `share` are short
# Words after a name that leave it the same thing.
_SAME_THING = {"rate", "amount", "value", "level", "pp", "pa", "p", "a", "per", "policy", "year"}


class ColumnLookup:
    """A table's columns under our names. With `shared`, the keys may be meant for another file."""

    def __init__(self, table: Table, keys: TableKeys, shared: bool = False) -> None:
        self.table, self._shared = table, shared
        self._mapped: dict[str, Column] = {}
        for ours, theirs in keys.columns.items():
            try:
                self._mapped[ours] = table.column(theirs)
            except InputError as error:
                self._misfit(error)
        self._confirmed = list(self._mapped.values())
        self.rest = [
            column
            for position, column in enumerate(table.columns, 1)
            if column not in self._confirmed and not keys.ignores(column.name, position)
        ]
        self._asked: list[str] = []
        self._open: list[str] = []
        self._hinted: list[str] = []  # names that a column left over gets a warning for resembling
        self._unlike: dict[str, set[str]] = {}

    def _misfit(self, error: InputError) -> None:
        if not self._shared:
            raise error
        warn(f"{error}; {setting('columns')} is not applied to this file")

    def is_mapped(self, *names: str) -> bool:
        return bool(set(map(fold, self._mapped)) & set(map(fold, names)))

    def is_confirmed(self, column: Column) -> bool:
        """Whether the key `columns` says what it is."""
        return column in self._confirmed

    def take(self, *names: str, known: Collection[str] = ()) -> Column | None:
        """The column for `names[0]`, which may go by the other names too.

        `known` are the words in its brackets that the reader acts on, or that change nothing.
        """
        self._asked.append(names[0])
        ours = next((one for one in self._mapped if fold(one) in map(fold, names)), None)
        column = self._mapped.pop(ours) if ours else self.table.find(*names, among=self.rest)
        return column and self.use(column, names[0], known)

    def use(self, column: Column, name: str, known: Collection[str] = ()) -> Column:
        """Take a column that the reader has found by itself."""
        if column in self.rest:
            self.rest.remove(column)
            check_brackets(column, known, setting("columns", {name: self.table.handle(column)}))
        if all(cell == "" for cell in column.cells):
            warn(f"{self.table.place}: the column '{column.name}' is empty")
        return column

    def optional(
        self,
        *names: str,
        known: Collection[str] = (),
        unlike: Collection[str] = (),
        insist: bool = True,
    ) -> Column | None:
        """As `take`, for a column without which the numbers would be others.

        A header that adds only words of `unlike` is another thing: `discount rate` is no discount.
        Without `insist`, a column that only resembles this one gets a warning and not an error.
        """
        if (column := self.take(*names, known=known)) is None:
            (self._open if insist else self._hinted).append(names[0])
            self._unlike[names[0]] = {*unlike, names[0]} if unlike else set()
        return column

    def expect(self, *names: str) -> None:
        """Names that a column left over must not resemble."""
        self._open.extend(names)

    def need(self, *names: str, known: Collection[str] = ()) -> Column:
        if (column := self.take(*names, known=known)) is None:
            raise self.lacks(*names)
        return column

    def matching(self, pattern: str) -> list[tuple[str, Column]]:
        """The columns of a family such as `mix_(.+)`, each with its part of the name."""
        found = []
        for ours in list(self._mapped):
            if match := re.fullmatch(pattern, ours, re.I):
                found.append((match[1], self.use(self._mapped.pop(ours), ours)))
        for column in list(self.rest):
            bare = re.sub(r" ?(\(.*\)|\[.*\]|%)$", "", column.name)
            if match := re.fullmatch(pattern, bare, re.I):
                found.append((match[1], self.use(column, bare.lower().replace(" ", "_"))))
        return found

    def lacks(self, *names: str, wanted: str = "") -> InputError:
        """The error for a missing column. It proposes one only if the header is much like it."""
        place, name = self.table.place, names[0]
        if self.table.header is None:
            return InputError(f"{place}: there is no header; add one that names '{name}'")
        alike = [
            one
            for one in self.rest
            if one.is_numeric() and (_misspells(one, name) or any(_holds(one, n) for n in names))
        ]
        problem = f"{place}: there is no column for {wanted or name}"
        if len(alike) == 1:
            remedy = setting("columns", {name: self.table.handle(alike[0])})
            return InputError(f"{problem}; did you mean '{alike[0].name}'? If so, set {remedy}")
        return InputError(
            f"{problem}; add one, or if it is among {self._listed(alike or self.table.columns)}, "
            f"give its header as in {setting('columns', {name: 'HEADER'})}"
        )

    def finish(
        self, *, misspelt: bool = True, strict: bool = False, other_words: bool = False
    ) -> None:
        """Account for the rest. With `strict`, any column of numbers may be an optional one.

        With `other_words`, the table is one that holds much else, as an extract of policies does.
        A header that starts like a name and goes on to say something else then gets a warning.
        """
        for ours in self._mapped:
            problem = unknown(f"name in {setting('columns')}", ours, dict.fromkeys(self._asked))
            self._misfit(InputError(f"{self.table.place}: {problem}"))
        rest = [one for one in self.rest if one.name or not one.counts_from(0)]  # pandas' index
        for column in rest:
            alike = self._resembled(column, self._open, misspelt)
            refused = [name for name in alike if not (other_words and _goes_on(column, name))]
            if names := refused or (self._open if strict and column.is_numeric() else []):
                raise self.doubt(column, names, guessed=bool(refused))
            if names := alike + self._resembled(column, self._hinted, misspelt):
                warn(str(self.doubt(column, names)))
        if rest:
            warn(
                f"{self.table.place}: these columns are not used: {self._listed(rest, 30)}; name "
                f"one that should be in {setting('columns')}, and the others in {setting('ignore')}"
            )

    def _resembled(self, column: Column, names: Sequence[str], misspelt: bool) -> list[str]:
        """Those of these names that a column may stand for."""
        numeric, said = column.is_numeric(), set(parts(without_unit(column.name)))
        return [
            name
            for name in names
            if (numeric and _holds(column, name)) or (misspelt and _misspells(column, name))
            if not said <= self._unlike.get(name, set())
        ]

    def doubt(self, column: Column, names: Sequence[str], guessed: bool = False) -> InputError:
        """The error for a column that may be one of `names`, with a key for each answer."""
        handle = self.table.handle(column)
        guess = f" (did you mean '{names[0]}'?)" if guessed else ""
        cases = [f"if it is '{name}', set {setting('columns', {name: handle})}" for name in names]
        return InputError(
            f"{self.table.place}: the column {self._listed([column])} is not understood{guess}; "
            f"{'; '.join(cases)}; if not, set {setting('ignore', [handle])}"
        )

    def _listed(self, columns: Sequence[Column], most: int = 12) -> str:
        names = (
            f"'{one.name:.60}'" if one.name else f"{self.table.position(one)} (no header)"
            for one in columns
        )
        return listing(dict.fromkeys(names), most)


def check_brackets(column: Column, known: Collection[str], remedy: str) -> None:
    """Name what a header says in brackets and no reader acts on. Refuse it if it is a scale."""
    if left := unread(column.name, known):
        problem = (
            f"{column.notation.grid.place}: in the header '{column.name:.60}', "
            f"'{' '.join(left)}' is not understood"
        )
        if scales_in(column.name, known):
            raise InputError(
                f"{problem}, and may scale the figures; convert them, or to take them as they "
                f"stand, set {remedy}"
            )
        warn(f"{problem}, so the figures are taken as they stand; to confirm that, set {remedy}")


def _holds(column: Column, name: str) -> bool:
    """`Annual fee` holds `fee`."""
    own = {word.removesuffix("s") for word in parts(column.name)}
    return len(name) > 2 and {word.removesuffix("s") for word in parts(name)} <= own


def _goes_on(column: Column, name: str) -> bool:
    """Whether a header adds to a name what makes it another thing: `fee_waived`, or `county`.

    `Annual fee`, `fee_rate` and `fees` are still the fee.
    """
    words = [word.removesuffix("s") for word in parts(without_unit(column.name))]
    last = parts(name)[-1].removesuffix("s")
    if last in words:
        after = words[words.index(last) + 1 :]
        return any(word not in _SAME_THING and not word.isdecimal() for word in after)
    # One more letter at the end of a short name is more often another word than a slip.
    own = bare_name(column.name)
    return (
        len(name) < _SHORT_NAME and own.startswith(name) and own[len(name) :] not in (name[-1], "s")
    )


def _misspells(column: Column, name: str) -> bool:
    own = bare_name(column.name)
    # A short name is like too many words: `count` is like `amount` and `country`.
    if len(name) < _SHORT_NAME and (own[:1] != name[0] or abs(len(own) - len(name)) > 1):
        return False
    return bool(difflib.get_close_matches(own, [name], 1, 0.7))
