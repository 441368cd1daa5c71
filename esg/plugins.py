"""All that a user's own component, scheme or product needs.

A plug-in subclasses one of the classes here and registers it under a name, which is then valid in
model, run or book files. `docs/extending.md` has an example of each kind.
"""

from esg.models.component import NoClosedForm, Stepping
from esg.models.economy import INDEX_MODELS, RATE_MODELS
from esg.models.indices.base import IndexModel
from esg.models.parameters import ParameterRange
from esg.models.rates.base import GaussianRates, RateModel
from esg.models.rates.swaps import Swaptions
from esg.options.keywords import public
from esg.scenarios.paths import Paths
from esg.simulation.engine.stepper import STEPPERS, IndexStepper, RateStepper
from esg.simulation.schemes import SCHEMES
from esg.simulation.schemes.heston.base import HestonScheme
from esg.valuation.exercise.product import Exercisable
from esg.valuation.exercise.terms import Exercise
from esg.valuation.product import Control, Hedge, Product
from esg.valuation.products import PRODUCTS

__all__ = [
    "Control",
    "Exercisable",
    "Exercise",
    "GaussianRates",
    "Hedge",
    "HestonScheme",
    "IndexModel",
    "IndexStepper",
    "NoClosedForm",
    "ParameterRange",
    "Paths",
    "Product",
    "RateModel",
    "RateStepper",
    "Stepping",
    "Swaptions",
    "register_index_model",
    "register_product",
    "register_rate_model",
    "register_scheme",
]


@public()
def register_index_model(name: str, model: type[IndexModel], stepper: type[IndexStepper]) -> None:
    """Make `model = name` valid for assets, inflation and exchange rates.

    Args:
        name: What model files call it.
        model: The class of its table, whose fields are its keys.
        stepper: The class that simulates it.
    """
    INDEX_MODELS.register(name)(model)
    STEPPERS[model] = stepper


@public()
def register_rate_model(
    name: str, model: type[RateModel], stepper: type[RateStepper] | None = None
) -> None:
    """Make `model = name` valid for nominal and real rates. A Gaussian model needs no stepper.

    Args:
        name: What model files call it.
        model: The class of its table, whose fields are its keys.
        stepper: The class that simulates it.
    """
    RATE_MODELS.register(name)(model)
    if stepper:
        STEPPERS[model] = stepper


@public()
def register_scheme(name: str, scheme: type[HestonScheme]) -> None:
    """Make `scheme = name` valid in a run file.

    Args:
        name: What run files call it.
        scheme: The class that steps a Heston index.
    """
    SCHEMES.register(name)(scheme)


@public()
def register_product(name: str, product: type[Product]) -> None:
    """Make `type = name` valid in a book file.

    Args:
        name: What book files call it.
        product: The class of its table, whose fields are its keys.
    """
    PRODUCTS.register(name)(product)
