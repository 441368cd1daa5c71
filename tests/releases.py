"""Sets as earlier releases made them. `test_pinned.py` holds this to their stored numbers."""

from contextlib import contextmanager
from unittest import mock

from esg.scenarios import source
from esg.scenarios.corrections.outdated import OUTDATED
from esg.scenarios.store import manifest


@contextmanager
def corrections_of(version):
    """Within this, sets get the corrections and the number of that format version."""
    with (
        mock.patch.dict(source.CORRECTIONS, OUTDATED[version]),
        mock.patch.object(manifest, "FORMAT_VERSION", version),
    ):
        yield
