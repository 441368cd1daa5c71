"""What SimBEL's folder of scenarios holds.

    noms_liens.csv               the list of files: a name, a file, a type and a number
    Simulation_Indices/          a file for each equity, property and price index
    Simulation_Deflateurs/       the deflator
    Simulation_CourbeDesTaux/    a file for each year's curve of annually compounded zero rates

Each data file has a header of years, or for a curve of terms, and a row for each scenario. The rows
have no numbers. Cells are separated by semicolons, and have decimal commas. There is one currency.
"""

import itertools
from pathlib import Path
from typing import NamedTuple

from esg.errors import InputError
from esg.formats.text import Style, lines_of

NAME = "simbel"
STYLE = Style(separator=";", decimal=",", newline="\r\n")
LINKS = "noms_liens.csv"
LINKS_HEADER = ("Fichier", "Nom", "Type", "num_index")
MAX_LINKS = 6  # SimBEL reads no more rows of the list

# The types of file, as the list spells them.
EQUITY = "Action"
PROPERTY = "Immo"
INFLATION = "Inflation"
DEFLATOR = "deflateur"
CURVE = "yield_curve"

CURVE_TERMS = (1 / 12, 0.25, 0.5, 0.75, *range(1, 31), 40, 50)  # in years


class FileType(NamedTuple):
    """Where the files of one type lie, and what they hold."""

    folder: str
    kind: str  # of our variable
    stems: tuple[str, ...]  # the names that we give the first files of the type


FILE_TYPES = {
    EQUITY: FileType("Simulation_Indices", "return_index", ("ActionsGlobales", "ActionsAutres")),
    PROPERTY: FileType("Simulation_Indices", "return_index", ("Immobilier",)),
    INFLATION: FileType("Simulation_Indices", "cpi", ("Inflation",)),
    DEFLATOR: FileType("Simulation_Deflateurs", "deflator", ("Deflateur",)),
    CURVE: FileType("Simulation_CourbeDesTaux", "spot", ("Courbe_Taux_dans_0_an_esg",)),
}


class Link(NamedTuple):
    """A row of the list of files."""

    name: str
    file: str
    file_type: str
    number: str = ""  # of an asset among those of its type, from 1

    @property
    def path(self) -> str:
        """The file's path within the folder."""
        return f"{FILE_TYPES[self.file_type].folder}/{self.file}"

    def of_year(self, year: int) -> "Link":
        """Return the link to a later year's curve. Only that of year 0 is listed."""
        return self._replace(file=self.file.replace("dans_0_an", f"dans_{year}_an"))


def read_links(path: Path) -> list[Link]:
    """Return the rows of the list of files, below its header."""
    links = []
    for line in itertools.islice(lines_of(path), 1, None):
        cells = STYLE.cells(line.text)
        if len(cells) < 3:
            raise InputError(
                f"{path}, line {line.number}: give a name, a file and a type, with ; between them"
            )
        links.append(Link(name=cells[0], file=cells[1], file_type=cells[2]))
    return links


def is_folder_or_list(path: Path) -> bool:
    """Return whether a path is SimBEL's list of files, or a folder with that or its deflator."""
    parts = (LINKS, FILE_TYPES[DEFLATOR].folder)
    return path.name == LINKS or any((path / part).exists() for part in parts)
