"""A first mesh of labelled voxels: a lattice of simplices, cut along the smoothed borders between materials."""

import itertools

import numpy as np
from scipy import ndimage

from fem_tumour.meshing.marked import Marked

_MOST_POINTS = 8e6
_MARGIN = 3
# In steps of the lattice. Its simplices are 0.7 steps high, so corners that move this far cannot invert one.
_CLEARANCE = 0.2


def cut_lattice(
    voxels: np.ndarray, spacing: np.ndarray, step: float, targets: np.ndarray
) -> Marked:
    """Mesh the marks from 1 in `voxels`, whose measures are `targets`. The first voxel's centre is the origin."""
    extent = np.array(voxels.shape) * spacing
    step = max(step, (extent.prod() / _MOST_POINTS) ** (1 / voxels.ndim))
    # Wide enough to hide the voxels' steps, and to vary about linearly along an edge of the lattice.
    blur = 0.6 * np.maximum(spacing, step)
    shape = tuple(np.ceil((extent + 2 * _MARGIN * blur) / step).astype(int) + 1)
    corner = (extent - spacing) / 2 - step * (np.array(shape) - 1) / 2
    rivals, shares = _rivals(voxels, blur / spacing, corner / spacing, step / spacing, shape)
    marks, leads = _winners(rivals, shares, targets / step**voxels.ndim)
    marks = np.pad(marks.reshape(shape)[(slice(1, -1),) * len(shape)], 1)
    used, cells = np.unique(_simplices(marks > 0), return_inverse=True)
    points = corner + step * np.column_stack(np.unravel_index(used, shape))
    return _cut(points, cells.reshape(-1, voxels.ndim + 1), marks.ravel()[used], leads[used])


def _rivals(
    voxels: np.ndarray,
    blur: np.ndarray,
    corner: np.ndarray,
    step: np.ndarray,
    shape: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """(2, lattice points): the two marks with the largest blurred shares, and those shares. Lengths in voxels."""
    rivals, shares = np.zeros((2, *shape), dtype=np.int32), np.zeros((2, *shape), dtype=np.float32)
    background = np.ones(shape, dtype=np.float32)

    def enter(mark: int, share: np.ndarray, window: tuple[slice, ...]) -> None:
        names, values = rivals[:, *window], shares[:, *window]
        first, second = share > values[0], share > values[1]
        names[1][second], values[1][second] = mark, share[second]
        names[:, first], values[:, first] = names[::-1][:, first], values[::-1][:, first]

    margin = np.ceil(_MARGIN * blur).astype(int) + 1
    for mark, box in enumerate(ndimage.find_objects(voxels), 1):
        if box is None:
            continue
        share = np.pad(voxels[box] == mark, np.column_stack([margin, margin])).astype(np.float32)
        share = ndimage.gaussian_filter(share, blur, mode="constant", truncate=_MARGIN)
        start = np.array([part.start for part in box]) - margin
        low = np.ceil((start - corner) / step).astype(int).clip(0, shape)
        high = np.ceil((start + share.shape - corner) / step).astype(int).clip(0, shape)
        sampled = ndimage.affine_transform(
            share, np.diag(step), corner + low * step - start, tuple(high - low), order=1
        )
        window = tuple(map(slice, low, high))
        background[window] -= sampled
        enter(mark, sampled, window)
    enter(0, background, (slice(None),) * len(shape))
    return rivals.reshape(2, -1), shares.reshape(2, -1)


def _winners(
    rivals: np.ndarray, shares: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's mark and its lead. Blurring shrinks thin and small materials, so weights restore their counts."""
    weights = np.ones(len(targets) + 1, dtype=np.float32)
    contested = shares[1] > 0.01
    settled = np.bincount(rivals[0, ~contested], minlength=len(weights))
    names, values = rivals[:, contested], shares[:, contested]
    for _ in range(40):
        scores = weights[names] * values
        counts = settled + np.bincount(
            np.where(scores[0] >= scores[1], *names), minlength=len(weights)
        )
        weights[1:] = (weights[1:] * ((targets + 1) / (counts[1:] + 1)).clip(0.5, 2) ** 0.5).clip(
            0.1, 10
        )
    scores = weights[rivals] * shares
    leads = np.abs(scores[0] - scores[1]) / scores.sum(axis=0)
    return np.where(scores[0] >= scores[1], *rivals), leads.astype(float) + 1e-9


def _simplices(inside: np.ndarray) -> np.ndarray:
    """Kuhn's simplices of each cube of the lattice that has a corner inside, as flat indices."""
    axes = range(inside.ndim)
    for axis in axes:
        inside = inside | np.roll(inside, -1, axis)
    strides = [int(np.prod(inside.shape[axis + 1 :])) for axis in axes]
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    return (np.flatnonzero(inside)[:, None, None] + paths).reshape(-1, inside.ndim + 1)


def _cut(points: np.ndarray, cells: np.ndarray, marks: np.ndarray, leads: np.ndarray) -> Marked:
    """Split each edge between two marks where their leads balance. All cells do so in one order, and so conform."""
    pairs = np.array(list(itertools.combinations(range(cells.shape[1]), 2)))
    count, none = len(points), np.iinfo(np.int64).max

    def crossing_keys(rows: np.ndarray) -> np.ndarray:
        low, high = (
            np.minimum(*rows[:, pairs.T].swapaxes(0, 1)),
            np.maximum(*rows[:, pairs.T].swapaxes(0, 1)),
        )
        crossing = (high < count) & (marks[low % count] != marks[high % count])
        return np.where(crossing, low * count + high, none)

    mixed = np.ptp(marks[cells], axis=1) > 0
    done, cells = [cells[~mixed]], cells[mixed]
    edges = np.setdiff1d(crossing_keys(cells), none)
    low, high = edges // count, edges % count
    points, leads = _drawn_back(points, leads, low, high)
    fraction = (leads[low] / (leads[low] + leads[high])).clip(0.1, 0.9)[:, None]
    points = np.vstack([points, points[low] + fraction * (points[high] - points[low])])
    while len(cells):
        keys = crossing_keys(cells)
        whole = keys.min(axis=1) == none
        done.append(cells[whole])
        cells, keys = cells[~whole], keys[~whole]
        halves = np.stack([cells, cells])
        for half, ends in zip(halves, pairs[keys.argmin(axis=1)].T):
            half[np.arange(len(cells)), ends] = count + np.searchsorted(edges, keys.min(axis=1))
        cells = np.concatenate(halves)
    cells = np.concatenate(done)
    # Every piece keeps a point of the lattice, and those come first.
    cell_marks = marks[cells.min(axis=1)]
    return Marked(points, cells[cell_marks > 0], cell_marks[cell_marks > 0])


def _drawn_back(
    points: np.ndarray, leads: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move points away from a border that passes close by. A cut there leaves specks whose normals mislead Mmg."""
    if not len(low):
        return points, leads
    ends, spans = (
        np.concatenate([low, high]),
        np.vstack([points[high] - points[low], points[low] - points[high]]),
    )
    lengths = np.linalg.norm(spans, axis=1)
    slopes, steepest = np.tile(leads[low] + leads[high], 2) / lengths, np.full(len(points), 1e-12)
    np.maximum.at(steepest, ends, slopes)
    toward = np.column_stack(
        [np.bincount(ends, axis * slopes / lengths, len(points)) for axis in spans.T]
    )
    toward /= np.linalg.norm(toward, axis=1, keepdims=True) + 1e-300
    distance = np.maximum(_CLEARANCE * lengths.min() - leads / steepest, 0)
    return points - distance[:, None] * toward, leads + distance * steepest
