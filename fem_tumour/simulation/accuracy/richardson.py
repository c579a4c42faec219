"""The true error of the finest track, from its differences to the coarser ones.

An error that goes as C h^q makes the tracks on the widths h0 < h1 < h2 differ by

    d1 = C (h1^q - h0^q)      and      d2 = C (h2^q - h1^q).

Their ratio gives the observed order q, and then d1 gives the error C h0^q. See Roache,
J. Fluids Eng. 116 (1994), on the reporting of grid refinement studies. The tracks
are whole runs, so this includes the error in time, and all that an instability has amplified.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_tumour.mesh.distributed_mesh import Mesh

# An order below this is put down to a third track that is too coarse to tell.
_LOWEST_ORDER = 0.75
# Where a far higher order is possible, it is at least this.
_LOWEST_IF_SMOOTH = 2
# A third track that is further off than this share has lost the pattern, and its error has stopped
# growing. If the second has not, the order is taken to be at least that.
_LOST = 0.2
_LOWEST_IF_LOST = 3


class TrueError(NamedTuple):
    """That of the worst species, relative to its size. It is the same on every rank."""

    error: float
    species: int
    order: float
    place: str


def true_error(
    mesh: Mesh,
    tracks: Sequence[np.ndarray],
    widths: Sequence[float],
    highest_orders: np.ndarray,
    extinct: np.ndarray,
) -> TrueError:
    """Collective.

    Args:
        mesh: The case's own, or a coarser one.
        tracks: The (own cells, species) means of each over that mesh, with the finest first.
        widths: Those of their cells.
        highest_orders: For each species. With two tracks it is the order that is assumed.
        extinct: For each species, the level that errors are compared with once it is lower.
    """
    comm = mesh.comm
    # The squares of a deep nadir would underflow.
    own_peaks = np.max([abs(means).max(axis=0, initial=0) for means in tracks], axis=0)
    peaks = np.maximum(np.max(comm.allgather(own_peaks), axis=0), extinct)
    finest, *coarser = (means / peaks for means in tracks)

    def norms(values: np.ndarray) -> np.ndarray:
        return np.sqrt(comm.allreduce(mesh.volumes[: mesh.owned] @ values**2))

    difference = coarser[0] - finest
    first = norms(difference)
    sizes = np.max([norms(finest), first, norms(np.ones_like(finest)) * extinct / peaks], axis=0)
    orders = np.array(highest_orders, float)
    if len(coarser) > 1:
        second = norms(coarser[1] - coarser[0])
        for i in np.flatnonzero(first):
            lowest = _lowest_order(orders[i], first[i] / sizes[i], second[i] / sizes[i])
            orders[i] = _observed_order(second[i] / first[i], widths, lowest, orders[i])

    errors = first / ((widths[1] / widths[0]) ** orders - 1) / sizes
    worst = int(np.argmax(errors))
    place = _place_of_largest(mesh, abs(difference[:, worst]))
    return TrueError(float(errors[worst]), worst, float(orders[worst]), place)


def _lowest_order(highest: float, first: float, second: float) -> float:
    """`first` and `second` are the relative differences d1 and d2."""
    if highest <= 2 * _LOWEST_IF_SMOOTH:
        return _LOWEST_ORDER
    return _LOWEST_IF_LOST if first < _LOST < second else _LOWEST_IF_SMOOTH


def _observed_order(ratio: float, widths: Sequence[float], lowest: float, highest: float) -> float:
    orders = np.linspace(lowest, highest, 100)
    finest, middle, coarsest = (width**orders for width in widths)
    return float(np.interp(ratio, (coarsest - middle) / (middle - finest), orders))


def _place_of_largest(mesh: Mesh, values: np.ndarray) -> str:
    found = [(values.max(), mesh.describe(int(values.argmax())))] if len(values) else []
    return max(mesh.comm.allreduce(found))[1]
