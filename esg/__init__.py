"""esg: economic scenarios for life insurers and pension funds.

docs/api.md lists the public API: the names in `__all__`, `esg.plugins` and `esg.models.prices`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from esg.errors import EsgWarning, InputError
from esg.version import __version__

if TYPE_CHECKING:
    from esg.api import (
        calibrate,
        estimate,
        export,
        generate,
        import_set,
        open_set,
        read_curve,
        read_model,
        run_batch,
        run_capital,
        simulate,
        validate,
        value,
    )
    from esg.batch.comparison import Comparison
    from esg.calibration.history.results import Estimation
    from esg.calibration.results import Calibration
    from esg.capital.one_year.distribution import OneYear
    from esg.capital.result import Capital
    from esg.capital.standard_formula.result import StandardFormula
    from esg.market.curves.curve import Curve
    from esg.models.model import Model
    from esg.scenarios.store.imported_set import ImportedSet
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.validation.results import Validation
    from esg.valuation.results import Result, Valuation

__all__ = [
    "Calibration",
    "Capital",
    "Comparison",
    "Curve",
    "EsgWarning",
    "Estimation",
    "ImportedSet",
    "InputError",
    "Model",
    "OneYear",
    "Result",
    "ScenarioSet",
    "StandardFormula",
    "Validation",
    "Valuation",
    "__version__",
    "calibrate",
    "estimate",
    "export",
    "generate",
    "import_set",
    "open_set",
    "read_curve",
    "read_model",
    "run_batch",
    "run_capital",
    "simulate",
    "validate",
    "value",
]

_MODULE_OF_CLASS = {
    "Calibration": "esg.calibration.results",
    "Capital": "esg.capital.result",
    "Comparison": "esg.batch.comparison",
    "Curve": "esg.market.curves.curve",
    "Estimation": "esg.calibration.history.results",
    "ImportedSet": "esg.scenarios.store.imported_set",
    "Model": "esg.models.model",
    "OneYear": "esg.capital.one_year.distribution",
    "Result": "esg.valuation.results",
    "ScenarioSet": "esg.scenarios.store.scenario_set",
    "StandardFormula": "esg.capital.standard_formula.result",
    "Validation": "esg.validation.results",
    "Valuation": "esg.valuation.results",
}


def __getattr__(name: str) -> Any:
    # On first use, so that `esg --help` need not wait for NumPy and numba.
    if name in __all__:
        return getattr(importlib.import_module(_MODULE_OF_CLASS.get(name, "esg.api")), name)
    raise AttributeError(f"module 'esg' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
