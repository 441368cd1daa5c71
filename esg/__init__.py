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

__all__ = [
    "EsgWarning",
    "InputError",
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


def __getattr__(name: str) -> Any:
    # On first use, so that `esg --help` need not wait for NumPy and numba.
    if name in __all__:
        return getattr(importlib.import_module("esg.api"), name)
    raise AttributeError(f"module 'esg' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
