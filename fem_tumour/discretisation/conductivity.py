"""The factor of a diffusivity that depends on the place alone. The multipoint flux builds it into its matrix."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.mesh.distribute import Mesh
from fem_tumour.model.expression import Expression
from fem_tumour.model.system import Model

# Where nothing diffuses, a vertex's problem must still have a solution.
_LEAST = 1e-12


def conductivity(model: Model, name: str, mesh: Mesh, values: CellValues) -> np.ndarray:
    """Collective. That factor of a species' diffusivity in the own cells, over its largest value."""
    product = np.ones(len(mesh.original))
    for factor, power in _factors(model.expand(model.species[name].diffusion)):
        if factor.names and not _changes(model, factor):
            product *= np.abs(values(factor, f"species.{name}.diffusion")) ** float(power)
    # A diffusivity that is not finite is refused later, with its place.
    own = np.where(np.isfinite(product), product, 0)[: mesh.owned]
    largest = mesh.comm.allreduce(own.max(initial=0), MPI.MAX)
    return np.maximum(own / (largest or 1), _LEAST)


def changing_jumps(model: Model, mesh: Mesh) -> list[str]:
    """The species whose diffusivity may jump between regions by a ratio that changes during the run."""
    uniform = {*model.species, "t"}
    return [
        name
        for name, species in model.species.items()
        if len(mesh.regions) > 1
        and any(
            _changes(model, factor) and factor.names - uniform - {"x", "y", "z"}
            for factor, _ in _factors(model.expand(species.diffusion))
        )
    ]


def _changes(model: Model, factor: Expression) -> bool:
    return not factor.names.isdisjoint(model.species) or model.varies_in_time(factor.names)


def _factors(formula: Expression, power: int = 1) -> Iterator[tuple[Expression, int]]:
    """Each factor of a product or a quotient, with its power of 1 or -1."""
    if formula.kind not in ("*", "/"):
        yield formula, power
        return
    left, right = formula.arguments
    yield from _factors(left, power)
    yield from _factors(right, power if formula.kind == "*" else -power)
