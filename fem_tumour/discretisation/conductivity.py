"""The conductivity k: the factor of a diffusivity that depends on the place alone.

In `D*(1 + x)*(1 + n)` it is `D*(1 + x)`, up to a constant. The multipoint flux builds it into its
matrix, and so is exact across a jump between regions.
"""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.system import Model

# Where nothing diffuses, a vertex's problem must still have a solution.
_LEAST = 1e-12


def conductivity(model: Model, name: str, mesh: Mesh, values: CellValues) -> np.ndarray:
    """Collective. The conductivity of a species in the own cells, over its largest value."""
    product = np.ones(len(mesh.original))
    for factor, power in diffusivity_factors(model, name):
        if factor.names and not _changes_in_run(model, factor):
            product *= np.abs(values(factor, f"species.{name}.diffusion")) ** float(power)

    # A diffusivity that is not finite is refused later, with its place.
    own = np.where(np.isfinite(product), product, 0)[: mesh.owned]
    largest = mesh.comm.allreduce(own.max(initial=0), MPI.MAX)
    return np.maximum(own / (largest or 1), _LEAST)


def changing_jumps(model: Model, mesh: Mesh) -> list[str]:
    """The species whose diffusivity may jump between regions by a ratio that changes in the run.

    No fixed conductivity describes such a jump, as in `D + n` where D is a table by region.
    """
    if len(mesh.regions) <= 1:
        return []
    alike_in_all_regions = {*model.species, *COORDINATES, "t"}

    def has_changing_jump(name: str) -> bool:
        return any(
            _changes_in_run(model, factor) and not factor.names <= alike_in_all_regions
            for factor, _ in diffusivity_factors(model, name)
        )

    return list(filter(has_changing_jump, model.species))


def _changes_in_run(model: Model, factor: Expression) -> bool:
    return not factor.names.isdisjoint(model.species) or model.varies_in_time(factor.names)


def diffusivity_factors(model: Model, name: str) -> Iterator[tuple[Expression, int]]:
    return _factors(model.expand(model.species[name].diffusion))


def _factors(formula: Expression, power: int = 1) -> Iterator[tuple[Expression, int]]:
    """Each factor of a product or a quotient, with its power of 1 or -1."""
    if formula.kind not in ("*", "/"):
        yield formula, power
        return
    left, right = formula.arguments
    yield from _factors(left, power)
    yield from _factors(right, power if formula.kind == "*" else -power)
