"""The trials of a fit, on disk. A fit is deterministic, so it resumes by replaying them.

Each process appends to a file of its own. A line that a kill has cut short is passed over.
"""

import json
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np

from fem_tumour.studies.fit.trial import Trial

TRIALS = "trials"


class Journal:
    """Of one `level`, which counts how often the cells have been halved."""

    def __init__(self, out: Path, level: int) -> None:
        self._folder = out / TRIALS
        self._prefix = f"level{level}-"
        self._own_file = self._folder / f"{self._prefix}{uuid.uuid4().hex}.jsonl"

    def read(self) -> dict[bytes, Trial]:
        """By the bytes of their points."""
        trials = {}
        for file in self._folder.glob(f"{self._prefix}*.jsonl"):
            for line in file.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    point, deviance, residual, jacobian = json.loads(line)
                    trial = Trial(np.array(point), deviance, np.array(residual), np.array(jacobian))
                    trials[trial.point.tobytes()] = trial
        return trials

    def add(self, trial: Trial) -> None:
        parts = [trial.point, trial.deviance, trial.residual, trial.jacobian]
        with self._own_file.open("a") as file:
            file.write(json.dumps([np.asarray(part).tolist() for part in parts]) + "\n")


def journal_files(out: Path) -> list[Path]:
    return list((out / TRIALS).glob("level*-*.jsonl"))
