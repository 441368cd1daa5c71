"""Reads scenarios from SimBEL's folder, whose files `folder.py` describes.

The deflator's file sets the dates and the number of scenarios. Rows have no numbers, so a file with
fewer rows cannot be matched to it. Such a file is left out, with a note.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from typing_extensions import override

from esg.errors import InputError, unknown
from esg.formats.outside import OutsideScenarios, ReadOptions, variables_named
from esg.formats.rows import RowParser, batches, impossible_values
from esg.formats.simbel.folder import (
    CURVE,
    DEFLATOR,
    FILE_TYPES,
    INFLATION,
    LINKS,
    NAME,
    STYLE,
    Link,
    read_links,
)
from esg.formats.text import Line, lines_of
from esg.formats.units import excess
from esg.formats.writing.folder import refuse_interrupted
from esg.numerics.arrays import Array
from esg.scenarios.variables import Variable


class _DataFile:
    """A file with a header of years or terms, and a row for each scenario."""

    def __init__(self, path: Path, is_curve: bool) -> None:
        self.path = path
        self._is_curve = is_curve
        lines = lines_of(path)
        self._header_line = next(lines, Line(1, ""))
        header = STYLE.cells(self._header_line.text)
        filled = [column for column, cell in enumerate(header) if cell]
        self.parser = RowParser(path, STYLE, header, filled)
        self.years = np.array([STYLE.number(header[column]) for column in filled], float)
        # Starting just below 0 lets the first year be 0, and none be negative.
        if not filled or not (np.diff(self.years, prepend=-1e-9) > 0).all():
            raise self.header_error("the header must be rising years, with ; between them")
        self.scenarios = 0
        self.last_line = self._header_line
        for line in lines:
            self.scenarios += 1
            self.last_line = line

    def header_error(self, problem: str) -> InputError:
        """Return the error for a problem, placed at the header's line."""
        return self.parser.error(self._header_line, problem)

    def read(self, size: int) -> Iterator[Array]:
        """Yield [column, scenario] for `size` scenarios at a time."""
        for lines in batches(lines_of(self.path, self._header_line.number), size):
            values = self.parser.parse(lines).numbers
            wrong, wanted = impossible_values(values, is_zero_rate=self._is_curve)
            if wrong.any():
                row, column = np.argwhere(wrong.T)[0]
                raise self.parser.bad_cell(lines[row], self.parser.numeric[column], wanted)
            yield values


class SimbelFolder(OutsideScenarios):
    """The scenarios in a folder, which is given by its own path or by that of its list."""

    layout = NAME

    def __init__(self, path: Path, options: ReadOptions) -> None:
        if options.economy or options.outputs_per_year or options.columns or options.currencies:
            raise InputError("the layout simbel has no currencies, steps or key columns to set")
        options.refuse("the layout simbel", "discount_factors", "rate_unit")
        folder = path.parent if path.name == LINKS else path
        super().__init__(folder)
        refuse_interrupted(folder)
        self._list = folder / LINKS
        self.files = [self._list]
        links = [link for link in read_links(self._list) if link.file not in options.ignore]
        self._named = self._users_variables(links, options)

        self._deflator = self._open(self._only_link(links, DEFLATOR))
        if not self._deflator.scenarios:
            raise self._deflator.header_error("no rows follow the header")
        self.times = self._deflator.years
        deflator = Variable("deflator")
        self._indices = {deflator.name: self._deflator}
        self._recognise(self._deflator.path.name, deflator)

        for link in links:
            if link.file_type not in FILE_TYPES:
                self.unrecognised.append(link.file)
            elif link.file_type not in (DEFLATOR, CURVE):
                self._add_index(link)

        first_curve = self._only_link(links, CURVE)
        self._curves = self._open_curves(first_curve)
        self._spots = [Variable("spot", term=term) for term in self._curves[0].years.tolist()]
        for spot in self._spots:
            self._recognise(f"{first_curve.file}, term {spot.term:g}", spot)

        self._add_derived()
        unread = sorted(set(folder.glob("Simulation_*/*.csv")) - set(self.files))
        self.unrecognised += [file.relative_to(folder).as_posix() for file in unread]
        self.unrecognised = [name for name in self.unrecognised if name not in options.ignore]

    def _users_variables(self, links: list[Link], options: ReadOptions) -> dict[Link, Variable]:
        """Return the variable that the user gave an index, which is named by its file."""
        indices = {link.file: link for link in links if link.file_type not in (DEFLATOR, CURVE)}
        named = {}
        for name, variable in variables_named(options.variables).items():
            label = options.variables[name]
            link = indices.get(label) or indices.get(f"{label}.csv")
            if link is None:
                raise InputError(f"{self._list}: {unknown('index', label, indices)}")
            named[link] = variable
        return named

    def _only_link(self, links: list[Link], file_type: str) -> Link:
        of_type = [link for link in links if link.file_type == file_type]
        if len(of_type) != 1:
            raise InputError(f"{self._list}: it must list one file of the type {file_type}")
        return of_type[0]

    def _open(self, link: Link) -> _DataFile:
        path = self.path / FILE_TYPES[link.file_type].folder / link.file
        self.files.append(path)
        return _DataFile(path, is_curve=link.file_type == CURVE)

    def _shortfall(self, file: _DataFile) -> str | None:
        """Return a note if a file has fewer scenarios than the deflator. More is an error."""
        deflator = self._deflator
        if file.scenarios > deflator.scenarios:
            raise deflator.parser.error(
                deflator.last_line,
                f"it ends after {deflator.scenarios:,} scenarios, and {file.path.name} has "
                f"{file.scenarios:,}; rows are missing",
            )
        if file.scenarios == deflator.scenarios:
            return None
        return (
            f"{file.path.name} ends at line {file.last_line.number} after {file.scenarios:,} "
            f"scenarios, and the deflator has {deflator.scenarios:,}"
        )

    def _add_index(self, link: Link) -> None:
        """Recognise the file of an asset or of the price index, unless it is too short."""
        # We list an asset by its name. SimBEL's own ind_action_G says less than its file's name.
        name = Path(link.file).stem if link.name.startswith("ind_") else link.name
        file = self._open(link)
        subject = "" if link.file_type == INFLATION else name
        variable = Variable(FILE_TYPES[link.file_type].kind, subject)
        variable = self._named.get(link, variable)
        if not np.array_equal(file.years, self.times):
            raise file.header_error("its dates are not those of the deflator")
        if variable.name in self._indices:
            raise InputError(f"{self._list}: {name} is listed twice")
        if shortfall := self._shortfall(file):
            self.notes.append(f"{shortfall}, so it is left out")
        else:
            self._indices[variable.name] = file
            self._recognise(link.file, variable)

    def _open_curves(self, first: Link) -> list[_DataFile]:
        """Return each year's curve, up to the first that is missing or short of scenarios.

        Today's curve is the same in all scenarios, so it needs only one row. The files after a
        short one are still opened, so that their faults are reported.
        """
        today = self._open(first)
        if not today.scenarios or not today.years[0]:
            raise today.header_error("it needs terms above 0, and rates below them")
        if excess(Variable("spot"), next(today.read(1))) > 1:
            raise today.header_error("its rates seem to be in percent, and SimBEL's are decimals")
        curves = [today]
        reason_to_stop = None
        for year in range(1, len(self.times)):
            link = first.of_year(year)
            is_yearly = link != first and self.times[year] == year
            if not is_yearly or not today.path.with_name(link.file).exists():
                missing = f"there is no curve for year {self.times[year]:g}"
                reason_to_stop = reason_to_stop or missing
                break
            file = self._open(link)
            if not np.array_equal(file.years, today.years):
                raise file.header_error(f"its terms are not those of {first.file}")
            shortfall = self._shortfall(file)
            reason_to_stop = reason_to_stop or shortfall
            if not reason_to_stop:
                curves.append(file)
        if reason_to_stop:
            last_year = len(curves) - 1
            self.notes.append(f"{reason_to_stop}, so curves are read up to year {last_year} only")
        return curves

    @override
    def _cells_per_scenario(self) -> int:
        return len(self._indices) * len(self.times) + len(self._curves) * len(self._spots)

    @override
    def _read(self, size: int) -> Iterator[dict[str, Array]]:
        index_streams = [file.read(size) for file in self._indices.values()]
        curve_streams = [file.read(size) for file in self._curves]
        today = self._curves[0]
        if self._shortfall(today):  # its first row stands for all scenarios
            curve_streams[0] = itertools.repeat(next(today.read(1)))
        for indices in zip(*index_streams, strict=True):
            shape = (len(self._spots), indices[0].shape[1])
            curves = [np.broadcast_to(next(stream), shape) for stream in curve_streams]
            rates = np.stack(curves, axis=1)  # [term, year, scenario]
            values = dict(zip(self._indices, indices, strict=True))
            yield values | {spot.name: rates[i] for i, spot in enumerate(self._spots)}
