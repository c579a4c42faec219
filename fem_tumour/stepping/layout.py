"""What the entries of the state y stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI


@dataclass(frozen=True)
class Component:
    """One unknown of the equations, such as a species.

    Attributes:
        name: For messages.
        unit: The value that counts as 1, in tolerances that are absolute.
        is_differential: Whether its entry of the diagonal matrix M is 1. Otherwise that is 0.
        is_signed: Whether it may be negative.
    """

    name: str
    unit: float = 1.0
    is_differential: bool = True
    is_signed: bool = False


@dataclass(frozen=True)
class Block:
    """Components that have their values at the same places: fields on cells, or plain numbers.

    Attributes:
        components: The columns. Those of one row lie side by side in y.
        rows: The places that this rank holds.
        measure: The size of all places on all ranks. A component's mass over this is its mean.
    """

    components: tuple[Component, ...]
    rows: int
    measure: float = 1.0


class Layout:
    """The state is one flat array on each rank, which holds its blocks one after another.

    Attributes:
        components: Those of all blocks, in order. Lists "for each component" follow it.
        size: The length of the state on this rank.
        global_size: That on all ranks together.
    """

    def __init__(self, blocks: Sequence[Block], comm: MPI.Comm) -> None:
        """Collective."""
        self.blocks = tuple(blocks)
        self.comm = comm
        self.components = [component for block in blocks for component in block.components]
        self.names = [component.name for component in self.components]
        self.units = [component.unit for component in self.components]
        self.measures = [block.measure for block in blocks for _ in block.components]
        self.size = sum(block.rows * len(block.components) for block in blocks)
        self.global_size: int = comm.allreduce(self.size)

    @property
    def is_differential(self) -> bool:
        """Whether M is the identity, as explicit methods need."""
        return all(component.is_differential for component in self.components)

    def steady_entries(self) -> np.ndarray:
        """For each entry of a state, whether its M is 0."""
        return self.spread([not component.is_differential for component in self.components])

    def spans(self) -> Iterator[tuple[slice, slice]]:
        """For each block, where it lies in the state, and where among the components."""
        entry = component = 0
        for block in self.blocks:
            width = len(block.components)
            length = block.rows * width
            yield slice(entry, entry + length), slice(component, component + width)
            entry += length
            component += width

    def columns(self, state: np.ndarray) -> list[np.ndarray]:
        """A view of each component's values on this rank."""
        views = []
        for entries, components in self.spans():
            width = components.stop - components.start
            views += [state[entries][offset::width] for offset in range(width)]
        return views

    def spread(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        """A state that holds each component's one value at all its places."""
        parts = [
            np.tile(values[components], block.rows)
            for block, (_, components) in zip(self.blocks, self.spans())
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def maxima(self, state: np.ndarray) -> np.ndarray:
        """Collective. The largest value of each component, and at least 0."""
        own = [column.max(initial=0) for column in self.columns(state)]
        return np.max(self.comm.allgather(own), axis=0)

    def counts(self, chosen: np.ndarray) -> np.ndarray:
        """Collective. How many entries of each component are true."""
        return self.comm.allreduce(np.array([column.sum() for column in self.columns(chosen)]))
