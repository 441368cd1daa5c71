"""What each step of a batch's case last did, so that a rerun can tell what is still good.

The record is a JSON file in the case's folder. It is only a cache: if it is lost or damaged, the
steps are done again.
"""

import json
from pathlib import Path
from typing import Any

from esg.io.files import sha256, write_note


class CaseState:
    """For each finished step, a digest of its inputs, the hashes of its files, and its result."""

    FILE = "_state.json"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file = folder / self.FILE
        try:
            self._steps = dict(json.loads(self._file.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._steps = {}

    def result(self, step: str, digest: str) -> Any:
        """Return a step's result, or None if its inputs or its files have changed since then."""
        try:
            entry = self._steps[step]
            if entry["digest"] != digest:
                return None
            for name, recorded_hash in entry["files"].items():
                if sha256(self._folder / name) != recorded_hash:
                    return None
            return entry["result"]
        except (OSError, KeyError, TypeError, AttributeError):  # a file is gone, or it is damaged
            return None

    def record(self, step: str, digest: str, files: dict[str, str], result: Any) -> None:
        """Note a finished step. `files` has the SHA-256 of each, by its path within the folder."""
        self._steps[step] = {"digest": digest, "files": files, "result": result}
        self._save()

    def forget(self, step: str) -> None:
        """Drop the record of a step that is about to be done again."""
        if self._steps.pop(step, None) is not None:
            self._save()

    def _save(self) -> None:
        write_note(self._file, json.dumps(self._steps))
