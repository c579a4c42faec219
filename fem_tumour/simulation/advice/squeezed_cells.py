"""Warnings about squeezed cells on which the scheme is inaccurate, or its solver slow."""

from collections.abc import Iterator

import numpy as np

from fem_tumour.discretisation.aspect_ratio import SQUEEZED, needs_multipoint
from fem_tumour.discretisation.conductivity import changing_jumps
from fem_tumour.discretisation.scheme import Scheme

# At 100:1, triangles need some 70 times the Krylov iterations of regular ones, and that grows
# faster than the ratio.
_EXTREME_RATIO = 300.0
# With four tetrahedra across a slab, a profile across it is 6 % off at this ratio. Linear elements
# are 1 % off.
_FLAT_RATIO = 20.0


def on_squeezed_cells(scheme: Scheme) -> Iterator[str]:
    """Collective."""
    if scheme.multipoint:
        if finding := _cells_beyond(scheme, _EXTREME_RATIO):
            yield (
                f"{finding} On such cells the solver may need thousands of iterations for a step, "
                "or fail. Make them shorter, or mesh a thin tissue as a surface or a line."
            )
        elif scheme.mesh.dimension == 3 and (finding := _cells_beyond(scheme, _FLAT_RATIO)):
            yield (
                f"{finding} Diffusion along such tetrahedra is accurate, but a profile across a "
                "few of them can be 10 % off. If there is one, make them shorter, or stack them "
                "in layers."
            )
    elif needs_multipoint(scheme.mesh.unrefined, scheme.aspect_ratios):
        name = changing_jumps(scheme.model, scheme.mesh)[0]
        yield (
            f"{_cells_beyond(scheme, SQUEEZED)} Diffusion along them can be 14 % too fast at 10:1. "
            f"The flux that avoids this cannot follow species.{name}.diffusion, "
            "whose ratio between regions may change in the run. "
            "Write it as a value for each region times a formula that is the same in all, "
            "or make the cells shorter."
        )


def _cells_beyond(scheme: Scheme, ratio: float) -> str | None:
    """Collective. A sentence on how many cells have a higher aspect ratio, and on the worst."""
    mesh = scheme.mesh.unrefined
    ratios = scheme.aspect_ratios
    count = mesh.comm.allreduce(int(np.sum(ratios > ratio)))
    if not count:
        return None

    own_worst = (ratios.max(), mesh.describe(int(ratios.argmax()))) if len(ratios) else (0.0, "")
    worst, place = max(mesh.comm.allgather(own_worst))
    return (
        f"{count:,} of {mesh.index_map.size_global:,} cells are squeezed by more than {ratio:g}:1, "
        f"and most of all, by {worst:.0f}:1, at {place}."
    )
