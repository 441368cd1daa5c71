"""The built-in products, by their `type` in a book file."""

from esg.registry import Registry
from esg.valuation.product import Product

PRODUCTS: Registry[type[Product]] = Registry(
    "product type",
    {
        "profit-sharing": f"{__name__}.profit_sharing:ProfitSharing",
        "unit-linked": f"{__name__}.unit_linked:UnitLinked",
        "indexed-benefit": f"{__name__}.indexed_benefit:IndexedBenefit",
        "european": f"{__name__}.options:European",
        "bermudan": f"{__name__}.bermudan:Bermudan",
        "asian": f"{__name__}.options:Asian",
        "double-no-touch": f"{__name__}.options:DoubleNoTouch",
        "swaption": f"{__name__}.swaption:Swaption",
        "with-profits": "esg.valuation.with_profits.product:WithProfits",
        "variable-annuity": "esg.valuation.annuities.product:VariableAnnuity",
        "annuity-option": "esg.valuation.annuities.option:AnnuityOption",
        "cash-flows": f"{__name__}.fixed:CashFlows",
        "bond": f"{__name__}.fixed:Bond",
        "holding": f"{__name__}.fixed:AssetHolding",
        "swap": f"{__name__}.linear:Swap",
        "fx-forward": f"{__name__}.linear:FxForward",
    },
    newer=("bermudan", "variable-annuity", "annuity-option", "swap", "fx-forward"),
)
