"""The public functions. The commands are thin shells around them."""

from esg.api.batches import run_batch
from esg.api.calibration import calibrate
from esg.api.capital import run_capital
from esg.api.estimation import estimate
from esg.api.exports import export
from esg.api.inputs import read_curve, read_model
from esg.api.sets import generate, open_set, simulate
from esg.api.validation import validate
from esg.api.valuation import value
from esg.io.files import guarded

__all__ = [
    "calibrate",
    "estimate",
    "export",
    "generate",
    "open_set",
    "read_curve",
    "read_model",
    "run_batch",
    "run_capital",
    "simulate",
    "validate",
    "value",
]

# No public function may write over a file that it reads.
for _name in __all__:
    globals()[_name] = guarded(globals()[_name])
    globals()[_name].__module__ = __name__  # where pickle finds it
