"""Finding a table's columns by name, so that each is either understood or named to the user.

A reader asks a `ColumnLookup` for its columns, and then calls `finish`. A column that is left over
is refused if it could be an optional one that the reader went without, since a misspelt `fee` would
otherwise give a silently wrong value. Any other column that is left over gets a warning.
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
# The least ratio of `difflib` for a misspelling. It is a judgement: a lower one refuses unrelated
# columns, and a higher one lets a slip pass with only a warning.
_LEAST_LIKENESS = 0.7
# Words after a name that leave it the same thing.
_SAME_THING = {"rate", "amount", "value", "level", "pp", "pa", "p", "a", "per", "policy", "year"}


class ColumnLookup:
    """A table's columns under the reader's names, with a record of those that are still unclaimed.

    The user's key `columns` maps the reader's names to headers, and `ignore` sets columns aside.
    With `shared`, those keys serve several files, so one that does not fit gets only a warning.
    """

    def __init__(self, table: Table, keys: TableKeys, shared: bool = False) -> None:
        self.table = table
        self._shared = shared
        self._mapped: dict[str, Column] = {}  # by the key `columns`, and not yet asked for
        for name, header in keys.columns.items():
            try:
                self._mapped[name] = table.column(header)
            except InputError as error:
                self._report_unfit_key(error)
        self._confirmed = list(self._mapped.values())
        self.unclaimed = [
            column
            for position, column in enumerate(table.columns, 1)
            if column not in self._confirmed and not keys.ignores(column.name, position)
        ]
        self._asked: list[str] = []
        # The optional columns that are absent, by what happens to a column that resembles one.
        self._refuse_if_like: list[str] = []
        self._warn_if_like: list[str] = []
        self._other_things: dict[str, set[str]] = {}  # words of headers that only resemble a name

    def _report_unfit_key(self, error: InputError) -> None:
        if not self._shared:
            raise error
        warn(f"{error}; {setting('columns')} is not applied to this file")

    def is_mapped(self, *names: str) -> bool:
        """Return whether the key `columns` gives a column, not yet taken, for one of the names."""
        return self.mapped(*names) is not None

    def mapped(self, *names: str) -> Column | None:
        """Return the column, not yet taken, that the key `columns` gives for one of the names."""
        wanted = set(map(fold, names))
        return next((column for name, column in self._mapped.items() if fold(name) in wanted), None)

    def is_mapped_like(self, name: str) -> bool:
        """Return whether `columns` gives a column, not yet taken, for a name with this one in it.

        For `price` that may be `clean_price`, and for `charge` it may be `charge_1`.
        """
        return any(fold(name) in fold(mapped) for mapped in self._mapped)

    def is_confirmed(self, column: Column) -> bool:
        """Return whether the user has said what a column is, in the key `columns`."""
        return column in self._confirmed

    def take(self, *names: str, known: Collection[str] = ()) -> Column | None:
        """Claim and return the column for `names[0]`, which may go by the other names too.

        `known` are the words in its brackets that the reader acts on, or that change nothing.
        The result is None if there is no such column.
        """
        self._asked.append(names[0])
        mapped_name = next((name for name in self._mapped if fold(name) in map(fold, names)), None)
        if mapped_name:
            column: Column | None = self._mapped.pop(mapped_name)
        else:
            column = self.table.find(*names, among=self.unclaimed)
        return column and self.use(column, names[0], known)

    def use(self, column: Column, name: str, known: Collection[str] = ()) -> Column:
        """Claim and return a column that the reader has found by itself, as the one for `name`."""
        if column in self.unclaimed:
            self.unclaimed.remove(column)
            check_brackets(column, known, setting("columns", {name: self.table.handle(column)}))
        if all(cell == "" for cell in column.cells):
            warn(f"{self.table.place}: the column '{column.name}' is empty")
        return column

    def need(self, *names: str, known: Collection[str] = ()) -> Column:
        """Claim and return the column that goes by one of these names, or refuse the table."""
        column = self.take(*names, known=known)
        if column is None:
            raise self.lacks(*names)
        return column

    def optional(
        self,
        *names: str,
        known: Collection[str] = (),
        unlike: Collection[str] = (),
        insist: bool = True,
    ) -> Column | None:
        """Claim and return a column that may be absent, but would change the results if present.

        If it is absent, `finish` refuses a column that resembles it, or without `insist` warns of
        one. A header that adds only words of `unlike` is another thing: `discount rate` is no
        discount.
        """
        column = self.take(*names, known=known)
        if column is None:
            watched = self._refuse_if_like if insist else self._warn_if_like
            watched.append(names[0])
            self._other_things[names[0]] = {*unlike, names[0]} if unlike else set()
        return column

    def expect(self, *names: str) -> None:
        """Make `finish` refuse any unclaimed column that resembles one of these names."""
        self._refuse_if_like.extend(names)

    def matching(self, pattern: str) -> list[tuple[str, Column]]:
        """Claim the columns of a family such as `mix_(.+)`, and return each with its group 1."""
        family = []
        for name in list(self._mapped):
            if match := re.fullmatch(pattern, name, re.I):
                family.append((match[1], self.use(self._mapped.pop(name), name)))
        for column in list(self.unclaimed):
            name = re.sub(r" ?(\(.*\)|\[.*\]|%)$", "", column.name)
            if match := re.fullmatch(pattern, name, re.I):
                family.append((match[1], self.use(column, name.lower().replace(" ", "_"))))
        return family

    def lacks(self, *names: str, wanted: str = "") -> InputError:
        """Return the error for a missing column, which proposes a header only if much like it."""
        place, name = self.table.place, names[0]
        if self.table.header is None:
            return InputError(f"{place}: there is no header; add one that names '{name}'")
        alike = [
            column
            for column in self.unclaimed
            if column.is_numeric()
            and (_misspells(column, name) or any(_contains(column, other) for other in names))
        ]
        problem = f"{place}: there is no column for {wanted or name}"
        if len(alike) == 1:
            hint = setting("columns", {name: self.table.handle(alike[0])})
            return InputError(f"{problem}; did you mean '{alike[0].name}'? If so, set {hint}")
        return InputError(
            f"{problem}; add one, or if it is among {self._listed(alike or self.table.columns)}, "
            f"give its header as in {setting('columns', {name: 'HEADER'})}"
        )

    def finish(
        self, *, misspelt: bool = True, strict: bool = False, other_words: bool = False
    ) -> None:
        """Refuse or warn of each column that is still unclaimed, and each unused name in `columns`.

        With `misspelt`, a header resembles a name also if it is spelt much like it. With `strict`,
        any column of numbers may be an absent optional one. With `other_words`, the table holds
        much else, as an extract of policies does, so a header that starts like a name and goes on
        to say something else gets only a warning.
        """
        for name in self._mapped:
            problem = unknown(f"name in {setting('columns')}", name, dict.fromkeys(self._asked))
            self._report_unfit_key(InputError(f"{self.table.place}: {problem}"))
        unused = [column for column in self.unclaimed if not column.is_row_index()]
        for column in unused:
            alike = self._resembled(column, self._refuse_if_like, misspelt)
            likely = [name for name in alike if not (other_words and _goes_on(column, name))]
            if likely:
                raise self.doubt(column, likely, guessed=True)
            if strict and self._refuse_if_like and column.is_numeric():
                raise self.doubt(column, self._refuse_if_like)
            if possible := alike + self._resembled(column, self._warn_if_like, misspelt):
                warn(str(self.doubt(column, possible)))
        if unused:
            warn(
                f"{self.table.place}: these columns are not used: {self._listed(unused, 30)}; name "
                f"one that should be in {setting('columns')}, and the others in {setting('ignore')}"
            )

    def _resembled(self, column: Column, names: Sequence[str], misspelt: bool) -> list[str]:
        """Return those of the names that a column may stand for, the likest first."""
        is_numeric = column.is_numeric()
        header_words = set(parts(without_unit(column.name)))
        alike = [
            name
            for name in names
            if (is_numeric and _contains(column, name)) or (misspelt and _misspells(column, name))
            if not header_words <= self._other_things.get(name, set())
        ]
        header = bare_name(column.name)
        return sorted(alike, key=lambda name: -difflib.SequenceMatcher(a=header, b=name).ratio())

    def doubt(self, column: Column, names: Sequence[str], guessed: bool = False) -> InputError:
        """Return the error for a column that may be one of `names`, with a key for each answer."""
        handle = self.table.handle(column)
        guess = f" (did you mean '{names[0]}'?)" if guessed else ""
        cases = [f"if it is '{name}', set {setting('columns', {name: handle})}" for name in names]
        return InputError(
            f"{self.table.place}: the column {self._listed([column])} is not understood{guess}; "
            f"{'; '.join(cases)}; if not, set {setting('ignore', [handle])}"
        )

    def _listed(self, columns: Sequence[Column], most: int = 12) -> str:
        names = (
            f"'{column.name:.60}'" if column.name else f"{self.table.position(column)} (no header)"
            for column in columns
        )
        return listing(dict.fromkeys(names), most)


def check_brackets(column: Column, known: Collection[str], hint: str) -> None:
    """Warn of words in a header's brackets that no reader acts on, and refuse a scale there.

    `known` are the words that the reader does act on, and `hint` is the key that confirms the rest.
    """
    unread_words = unread(column.name, known)
    if not unread_words:
        return
    problem = (
        f"{column.file}: in the header '{column.name:.60}', "
        f"'{' '.join(unread_words)}' is not understood"
    )
    if scales_in(column.name, known):
        raise InputError(
            f"{problem}, and may scale the figures; convert them, or to take them as they "
            f"stand, set {hint}"
        )
    warn(f"{problem}, so the figures are taken as they stand; to confirm that, set {hint}")


def _singular_words(label: str) -> list[str]:
    return [word.removesuffix("s") for word in parts(label)]


def _contains(column: Column, name: str) -> bool:
    """Return whether a header has all the words of a name, as `Annual fees` has `fee`."""
    return len(name) > 2 and set(_singular_words(name)) <= set(_singular_words(column.name))


def _goes_on(column: Column, name: str) -> bool:
    """Return whether a header adds to a name what makes it another thing: `fee_waived`, `county`.

    `Annual fee`, `fee_rate` and `fees` are still the fee.
    """
    header_words = _singular_words(without_unit(column.name))
    last_word = _singular_words(name)[-1]
    if last_word in header_words:
        added = header_words[header_words.index(last_word) + 1 :]
        return any(word not in _SAME_THING and not word.isdecimal() for word in added)
    # One more letter at the end of a short name is more often another word than a slip.
    header = bare_name(column.name)
    is_slip = header[len(name) :] in (name[-1], "s")
    return len(name) < _SHORT_NAME and header.startswith(name) and not is_slip


def _misspells(column: Column, name: str) -> bool:
    """Return whether a header may be a name with a slip of the keyboard."""
    header = bare_name(column.name)
    # A short name is like too many words: `count` is like `amount` and `country`.
    if len(name) < _SHORT_NAME and (header[:1] != name[0] or abs(len(header) - len(name)) > 1):
        return False
    return bool(difflib.get_close_matches(header, [name], n=1, cutoff=_LEAST_LIKENESS))
