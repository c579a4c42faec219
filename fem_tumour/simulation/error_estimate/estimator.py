"""What the verdict on the resolution needs of any way to estimate a run's true error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics.verdict import RESOLVED_LIMIT
from fem_tumour.simulation.timeline import Stop


class Estimate(NamedTuple):
    """How far a frame is from the solution of the equations. It is the same on every rank."""

    error: float
    """The largest, over the species, of ‖run - true‖₂ / ‖true‖₂."""
    species: str
    """The one that has this error."""
    place: str
    """Where its error is largest, as `Mesh.describe` words it."""
    cells: int
    """The most cells that have been in use since the last frame."""
    is_mostly_in_time: bool = False
    """Whether the steps, and not the cells, have made most of the error."""


class Estimator:
    """Follows a run without changing it. Every method is collective. This one knows nothing.

    Attributes:
        limit: The largest error of a resolved frame.
        remedy: A sentence on what to set, for a run that passes the limit.
        why_unknown: A clause on why `estimate` gives None, if the user can do something about it.
    """

    limit = RESOLVED_LIMIT
    remedy = "Set solver.accuracy, such as 0.01, and the run chooses its own cells and steps."
    why_unknown: str | None = None

    def after_step(self) -> None:
        """The stepper has accepted a step."""

    @contextmanager
    def across_jump(self, stop: Stop) -> Iterator[None]:
        """The body restarts the stepper, in the state after the stop's events."""
        yield

    def estimate(self) -> Estimate | None:
        """That of the frame at the stepper's time, or None where it cannot be told."""
        return None

    def for_checkpoint(self) -> np.ndarray | None:
        """The columns, over the own cells, from which `resume` can go on."""
        return None

    def resume(self, columns: np.ndarray) -> None:
        """Go on from a checkpoint. It is not called if that has no such columns."""

    def close(self) -> None:
        """Free what the garbage collector cannot free on all ranks at once."""
