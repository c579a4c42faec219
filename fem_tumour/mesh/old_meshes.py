"""Frees the meshes that nothing uses any more.

A solver and its callbacks refer to each other, so a mesh lives until Python's collector has a full
round, which may be long. Each mesh holds up to 20 communicators, and MPICH has 2,048 in all.
"""

import gc

from fem_tumour.mesh.distributed_mesh import Mesh

# A round takes some hundredths of a second. It is due after so many meshes, or so many cells.
_MESHES = 25
_CELLS = 500_000

_cells_since_round: list[int] = []


def make_room_for(mesh: Mesh) -> None:
    """Not collective. Call it for each mesh that a run is to work on."""
    if len(_cells_since_round) >= _MESHES or sum(_cells_since_round) >= _CELLS:
        _cells_since_round.clear()
        gc.collect()
    _cells_since_round.append(mesh.index_map.size_global)
