"""What results and starts share: a frame that knows the run that saved it."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class EarlierRun(Protocol):
    """What a start needs of a `Result`, whose package lies above this one."""

    species: tuple[str, ...]
    summary: Mapping[str, Any]
    diagnostics: dict[str, np.ndarray]

    @property
    def centroids(self) -> np.ndarray: ...

    def frame(self, index: int = -1) -> dict[str, np.ndarray]: ...


class Frame(dict[str, np.ndarray]):
    """The fields at one saved time, which remember their run. A copy is a plain `dict`."""

    def __init__(self, fields: Mapping[str, np.ndarray], run: EarlierRun, index: int) -> None:
        super().__init__(fields)
        self.run = run
        self.index = index

    def __reduce__(self) -> tuple[type, tuple[dict[str, np.ndarray]]]:
        """Without the run, which may be a thousand times as large."""
        return dict, (dict(self),)
