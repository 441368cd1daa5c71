"""The files of the American Academy of Actuaries' generator, as a description.

Each series has a file without a header, with a row for each scenario and a column for each month
from time 0. A fund has monthly accumulation factors after a column of ones. A Treasury yield is in
decimals, and compounded twice a year. A folder may hold any of these files.
"""

from pathlib import Path

from esg.errors import InputError, warn
from esg.formats.described.description import Description
from esg.formats.described.planning import labels_of, plan_described
from esg.formats.described.reader import DescribedScenarios, files_in
from esg.formats.outside import OutsideScenarios, ReadOptions
from esg.formats.tables.series import among
from esg.formats.writing.available import AvailableVariables
from esg.formats.writing.options import ExportOptions
from esg.formats.writing.plan import Asked, ExportPlan
from esg.io.tables.hints import listing

NAME = "academy"
_FUNDS = (
    *("US", "INT", "INTL", "SMALL", "AGGR"),
    *("MONEY", "INTGOV", "ITGVT", "LTCORP", "FIXED", "BALANCED"),
)
_YIELDS = {"3m": 0.25, "6m": 0.5, **{f"{years}y": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}}


def description() -> Description:
    """Return the description of all the files that the generator may write."""
    funds = {f"{fund}_total_return": {"file": f"{fund}.csv", "form": "factor"} for fund in _FUNDS}
    yields = {
        f"spot_{term:g}": {"file": f"UST_{label}.csv", "compounding": "semi-annual"}
        for label, term in _YIELDS.items()
    }
    keys = {"shape": "matrix", "outputs_per_year": 12, "measure": "real-world"}
    return Description.parse({**keys, "variables": funds | yields})


def plan_academy(options: ExportOptions, asked: Asked, available: AvailableVariables) -> ExportPlan:
    """Return the plan of the yields and funds that a set has. `asked` gives assets their files."""
    layout = description().renamed(labels_of(asked))
    present = {
        name: series.entry
        for name, series in layout.series().items()
        if available.has(series.variable)
    }
    if not any(entry.form == "factor" for entry in present.values()):
        warn("no asset is named as a fund; name one, as in --variable equity_total_return=US")
    return plan_described(layout.replace(variables=present), options, available)


def open_academy(path: Path, options: ReadOptions) -> OutsideScenarios:
    """Open those of the generator's files that a folder holds, or one of them."""
    names = files_in(path) if path.is_dir() else [path.name]
    layout = description()
    present = {
        name: entry
        for name, entry in layout.variables.items()
        if among(str(entry.file), names) and not among(str(entry.file), options.ignore)
    }
    if not present:
        files = listing(entry.file for entry in layout.variables.values())
        raise InputError(f"{path}: there is none of the Academy's files ({files})")
    scenarios = DescribedScenarios(path, options, layout.replace(variables=present))
    scenarios.layout = NAME
    if any(entry.form == "factor" for entry in present.values()):
        scenarios.notes.append(
            "the funds are read as a factor for each month; if they accumulate from time 0, "
            'describe them with form = "level"'
        )
    if any(entry.form is None for entry in present.values()):
        scenarios.notes.append(
            "the Treasury yields are read as zero rates, which par yields are only roughly"
        )
    return scenarios
