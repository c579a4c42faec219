"""The members of the struct `Kernel` in kernel.h: a scheme's geometry, work space and messages."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dolfinx
import numpy as np

from fem_tumour.discretisation.compiled.window import window_for
from fem_tumour.discretisation.facet_normals import boundary_normals, normals_of
from fem_tumour.discretisation.facets import CHUNK
from fem_tumour.discretisation.halo import Rim
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.terms.high_order import extrapolated_ways
from fem_tumour.native.alignment import aligned_zeros

type _Members = dict[str, Any]
"""Some members of the struct `Kernel`, by name."""
type _Exchanges = dict[str, Callable[[], None]]
"""Those that are functions in Python."""


def of_cells(scheme: Scheme) -> _Members:
    mesh = scheme.mesh
    species = scheme.model.species.values()
    return {
        "owned_cells": mesh.owned,
        "ghosts": len(mesh.original) - mesh.owned,
        "volume": _floats(mesh.volumes),
        "scalars": scheme.coefficients.scalars,
        "can_empty": np.array([not (each.signed or each.steady) for each in species], np.int32),
    }


def of_interior_facets(scheme: Scheme) -> _Members:
    facets = scheme.facets.in_whole_chunks
    assert facets is not None
    members: _Members = {
        "facets": len(scheme.facets.left),
        "left": indices(facets.left),
        "right": indices(facets.right),
        "area": _floats(facets.area),
        "transmissibility": _floats(facets.transmissibility),
        "share": _floats(facets.share),
        "non_orthogonality": _floats(facets.non_orthogonality),
    }
    if scheme.terms.uses_normals:
        members["normal"] = _floats(normals_of(scheme.mesh, facets))
    if scheme.lines:
        members["outer"] = indices(scheme.lines.outer_cells(facets))
    if scheme.extrapolates:
        sides = (facets.left, facets.right)
        from_left, from_right = (
            scheme.mesh.shortest(facets.centroid - scheme.mesh.centroids[cells]) for cells in sides
        )
        ways = np.stack(extrapolated_ways(from_left, from_right, facets.share[:, None]), axis=1)
        members["extrapolated_way"] = np.pad(ways, [(0, 0), (0, 0), (1, 0)])
    return members


def of_window(
    scheme: Scheme, index_map: dolfinx.common.IndexMap, interior: _Members
) -> tuple[_Members, _Exchanges]:
    """Collective. The arrays that move with the sweep, and the message that fills their ghosts."""
    mesh, species = scheme.mesh, scheme.shape[1]
    others = [interior[name] for name in ("right", "outer") if name in interior]
    window = window_for(interior["left"], others, mesh.owned)
    rows = window.length + len(mesh.original) - mesh.owned
    gradient = aligned_zeros(rows, 4 * species)
    members: _Members = {
        "cells_read": window.cells_read,
        "window": window.length,
        "inflow": aligned_zeros(rows, padded(species)),
        "gradient": gradient,
    }
    if mesh.comm.size == 1:
        return members, {}

    rim = Rim(index_map, 4 * species, mesh.comm)
    members |= {
        "rim_cells": len(rim.rows),
        "rim": indices(rim.rows),
        "rim_gradient": rim.vector.array,
    }
    return members, {"exchange_gradients": partial(rim.send, gradient[window.length :])}


def of_boundary_facets(scheme: Scheme) -> _Members:
    boundary = scheme.boundary
    members: _Members = {
        "boundary_facets": len(boundary.kind),
        "boundary_cell": indices(boundary.pairs[:, 0]),
        "boundary_kind": indices(boundary.kind),
        "boundary_area": _floats(boundary.geometry[:, 0]),
        "boundary_transmissibility": _floats(boundary.geometry[:, 1]),
        "boundary_non_orthogonality": _floats(boundary.geometry[:, 2:5]),
        "boundary_centroid": _floats(boundary.geometry[:, 5:]),
        "boundary_correction": np.zeros((len(boundary.kind), 4 * scheme.shape[1])),
    }
    if scheme.terms.uses_normals:
        members["boundary_normal"] = _floats(boundary_normals(scheme))
    return members


def of_correction(scheme: Scheme) -> _Members:
    if not scheme.has_corrections:
        return {}
    # The last chunk takes the room of a whole one.
    of_a_facet = scheme.shape[1] * (1 + 2 * scheme.extrapolates + 3 * scheme.terms.uses_gradients)
    correction = aligned_zeros(len(scheme.facets.left) + CHUNK, of_a_facet)
    if scheme.multipoint:
        return {"correction": correction, "multipoint_correction": scheme.multipoint.corrections}
    if central := scheme.central_gradient:
        return {
            "correction": correction,
            "neighbour": indices(central.neighbours),
            "inverse_span": _floats(central.inverse_spans),
        }

    reconstruction = scheme.reconstruction
    assert reconstruction is not None
    return {
        "correction": correction,
        "patches": len(reconstruction.vertices),
        "patch": indices(reconstruction.patches),
        "centre": _floats(reconstruction.centres),
        "vertex": _floats(reconstruction.vertices),
        "fit": _floats(reconstruction.fit),
        "patch_sums": reconstruction.sums,
    }


def exchanges_of(scheme: Scheme, state: dolfinx.la.Vector, change: dolfinx.la.Vector) -> _Exchanges:
    """What the kernel calls back: the messages between ranks, and the multipoint flux."""
    if scheme.multipoint:
        return {
            "exchange_state": partial(scheme.multipoint.exchange, state),
            "exchange_change": partial(scheme.multipoint.exchange, state, change),
        }
    if scheme.mesh.comm.size == 1 and not (scheme.reconstruction and scheme.mesh.periodic):
        return {}

    exchanges = {"exchange_state": state.scatter_forward, "exchange_change": change.scatter_forward}
    if scheme.reconstruction:
        exchanges["complete_patch_sums"] = scheme.reconstruction.complete_sums
    return exchanges


def padded(species: int) -> int:
    """So many numbers make whole vectors of the CPU."""
    return species if species <= 2 else species + -species % 4


def _floats(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64)


def indices(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.int32)
