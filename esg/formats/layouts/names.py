"""Former names."""  # SHIM

from esg.scenarios.variables import Variable  # noqa: F401
