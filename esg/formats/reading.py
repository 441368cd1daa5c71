"""Former names."""  # SHIM

from esg.formats.catalogue import open_outside  # noqa: F401
from esg.formats.outside import Block, OutsideScenarios  # noqa: F401
