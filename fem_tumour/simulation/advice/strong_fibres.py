"""A warning about diffusion tensors that are too anisotropic for the scheme to be surely stable."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fem_tumour.discretisation.tensor_checks import tensors_in_cells, tensors_of
from fem_tumour.simulation.preparation import Prepared

# Fibres that turn from cell to cell gave no growing mode at 100, and gave some at 1000.
_LARGEST_RATIO = 110


def on_strong_fibres(prepared: Prepared) -> Iterator[str]:
    """Collective. It looks at the start."""
    scheme, mesh = prepared.scheme, prepared.mesh
    if not scheme.terms.uses_gradients:
        return
    state = np.zeros((len(mesh.original), scheme.shape[1]))
    state[: mesh.owned] = prepared.start
    species = dict(zip(scheme.model.species, state.T))

    for name in tensors_of(scheme.model):
        place = f"species.{name}.diffusion"
        evaluate = partial(scheme.values, place=place, more=species)
        tensors = tensors_in_cells(scheme.model, name, mesh, evaluate)[: mesh.owned]
        eigenvalues = np.linalg.eigvalsh(tensors)
        is_strong = eigenvalues[:, -1] > _LARGEST_RATIO * eigenvalues[:, 0]
        if count := mesh.comm.allreduce(int(is_strong.sum())):
            yield (
                f"{place} is over 100 times as large along one direction as along another, in "
                f"{count} cells. Where such fibres turn or meet a wall, {name} may gather in "
                "single cells. A small diffusivity in all directions prevents that."
            )
