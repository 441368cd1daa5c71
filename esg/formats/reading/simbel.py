"""Scenarios in SimBEL's folder."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from esg.errors import InputError
from esg.formats.layouts import simbel
from esg.formats.layouts.head import Line, Style, lines_of
from esg.formats.layouts.names import Variable
from esg.formats.reading.rows import Rows, faults
from esg.formats.reading.scenarios import OutsideScenarios
from esg.numerics.arrays import Array

_STYLE = Style(";", ",")


class _File:
    """A header of years or terms, and a row for each scenario."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind, lines = path, kind, lines_of(path)
        top = next(lines, Line(1, ""))
        header = _STYLE.cells(top.text)
        filled = [at for at, cell in enumerate(header) if cell]
        self.rows, self.top = Rows(path, _STYLE, header, filled), top
        self.columns = np.array([_STYLE.number(header[at]) for at in filled], float)
        if not filled or not (np.diff(self.columns, prepend=-1e-9) > 0).all():
            raise self.rows.error(top, "the header must be rising years, with ; between them")
        self.count, self.last = 0, top
        for line in lines:
            self.count, self.last = self.count + 1, line

    def read(self, first: int, size: int) -> Iterator[Array]:
        """[column, scenario], for `first` scenarios if any, and then `size` at a time."""
        lines = lines_of(self.path, self.top.number)
        for count in itertools.chain([first] * bool(first), itertools.repeat(size)):
            if not (some := list(itertools.islice(lines, count))):
                return
            values = self.rows.parse(some)[0]
            wrong, wanted = faults(values, self.kind)
            for row, column in np.argwhere(wrong.T)[:1]:
                raise self.rows.bad_cell(some[row], self.rows.numeric[column], wanted)
            yield values


class SimbelFolder(OutsideScenarios):
    """Rows have no numbers, so a file with too few cannot be matched to the deflator's."""

    layout = "simbel"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.files = [folder / simbel.LINKS]
        links = self._links()
        self._deflator = self._open(simbel.DEFLATOR, self._only(links, simbel.DEFLATOR))
        if not self._deflator.count:
            raise self._deflator.rows.error(self._deflator.top, "no rows follow the header")
        self.times = self._deflator.columns
        self._indices = {"deflator": self._deflator}
        self._recognise(self._deflator.path.name, Variable("deflator"))
        for name, file, kind in links:
            if kind not in simbel.FOLDERS:
                self.unrecognised.append(file)
            elif kind not in (simbel.DEFLATOR, simbel.CURVE):
                # We list an asset by its name. SimBEL's ind_action_G says less than its file's.
                self._add_index(Path(file).stem if name.startswith("ind_") else name, file, kind)
        self._curves: list[_File] = []
        self._add_curves(self._only(links, simbel.CURVE))
        self._add_derived()
        others = sorted(set(folder.glob("Simulation_*/*.csv")) - set(self.files))
        self.unrecognised += [path.relative_to(folder).as_posix() for path in others]

    def _links(self) -> list[tuple[str, str, str]]:
        links = []
        for line in itertools.islice(lines_of(self.files[0]), 1, None):
            cells = _STYLE.cells(line.text)
            if len(cells) < 3:
                raise InputError(
                    f"{self.files[0]}, line {line.number}: give a name, a file and a type, with ; "
                    "between them"
                )
            links.append((cells[0], cells[1], cells[2]))
        return links

    def _only(self, links: list[tuple[str, str, str]], kind: str) -> str:
        files = [file for _, file, its in links if its == kind]
        if len(files) != 1:
            raise InputError(f"{self.files[0]}: it must list one file of the type {kind}")
        return files[0]

    def _open(self, kind: str, name: str) -> _File:
        self.files.append(self.path / simbel.FOLDERS[kind] / name)
        return _File(self.files[-1], simbel.KINDS.get(kind, "spot"))

    def _is_short(self, file: _File) -> bool:
        deflator = self._deflator
        if file.count > deflator.count:
            raise deflator.rows.error(
                deflator.last,
                f"it ends after {deflator.count:,} scenarios, and {file.path.name} has "
                f"{file.count:,}; rows are missing",
            )
        return file.count < deflator.count

    def _shortfall(self, file: _File) -> str:
        return (
            f"{file.path.name} ends at line {file.last.number} after {file.count:,} scenarios, and "
            f"the deflator has {self._deflator.count:,}"
        )

    def _add_index(self, name: str, file_name: str, kind: str) -> None:
        file = self._open(kind, file_name)
        variable = Variable(file.kind, name if kind != simbel.INFLATION else "")
        if not np.array_equal(file.columns, self.times):
            raise file.rows.error(file.top, "its dates are not those of the deflator")
        if variable.name in self._indices:
            raise InputError(f"{self.files[0]}: {name} is listed twice")
        if self._is_short(file):
            self.notes.append(f"{self._shortfall(file)}, so it is left out")
        else:
            self._indices[variable.name] = file
            self._recognise(file_name, variable)

    def _add_curves(self, first: str) -> None:
        """As far as the years go on with a row for each scenario. Time 0 needs only one row."""
        today = self._open(simbel.CURVE, first)
        if not today.count or not today.columns[0]:
            raise today.rows.error(today.top, "it needs terms above 0, and rates below them")
        self._curves, stop = [today], ""
        for year in range(1, len(self.times)):
            name = simbel.curve_file(first, year)
            if name == first or self.times[year] != year or not today.path.with_name(name).exists():
                stop = stop or f"there is no curve for year {self.times[year]:g}"
                break
            file = self._open(simbel.CURVE, name)
            if not np.array_equal(file.columns, today.columns):
                raise file.rows.error(file.top, f"its terms are not those of {first}")
            if self._is_short(file) or stop:
                stop = stop or self._shortfall(file)
            else:
                self._curves.append(file)
        if stop:
            self.notes.append(f"{stop}, so curves are read up to year {len(self._curves) - 1} only")
        self._terms = [Variable("spot", term=term) for term in today.columns.tolist()]
        for variable in self._terms:
            self._recognise(f"{first}, term {variable.term:g}", variable)

    def _width(self) -> int:
        return len(self._indices) * len(self.times) + len(self._curves) * len(self._terms)

    def _read(self, first: int, size: int) -> Iterator[dict[str, Array]]:
        indices = {name: file.read(first, size) for name, file in self._indices.items()}
        curves = [file.read(first, size) for file in self._curves]
        if self._is_short(self._curves[0]):
            curves[0] = itertools.repeat(next(self._curves[0].read(0, 1)))
        for found in zip(*indices.values(), strict=True):
            shape = (len(self._terms), found[0].shape[1])
            rates = np.stack([np.broadcast_to(next(curve), shape) for curve in curves], axis=1)
            values = dict(zip(indices, found, strict=True))
            yield values | {one.name: rates[i] for i, one in enumerate(self._terms)}
