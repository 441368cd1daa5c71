"""The functions that programs and commands call. A command only parses, calls one, and prints.

The names in `__all__` are public, and `docs/api.md` lists them. All else in this package serves the
commands, and may change. Every public function is `guarded`: it never writes over a file it reads.

A module is imported when one of its functions is first used, and it imports within a function what
only that function needs. So `esg curve` does not wait for numba, nor `esg init` for NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from esg.api.fitting import calibrate, estimate
    from esg.api.importing import import_set
    from esg.api.inputs import read_curve, read_model
    from esg.api.jobs import run_batch, run_capital
    from esg.api.sets import export, generate, open_set, simulate
    from esg.api.validation import validate
    from esg.api.valuation import value

__all__ = [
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

_FUNCTIONS_BY_MODULE = {
    "fitting": ("calibrate", "estimate"),
    "importing": ("import_set",),
    "inputs": ("read_curve", "read_model"),
    "jobs": ("run_batch", "run_capital"),
    "sets": ("export", "generate", "open_set", "simulate"),
    "validation": ("validate",),
    "valuation": ("value",),
}


def __getattr__(name: str) -> Any:
    for module, functions in _FUNCTIONS_BY_MODULE.items():
        if name in functions:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
