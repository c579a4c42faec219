"""`Fit`: the folder of a finished fit, read back."""

from __future__ import annotations

import os
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.results.files import read_json
from fem_tumour.results.result import Result, load_result

FORMAT = 1
DOCUMENT = "fit.json"
OBSERVATIONS = "observations.npz"
BEST = "best"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` gives. Nothing here is collective.

    Attributes:
        folder: The output folder.
        summary: The content of fit.json.
    """

    folder: Path
    summary: dict[str, Any]

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """For each parameter, its `value`, `interval`, `identifiable`, `verdict` and `profile`."""
        return self.summary["parameters"]

    @property
    def values(self) -> dict[str, float]:
        """The best value of each parameter."""
        return {name: entry["value"] for name, entry in self.parameters.items()}

    @cached_property
    def best(self) -> Result:
        """The run with those values."""
        return load_result(self.folder / BEST)

    @cached_property
    def observations(self) -> dict[str, np.ndarray]:
        """`series`, `t`, `x`, `y`, `z`, `measured`, `fitted` and `residual` of each measurement."""
        path = self.folder / OBSERVATIONS
        try:
            with np.load(path) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is missing or damaged. Fit again with --resume.") from None

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.values.items())
        return f"<Fit to {self.summary['observations']} measurements: {values}>"

    def __str__(self) -> str:
        lines = []
        for name, entry in self.parameters.items():
            value = f"{entry['value']:.5g} {entry['unit'] or ''}".strip()
            interval = interval_text(entry["interval"])
            lines.append(f"{name} = {value} (95 %: {interval}), {entry['verdict']}")
        return "\n".join(lines)


def interval_text(interval: list[float | None]) -> str:
    if interval == [None, None]:
        return "open at both ends"
    return " to ".join("open" if end is None else f"{end:.5g}" for end in interval)


def holds_fit(folder: str | os.PathLike[str]) -> bool:
    return Path(os.path.expanduser(folder), DOCUMENT).is_file()


def load_fit(folder: str | os.PathLike[str]) -> Fit:
    path = Path(os.path.expanduser(folder)).absolute()
    summary = read_json(path / DOCUMENT, FORMAT)
    if summary.get("status") != "finished":
        raise InputError(
            f"{folder} holds a fit that has not finished: its status is {summary.get('status')}. "
            "Wait for it, or go on with `fem-tumour fit --resume`."
        )
    return Fit(path, summary)
