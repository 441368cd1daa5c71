"""What each step of a case last did, so that a rerun can tell what is still good."""

import json
from pathlib import Path
from typing import Any

from esg.io.files import sha256, write_note


class CaseState:
    """For each finished step, a digest of its inputs, its files and its result."""

    FILE = "_state.json"

    def __init__(self, folder: Path) -> None:
        self.folder, self.file = folder, folder / self.FILE
        try:
            self.steps = dict(json.loads(self.file.read_bytes()))
        except (OSError, ValueError, TypeError):  # the steps are then simply done again
            self.steps = {}

    def result(self, step: str, digest: str) -> Any:
        """None unless the step was done on these inputs and its files are as it left them."""
        try:
            entry = self.steps[step]
            same = entry["digest"] == digest and all(
                sha256(self.folder / name) == known for name, known in entry["files"].items()
            )
            return entry["result"] if same else None
        except (OSError, KeyError, TypeError, AttributeError):
            return None

    def record(self, step: str, digest: str, files: dict[str, str], result: Any) -> None:
        self.steps[step] = {"digest": digest, "files": files, "result": result}
        self._save()

    def forget(self, step: str) -> None:
        if self.steps.pop(step, None) is not None:
            self._save()

    def _save(self) -> None:
        write_note(self.file, json.dumps(self.steps))
