"""The faults that make a mesh unfit for finite volumes, each refused with its place and a remedy."""

import numpy as np
from scipy.spatial import KDTree

from fem_tumour.errors import InputError
from fem_tumour.meshing.simplices import facets_of, measures, position, quality, row_numbers

_MEASURE = {1: "length", 2: "area", 3: "volume"}


def checked_exterior(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The exterior facets of a mesh that is sound."""
    _refuse_flat_cells(points, cells)
    facets = facets_of(cells)
    numbers = row_numbers(facets)
    sharing = np.bincount(numbers)[numbers]
    if sharing.max() > 2:
        _refuse_branches(points, np.unique(np.sort(facets[sharing > 2], axis=1), axis=0))
    if points.shape[1] == facets.shape[1]:
        _refuse_folds(points, cells, facets, numbers)
    exterior = facets[sharing == 1]
    if facets.shape[1] > 1 and len(exterior):
        _refuse_hanging(points, exterior)
    return exterior


def _refuse_flat_cells(points: np.ndarray, cells: np.ndarray) -> None:
    dimension, sizes = cells.shape[1] - 1, measures(points, cells)
    flat = (quality(points, cells) < 1e-11) | (sizes <= 1e-15 * np.median(sizes))
    if flat.any():
        raise InputError(
            f"{flat.sum():,} of its {len(cells):,} cells have zero {_MEASURE[dimension]} (degenerate), the first being "
            f"cell {flat.argmax()} at {position(points[cells[flat.argmax()]].mean(axis=0))}. "
            "Remove them or mesh the tissue again."
        )


def _refuse_branches(points: np.ndarray, facets: np.ndarray) -> None:
    places = ", ".join(position(points[facet].mean(axis=0)) for facet in facets[:3])
    if facets.shape[1] == 1:
        raise InputError(
            f"this line mesh has {len(facets):,} branch points, where three or more cells meet, such as {places}. "
            "A flux joins exactly two cells. Keep one unbranched path, or mesh the tree as a volume."
        )
    raise InputError(
        f"{len(facets):,} facets are non-manifold, shared by three or more cells, as at {places}. "
        "Remove the cells that overlap or branch off there, or mesh the tissue again."
    )


def _refuse_folds(
    points: np.ndarray, cells: np.ndarray, facets: np.ndarray, numbers: np.ndarray
) -> None:
    """The two cells of a facet must lie on opposite sides of it, whichever way their corners are listed."""
    corners = cells.shape[1]
    orientation = np.sign(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    side = (orientation[:, None] * (-1) ** np.arange(corners)).ravel()
    for i in range(corners - 1):
        for j in range(i):
            side *= np.sign(facets[:, i] - facets[:, j])
    folded = np.abs(np.bincount(numbers, weights=side)) > 1
    if folded.any():
        place = position(points[facets[folded[numbers].argmax()]].mean(axis=0))
        raise InputError(
            f"the mesh is tangled: at {folded.sum():,} facets a cell is folded over its neighbour, as at {place}. "
            "Untangle it, or mesh the tissue again."
        )


def _refuse_hanging(points: np.ndarray, exterior: np.ndarray) -> None:
    """Where cells touch without sharing a facet, the centre of one exterior facet lies on another."""
    centres, origins = points[exterior].mean(axis=1), points[exterior[:, 0]]
    spans = points[exterior[:, 1:]] - origins[:, None]
    inverse = np.linalg.pinv(spans)
    width = np.linalg.norm(spans, axis=2).min(axis=1)
    _, nearest = KDTree(centres).query(centres, k=min(7, len(centres)))
    for other in nearest.T:
        offset = centres[other] - origins
        weights = np.einsum("ij,ijk->ik", offset, inverse)
        distance = np.linalg.norm(offset - np.einsum("ik,ikj->ij", weights, spans), axis=1)
        within = (weights.min(axis=1) > -1e-9) & (weights.sum(axis=1) < 1 + 1e-9)
        touching = within & (distance < 1e-7 * width) & (other != np.arange(len(other)))
        if touching.any():
            raise InputError(
                f"the mesh is not conforming: cells touch without sharing a whole facet (hanging nodes), as at "
                f"{position(centres[other[touching.argmax()]])}, and nothing could cross there. Mesh the parts "
                "together; in gmsh, use BooleanFragments or Coherence."
            )
