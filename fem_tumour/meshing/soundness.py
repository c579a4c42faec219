"""The faults that make a mesh unfit for finite volumes, each refused with a place and a remedy."""

import numpy as np
from scipy.spatial import KDTree

from fem_tumour.errors import InputError
from fem_tumour.meshing.simplices import (
    describe_point,
    determinants,
    edge_vectors,
    facets_of,
    measures,
    quality,
    row_numbers,
)

_MEASURE_NAMES = {1: "length", 2: "area", 3: "volume"}


def checked_exterior(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The exterior facets of a mesh that has no flat cells, branches, folds or hanging nodes."""
    dimension = cells.shape[1] - 1
    _refuse_flat_cells(points, cells)

    facets = facets_of(cells)
    facet_numbers = row_numbers(facets)
    cells_at_facet = np.bincount(facet_numbers)[facet_numbers]
    _refuse_branches(points, facets[cells_at_facet > 2])
    # The cells of a curved tissue have no orientation to compare.
    if points.shape[1] == dimension:
        _refuse_folds(points, cells, facets, facet_numbers)

    exterior = facets[cells_at_facet == 1]
    if dimension > 1 and len(exterior):
        _refuse_hanging_nodes(points, exterior)
    return exterior


def _describe_centre(points: np.ndarray, corners: np.ndarray) -> str:
    return describe_point(points[corners].mean(axis=0))


def _refuse_flat_cells(points: np.ndarray, cells: np.ndarray) -> None:
    sizes = measures(points, cells)
    flat = (quality(points, cells) < 1e-11) | (sizes <= 1e-15 * np.median(sizes))
    if flat.any():
        measure = _MEASURE_NAMES[cells.shape[1] - 1]
        first = flat.argmax()
        raise InputError(
            f"{flat.sum():,} of its {len(cells):,} cells have zero {measure} (degenerate), "
            f"the first being cell {first} at {_describe_centre(points, cells[first])}. "
            "Remove them or mesh the tissue again."
        )


def _refuse_branches(points: np.ndarray, non_manifold: np.ndarray) -> None:
    """`non_manifold` holds the facets of three or more cells, once for each of those."""
    if not len(non_manifold):
        return
    facets = np.unique(np.sort(non_manifold, axis=1), axis=0)
    places = ", ".join(_describe_centre(points, facet) for facet in facets[:3])
    if facets.shape[1] == 1:
        raise InputError(
            f"this line mesh has {len(facets):,} branch points, where three or more cells meet, "
            f"such as {places}. A flux joins exactly two cells. "
            "Keep one unbranched path, or mesh the tree as a volume."
        )
    raise InputError(
        f"{len(facets):,} facets are non-manifold, shared by three or more cells, as at {places}. "
        "Remove the cells that overlap or branch off there, or mesh the tissue again."
    )


def _refuse_folds(
    points: np.ndarray, cells: np.ndarray, facets: np.ndarray, facet_numbers: np.ndarray
) -> None:
    """The two cells of a facet must lie on opposite sides of it, however their corners run."""
    corners = cells.shape[1]
    orientation = np.sign(determinants(points, cells))

    # +1 or -1: on which side of each facet its cell lies, with the facet's points in sorted order.
    side = (orientation[:, None] * (-1) ** np.arange(corners)).ravel()
    for i in range(corners - 1):
        for j in range(i):
            side *= np.sign(facets[:, i] - facets[:, j])

    folded = np.abs(np.bincount(facet_numbers, weights=side)) > 1
    if folded.any():
        place = _describe_centre(points, facets[folded[facet_numbers].argmax()])
        raise InputError(
            f"the mesh is tangled: at {folded.sum():,} facets a cell is folded over its "
            f"neighbour, as at {place}. Untangle it, or mesh the tissue again."
        )


def _refuse_hanging_nodes(points: np.ndarray, exterior: np.ndarray) -> None:
    """Where cells touch without sharing a facet, one exterior facet's centre lies on another."""
    centres = points[exterior].mean(axis=1)
    origins = points[exterior[:, 0]]
    edges = edge_vectors(points, exterior)
    to_barycentric = np.linalg.pinv(edges)
    widths = np.linalg.norm(edges, axis=2).min(axis=1)

    _, nearest = KDTree(centres).query(centres, k=min(7, len(centres)))
    for other in nearest.T:
        offset = centres[other] - origins
        barycentric = np.einsum("ij,ijk->ik", offset, to_barycentric)
        projection = np.einsum("ik,ikj->ij", barycentric, edges)

        in_plane = np.linalg.norm(offset - projection, axis=1) < 1e-7 * widths
        within = (barycentric.min(axis=1) > -1e-9) & (barycentric.sum(axis=1) < 1 + 1e-9)
        touching = in_plane & within & (other != np.arange(len(other)))
        if touching.any():
            place = describe_point(centres[other[touching.argmax()]])
            raise InputError(
                "the mesh is not conforming: cells touch without sharing a whole facet "
                f"(hanging nodes), as at {place}, and nothing could cross there. "
                "Mesh the parts together; in gmsh, use BooleanFragments or Coherence."
            )
