"""What each layout of one table is: its key columns, its labels and its default variables.

The reader, the writer and templates all work from these declarations. A long table has a row for
each scenario and date, and a column for each variable. A wide one has a row for each scenario and
variable, and a column for each date.

    csv, xlsx   long   scenario,time,deflator,zcb_10,…
    moodys      long   Trial,Timestep,ESG.Economies.EUR.Deflator,…
    prophet     wide   SIMULATION,ECONOMY,CLASS,MEASURE,OS_TERM,202512,202612,…
    fac         wide   the same after a column `!6`, which counts the keys

Moody's-style files are also read, and filled as templates, in a wide form with a column
`Parameter` of labels and a column for each step.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from esg.formats.tables.labels import Labels


@dataclass(frozen=True)
class TableLayout:
    """The declaration of one layout."""

    name: str
    keys: Mapping[str, str]  # the header of each key column, by its role
    labels: Labels | None = None  # None for our own names; the set's columns are then the default
    row_marker: str = ""  # what each row has in the key column "marker"
    # The kinds of variable that are written by default for each asset, and for each economy
    # after its bond prices and zero rates.
    asset_kinds: tuple[str, ...] = ("total_return", "return")
    economy_kinds: tuple[str, ...] = ()

    @property
    def has_classes(self) -> bool:
        """Whether it is wide, with each label split over the columns CLASS, MEASURE and OS_TERM."""
        return "class" in self.keys


CSV = TableLayout("csv", keys={"scenario": "scenario", "time": "time"})
XLSX = replace(CSV, name="xlsx")

# Prophet's labels are CLASS/MEASURE/OS_TERM. The economy has a column of its own.
_PROPHET_PATTERNS = (
    ("deflator", "VALN/DEF/0"),
    ("zcb", "ZCB/PRICE/{term}"),
    ("spot", "ZCB/SPOT_RATE_PC/{term}"),
    ("real_zcb", "ILZCB/PRICE/{term}"),
    ("real_spot", "ILZCB/SPOT_RATE_PC/{term}"),
    ("swap", "SWAP/PAR_RATE_PC/{term}"),
    ("cpi", "INFLN/INF_IX/0"),
    ("cpi_return", "INFLN/INF_PC/0"),
    ("cash", "CASH/RET_IX/0"),
    ("cash_return", "CASH/RET_PC/0"),
    ("cash_yield", "CASH/RNY_PC/0"),
    ("fx", "FX/RATE/0"),
    ("fx_return", "FX/CHANGE_PC/0"),
    ("credit_zcb", "CREDIT_{rating}/PRICE/{term}"),
    ("credit_spot", "CREDIT_{rating}/SPOT_RATE_PC/{term}"),
    ("credit_spread", "CREDIT_{rating}/SPREAD_PC/{term}"),
    ("credit_total_return", "CREDIT_{rating}/RET_IX/{term}"),
    ("credit_return", "CREDIT_{rating}/RET_PC/{term}"),
    ("column", "OTHER/{subject}/0"),
    ("price", "{subject}/PRICE_IX/0"),
    ("total_return", "{subject}/RET_IX/0"),
    ("return_index", "{subject}/RET_IDX/0"),
    ("return", "{subject}/RET_PC/0"),
    ("dividend_yield", "{subject}/RNY_PC/0"),
)
PROPHET_LABELS = Labels(_PROPHET_PATTERNS, capitals=True)
FAC_LABELS = PROPHET_LABELS.preferring(
    ("swap", "FIXED/PAR_YLD_PC/{term}"),
    ("cpi", "INFLN/INFLN_IDX/0"),
    ("cash", "CASH/RET_IDX/0"),
    ("credit_total_return", "CREDIT_{rating}/RET_IDX/{term}"),
)
PROPHET = TableLayout(
    "prophet",
    keys={
        "scenario": "SIMULATION",
        "economy": "ECONOMY",
        "class": "CLASS",
        "measure": "MEASURE",
        "term": "OS_TERM",
    },
    labels=PROPHET_LABELS,
)
FAC = TableLayout(
    "fac",
    keys={"marker": "!6", **PROPHET.keys},
    labels=FAC_LABELS,
    row_marker="*",
    asset_kinds=("return_index", "return", "dividend_yield"),
    economy_kinds=("swap", "cash", "cash_yield"),
)

MOODYS_PREFIX = "ESG."
_ECONOMY = "ESG.Economies.{economy}."
_ASSET = "ESG.Assets.EquityAssets.{subject}."
_ANY_ASSET = "ESG.Assets.{any}.{subject}."
_CURVE = _ECONOMY + "NominalYieldCurves.NominalYieldCurve."
_ANY_CURVE = _ECONOMY + "NominalYieldCurves.{any}."
_MOODYS_PATTERNS = (
    ("deflator", _ECONOMY + "Deflator"),
    ("zcb", _ECONOMY + "NominalZCBP(Govt, {term}, 3)"),
    ("spot", _ECONOMY + "NominalSpotRate(Govt, {term}, 3)"),
    ("real_zcb", _ECONOMY + "RealZCBP(Govt, {term}, 3)"),
    ("real_spot", _ECONOMY + "RealSpotRate(Govt, {term}, 3)"),
    ("swap", _ECONOMY + "NominalSwapRate({term})"),
    ("credit_zcb", _ECONOMY + "NominalZCBP({rating}, {term}, 3)"),
    ("credit_spot", _ECONOMY + "NominalSpotRate({rating}, {term}, 3)"),
    ("cpi", _ECONOMY + "InflationIndex"),
    ("cpi_return", _ECONOMY + "InflationRate"),
    ("cash", _CURVE + "CashTotalReturnIndex"),
    ("cash_return", _CURVE + "CashTotalReturn"),
    ("fx", _ECONOMY + "ExchangeRate.NominalValue"),
    ("price", _ASSET + "PriceIndex"),
    ("total_return", _ASSET + "TotalReturnIndex"),
    ("return_index", _ASSET + "TotalReturnIndex"),
    ("return", _ASSET + "TotalReturn"),
    ("dividend_yield", _ASSET + "DividendYield"),
    ("column", _ECONOMY + "{subject}"),
    # These are only read.
    ("dividend_yield", _ASSET + "DividendYield.Value"),
    ("total_return", _ANY_ASSET + "TotalReturnIndex"),
    ("return", _ANY_ASSET + "TotalReturn"),
    ("spot", _ANY_CURVE + "SpotRate(Govt, {term}, 3)"),
    ("credit_spot", _ANY_CURVE + "SpotRate({rating}, {term}, 3)"),
    ("cash", _ANY_CURVE + "CashTotalReturnIndex"),
)
MOODYS_LABELS = Labels(_MOODYS_PATTERNS)
MOODYS_VENDOR_LABELS = MOODYS_LABELS.preferring(
    ("cpi", _ECONOMY + "InflationRates.Inflation.Index"),
    ("short_rate", _CURVE + "ShortRate"),
    ("short_rate", _ANY_CURVE + "ShortRate"),
    ("real_short_rate", _ECONOMY + "RealYieldCurve.ShortRate"),
)
MOODYS = TableLayout("moodys", keys={"scenario": "Trial", "step": "Timestep"}, labels=MOODYS_LABELS)
# With the option vendor_names, which follows the vendor's own files more closely.
MOODYS_VENDOR = replace(
    MOODYS,
    labels=MOODYS_VENDOR_LABELS,
    asset_kinds=FAC.asset_kinds,
    economy_kinds=("cash", "short_rate"),
)

TABLE_LAYOUTS = {layout.name: layout for layout in (CSV, XLSX, MOODYS, PROPHET, FAC)}
# A file of one layout is accepted where the user names the other of its pair.
INTERCHANGEABLE = ({PROPHET.name, FAC.name}, {CSV.name, MOODYS.name})


def prophet_scale(label: str) -> float:
    """Return 100 for a Prophet label whose measure ends in _PC, for percent, and else 1."""
    measure = label.split("/")[1]
    return 100.0 if measure.endswith("_PC") else 1.0


def moodys_economy(label: str) -> str:
    """Return the economy that a Moody's-style label stands under, known variable or not, or ""."""
    match = re.match(r"(?:ESG\.)?Economies\.([^.]+)\.", label, re.IGNORECASE)
    return match[1] if match else ""


def column_in_label(label: str, economy: str) -> str:
    """Return what is left of a label without any layout's wrapping for the kind "column"."""
    name = label.removeprefix(_ECONOMY.format(economy=economy))
    return name.removeprefix("OTHER/").removesuffix("/0")
