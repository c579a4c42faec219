"""The size that each value's error in a step is compared with, from error_floors.c."""

from pathlib import Path

import numpy as np

from fem_tumour.native.library import Library
from fem_tumour.stepping.layout import Layout

_HERE = Path(__file__).parent


class ErrorFloors:
    """What is added to each value, to give the size that its error is compared with.

    Attributes:
        floors: Those of the last call of `find`, in the layout of a state.
        extremes: Three rows over the components, on this rank: minus the least factor by which a
            followed value has changed, the greatest, and whether one fell through the depth.
    """

    def __init__(self, layout: Layout, patience: int = 0) -> None:
        """Collective.

        Args:
            layout: That of a state.
            patience: For so many steps after a value could not be followed, it still is not.
        """
        self.library = Library(
            "error_floors",
            layout.comm,
            interface=_HERE / "error_floors.h",
            sources=[_HERE / "scarcity.h", _HERE / "error_floors.c"],
        )
        self.floors = np.empty(layout.size)
        self.extremes = np.zeros((3, len(layout.components)))
        self._waits, self._next_waits = np.full((2, layout.size), patience, np.uint8)
        self._blocks = []
        for block, (entries, components) in zip(layout.blocks, layout.spans()):
            negated_least, greatest, lost = self.extremes[:, components]
            struct = self.library.struct(
                "FloorBlock",
                rows=block.rows,
                components=len(block.components),
                patience=patience,
                waits=self._waits[entries],
                next_waits=self._next_waits[entries],
                floors=self.floors[entries],
                negated_least=negated_least,
                greatest=greatest,
                lost=lost,
            )
            self._blocks.append((struct, entries, components))

    def find(self, limits: np.ndarray, old: np.ndarray, new: np.ndarray) -> None:
        """For a step from the state `old` to `new`, with the limits of `Scarcity.limits`."""
        doubles = self.library.doubles
        for struct, entries, components in self._blocks:
            self.library.functions.find_floors(
                struct, doubles(limits[components]), doubles(old[entries]), doubles(new[entries])
            )

    def accept(self) -> None:
        """The step of the last call of `find` has been taken."""
        self._waits[:] = self._next_waits

    def admit(self, chosen: np.ndarray) -> None:
        """Let the chosen values be followed at once, as after a jump."""
        self._waits[chosen] = 0
