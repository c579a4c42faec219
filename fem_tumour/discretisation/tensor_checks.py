"""Refuses a diffusion tensor that is no diffusivity, or that the scheme cannot serve."""

from collections.abc import Callable
from itertools import product

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.rounding import guarded, with_exact_barriers
from fem_tumour.model.system import Model
from fem_tumour.model.terms import Diffusion
from fem_tumour.model.terms.tensor_diffusion import TensorDiffusion

# A share of the tensor's largest entry. Images hold single precision.
_ROUNDING = 1e-6


def tensors_of(model: Model) -> dict[str, TensorDiffusion]:
    """By the name of their species."""
    terms = {name: species.terms[Diffusion.key] for name, species in model.species.items()}
    return {name: term for name, term in terms.items() if isinstance(term, TensorDiffusion)}


def check_servable(model: Model, is_multipoint: bool) -> None:
    """Refuse a tensor on squeezed cells, and a signal whose gradient on a wall is not known."""
    fixed = {(each.boundary, each.species) for each in model.conditions if each.fixes_value}
    for name in tensors_of(model):
        if is_multipoint:
            raise InputError(
                f"species.{name}.diffusion is a tensor, and the mesh has squeezed cells, whose "
                "flux takes none. Mesh the tissue with cells that are as wide as they are long."
            )
        for boundary, follower in sorted(fixed):
            if name in model.species[follower].taxis and (boundary, name) not in fixed:
                raise InputError(
                    f"boundary.{boundary}.{follower} lets {follower} cross by taxis towards "
                    f"{name}, whose diffusion is a tensor. Give {name} a value there too, or "
                    f"{follower} an influx."
                )


def tensors_in_cells(
    model: Model, name: str, mesh: Mesh, evaluate: Callable[[Expression], Operand]
) -> np.ndarray:
    """(cells with ghosts, axes, axes): the tensor of a species."""
    term = tensors_of(model)[name]
    axes = mesh.native.geometry.dim
    tensors = np.zeros((len(mesh.original), axes, axes))
    for row, column in product(range(axes), repeat=2):
        if formula := term.entry(row, column):
            formula = guarded(with_exact_barriers(formula, model.species), model)
            tensors[:, row, column] = evaluate(formula)
    return tensors


def check_tensor(
    model: Model, name: str, mesh: Mesh, evaluate: Callable[[Expression], Operand]
) -> None:
    """Refuse a species' tensor unless it is symmetric and positive semidefinite in each cell."""
    term = tensors_of(model).get(name)
    if term is None:
        return
    place = f"species.{name}.diffusion"
    tensors = tensors_in_cells(model, name, mesh, evaluate)

    def refuse(is_bad: np.ndarray, fault: str) -> None:
        if is_bad.any():
            cell = int(is_bad.argmax())
            rows = [[float(f"{entry:.6g}") for entry in row] for row in tensors[cell]]
            raise InputError(f"{place} is {rows} at {mesh.describe(cell)}. {fault}")

    refuse(~np.isfinite(tensors).all(axis=(1, 2)), "Its entries must be finite numbers.")
    rounding = _ROUNDING * abs(tensors).max(axis=(1, 2))
    refuse(abs(tensors - tensors.mT).max(axis=(1, 2)) > rounding, "It must be symmetric.")
    remedy = " Check `order`, or mend those voxels." if term.fits_any_domain else ""
    refuse(
        np.linalg.eigvalsh(tensors)[:, 0] < -rounding,
        f"It has a negative eigenvalue, so it would diffuse backwards along one direction.{remedy}",
    )
