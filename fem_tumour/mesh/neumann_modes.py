"""The Neumann eigenvalues of -Laplace on the domain that a mesh fills, whatever the size of its cells."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.simplices import edge_lengths, exterior_facets, measures
from fem_tumour.meshing.subdivision import subdivided
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import world
from fem_tumour.stability.spectra import COMPLETE, distinct, trimmed

# The discretisation splits a repeated eigenvalue by about this much.
_SAME = 1e-4
# By degree: the wavenumber times the edge length at which an eigenvalue is too high by about 1e-4, and by 1e-2.
_FINE = {2: 0.5, 3: 1.5, 4: 2.6}
_COARSE = {1: 0.35, 2: 1.6, 3: 3.2, 4: 4.7}
# By dimension: how many unknowns are worth spending on accuracy beyond quadratic elements on the mesh as it is.
_SPARE = {1: 20_000, 2: 30_000, 3: 12_000}
_CHEAP = 3000
_MOST_QUADRATIC = 600_000
_MOST_MODES = 200
_MOST_ENTRIES = 1.6e7
_SAMPLES = 4000


_COMPUTED: WeakKeyDictionary[Tissue, np.ndarray] = WeakKeyDictionary()
"""The lowest positive eigenvalues of each tissue so far, repeated ones included."""


def mesh_eigenvalues(tissue: Tissue, up_to: float, at_least: int = 20) -> np.ndarray:
    """Distinct and rising from 0: those up to `up_to`, and one beyond. It uses the calling rank alone.

    Where there are more than the eigensolver can afford, they lie so close together that only their density matters.
    Weyl's law then supplies those above `computed_up_to(tissue)`.
    """
    law = _Weyl.of(tissue)
    count = math.ceil(1.1 * law.count(math.sqrt(up_to)) + 4)
    in_reach = count <= _plan(tissue, law, count, at_least)[2]
    count = max(count if in_reach else 0, at_least + 10)
    for _ in range(8):
        computed = _COMPUTED.get(tissue, np.zeros(0))
        values = distinct(np.append(computed, 0), _SAME)
        if len(values) >= at_least and (values[-1] > up_to or not in_reach):
            break
        count = max(count, math.ceil(1.3 * len(computed) * max(at_least / len(values), 1) ** 1.5))
        mesh, degree, most = _plan(tissue, law, count, at_least)
        if len(computed) >= most:
            break
        _COMPUTED[tissue] = _solved(mesh, degree, min(count, most))[0]
    return trimmed(np.append(values, _estimates(law, computed, up_to, at_least)), up_to, at_least)


def mesh_modes(tissue: Tissue, up_to: float, at_least: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """Positive eigenvalues with their repeats, up to about `up_to` if that is affordable; and (cells, modes) means."""
    law = _Weyl.of(tissue)
    count = max(math.ceil(law.count(math.sqrt(up_to))), at_least)
    mesh, degree, most = _plan(tissue, law, count, at_least)
    values, means = _solved(mesh, degree, min(count, most))
    return values, means.reshape(len(tissue.cells), -1, len(values)).mean(axis=1)


def computed_up_to(tissue: Tissue) -> float:
    """The highest eigenvalue that the eigensolver has given for this tissue."""
    return float(_COMPUTED.get(tissue, np.zeros(1))[-1])


@dataclass(frozen=True)
class _Weyl:
    """There are about bulk k^dimension + rim k^(dimension - 1) modes with a wavenumber below k."""

    dimension: int
    bulk: float
    rim: float

    @staticmethod
    def of(tissue: Tissue) -> "_Weyl":
        dimension, density = (
            tissue.dimension,
            (1, 1 / math.pi, 1 / (4 * math.pi), 1 / (6 * math.pi**2)),
        )
        volume = measures(tissue.points, tissue.cells).sum()
        surface = measures(tissue.points, exterior_facets(tissue.cells)).sum()
        return _Weyl(
            dimension,
            density[dimension] * volume,
            density[dimension - 1] * surface / 4 * (dimension > 1),
        )

    def count(self, wavenumber: float) -> float:
        return wavenumber ** (self.dimension - 1) * (self.bulk * wavenumber + self.rim)

    def wavenumber(self, count: np.ndarray) -> np.ndarray:
        """The inverse of `count`, by Newton's method from above."""
        d, k = self.dimension, (count / self.bulk) ** (1 / self.dimension)
        for _ in range(60):
            k = k - k * (self.bulk * k + self.rim - count / k ** (d - 1)) / (
                d * self.bulk * k + (d - 1) * self.rim
            )
        return k


def _solved(tissue: Tissue, degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        world()
    except InputError as error:
        raise InputError(f"the modes of a mesh come from finite elements, and {error}") from None
    from fem_tumour.mesh.modes_solver import lowest_modes

    return lowest_modes(tissue, degree, count)


def _plan(tissue: Tissue, law: _Weyl, count: int, at_least: int) -> tuple[Tissue, int, int]:
    """The mesh and the degree for so many modes, and the most modes that they resolve at a fair cost."""
    mesh, degree = _discretisation(
        tissue, float(law.wavenumber(np.array(min(count, _MOST_MODES), float)))
    )
    # Low modes are too far apart for Weyl's law, and a symmetric domain repeats each of them many times.
    resolved = max(law.count(_COARSE[degree] / _edge(mesh)), 8 * at_least)
    return (
        mesh,
        degree,
        int(
            max(min(_MOST_MODES, _MOST_ENTRIES / _unknowns(mesh, degree), resolved), at_least + 10)
        ),
    )


def _discretisation(tissue: Tissue, wavenumber: float) -> tuple[Tissue, int]:
    """The mesh and the degree of the elements for modes up to a wavenumber."""
    best, spare = (
        (tissue, 2 if _unknowns(tissue, 2) <= _MOST_QUADRATIC else 1),
        _SPARE[tissue.dimension],
    )
    while True:
        for degree in _FINE:
            unknowns = _unknowns(tissue, degree)
            if unknowns > spare:
                return best
            if unknowns > 1.5 * _unknowns(*best) or best == (tissue, degree):
                best = tissue, degree
                # Few unknowns cost nothing, and a mode is singular at a re-entrant corner however long its waves.
                if wavenumber * _edge(tissue) <= _FINE[degree] and unknowns > _CHEAP:
                    return best
        tissue = subdivided(tissue)


def _edge(tissue: Tissue) -> float:
    lengths = edge_lengths(tissue.points, tissue.cells).mean(axis=1)
    return float(np.average(lengths, weights=measures(tissue.points, tissue.cells)))


def _unknowns(tissue: Tissue, degree: int) -> float:
    return len(tissue.cells) * degree**tissue.dimension / math.factorial(tissue.dimension) + len(
        tissue.points
    )


def _estimates(law: _Weyl, computed: np.ndarray, up_to: float, at_least: int) -> np.ndarray:
    """Eigenvalues past the computed ones, by a law that is fitted to pass through the last of those."""
    count, k = len(computed), math.sqrt(computed[-1])
    rim = count / k ** (law.dimension - 1) - law.bulk * k
    law = replace(law, rim=rim) if rim > 0 else _Weyl(law.dimension, count / k**law.dimension, 0)
    last = max(1.001 * law.count(math.sqrt(up_to)), count) + at_least
    sample = np.round(np.geomspace(count + 1, last, _SAMPLES))
    numbers = np.union1d(np.arange(count + 1, min(last, COMPLETE)), sample)
    return law.wavenumber(numbers) ** 2
