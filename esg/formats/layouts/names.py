"""Each layout's labels, from a variable to its label and back."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from esg.scenarios.variables import Variable

# Each is since the date before.
RETURNS = ("return", "cash_return", "cpi_return", "fx_return", "credit_return")
# Indices that a file may start at 100 instead.
FROM_ONE = ("return_index", "home_index", "cash", "cpi", "credit_total_return")
OF_ASSET = ("total_return", "return_index", "return", "dividend_yield", "home_index")
OF_RATING = ("zcb", "spot", "spread", "total_return", "return")


_FIELDS = {
    "{economy}": r"(?P<economy>[^.]+)",
    "{subject}": r"(?P<subject>.+)",
    "{rating}": r"(?P<rating>.+)",
    "{term}": r"(?P<term>\d+(?:\.\d+)?)",
    "{any}": r"[^.]+",
    ", ": r"\s*[,;]\s*",
    "ESG.": r"(?:ESG\.)?",
}
_JOINED_RATINGS = re.compile(r"[A-C]+[1-3+-]?(_[A-D]+[1-3+-]?)+", re.I)  # as CCC/C is written


class Names:
    """Pairs of a kind and a label. The first of a kind is written, and all are read, in order."""

    def __init__(self, *forms: tuple[str, str], capitals: bool = False) -> None:
        self.forms, self.capitals = forms, capitals

    def preferring(self, *forms: tuple[str, str]) -> "Names":
        return Names(*forms, *self.forms, capitals=self.capitals)

    def label(self, variable: Variable, economy: str = "") -> str:
        written = dict(reversed(self.forms))
        if variable.kind not in written:
            variable = Variable("column", OURS.label(variable), economy=variable.economy)
        return written[variable.kind].format(
            economy=variable.economy or economy,
            subject=self.spelt(variable.subject),
            rating=variable.subject.replace("/", "_") if self.capitals else variable.subject,
            term=f"{variable.term:g}",
        )

    def spelt(self, subject: str) -> str:
        return subject.upper().replace("/", "_") if self.capitals else subject

    def read(
        self, label: str, assets: Collection[str] = (), currencies: Collection[str] = ()
    ) -> Variable | None:
        """What the label stands for. The name of one of `assets` wins over a fixed word.

        In our own names, a currency is three capitals or one of `currencies`.
        """
        known = {self.spelt(asset).casefold(): asset for asset in assets}
        readings = list(self._readings(label, "|".join(["[A-Z]{3}", *map(re.escape, currencies)])))
        for one in readings:
            asset = one.subject if one.subject in assets else known.get(one.subject.casefold())
            if one.is_asset and asset:
                return replace(one, subject=asset)
        # Any word at all could be an asset's price under our own names.
        return next((one for one in readings if one.kind != "price" or self is not OURS), None)

    def _readings(self, label: str, currency: str) -> Iterator[Variable]:
        for kind, form in self.forms:
            parts = re.split(r"(\{\w+\}|, |^ESG\.)", form)
            pattern = "".join(_FIELDS.get(part, re.escape(part)) for part in parts)
            if self is OURS and kind != "column" and not Variable(kind).is_asset:
                pattern = f"(?:(?P<economy>{currency})_)?{pattern}"
            if not (found := re.fullmatch(pattern, label, 0 if self is OURS else re.I)):
                continue
            fields = found.groupdict("")
            subject, economy = fields.get("subject", ""), fields.get("economy", "")
            subject, term = subject.lower() if self.capitals else subject, fields.get("term", 0)
            if rating := fields.get("rating"):
                if float(term):  # else it is an asset with a name such as credit_fund
                    slashed = self.capitals and _JOINED_RATINGS.fullmatch(rating)
                    rating = rating.replace("_", "/") if slashed else rating
                    yield Variable(kind, rating, float(term), economy)
            elif kind != "column":
                yield Variable(kind, subject, float(term), economy)
            elif self is not OURS and (own := OURS.read(subject)):
                yield replace(own, economy=economy)


_PLAIN = ("deflator", "cash", "cash_return", "cash_yield", "short_rate", "real_short_rate", "fx")
OURS = Names(
    ("price", "{subject}"),
    *((kind, kind) for kind in (*_PLAIN, "fx_return", "cpi", "cpi_return")),
    *((kind, kind + "_{term}") for kind in ("zcb", "spot", "real_zcb", "real_spot", "swap")),
    *((f"credit_{kind}", "credit_{rating}_" + kind + "_{term}") for kind in OF_RATING),
    *((kind, "{subject}_" + kind) for kind in OF_ASSET),
    ("column", "{subject}"),
)

# CLASS/MEASURE/OS_TERM. The economy has a column of its own.
PROPHET = Names(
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
    capitals=True,
)
FAC = PROPHET.preferring(
    ("swap", "FIXED/PAR_YLD_PC/{term}"),
    ("cpi", "INFLN/INFLN_IDX/0"),
    ("cash", "CASH/RET_IDX/0"),
    ("credit_total_return", "CREDIT_{rating}/RET_IDX/{term}"),
)

_ECONOMY, _ASSET = "ESG.Economies.{economy}.", "ESG.Assets.EquityAssets.{subject}."
_CURVE = _ECONOMY + "NominalYieldCurves.NominalYieldCurve."
_ANY_CURVE, _ANY_ASSET = _ECONOMY + "NominalYieldCurves.{any}.", "ESG.Assets.{any}.{subject}."
MOODYS = Names(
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
MOODYS_VENDOR = MOODYS.preferring(
    ("cpi", _ECONOMY + "InflationRates.Inflation.Index"),
    ("short_rate", _CURVE + "ShortRate"),
    ("short_rate", _ANY_CURVE + "ShortRate"),
    ("real_short_rate", _ECONOMY + "RealYieldCurve.ShortRate"),
)


def scale_of(label: str) -> float:
    """A Prophet measure that ends in _PC is in percent."""
    return 100.0 if label.split("/")[1].endswith("_PC") else 1.0
