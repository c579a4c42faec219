"""Choose the finite elements for a tissue's Neumann modes: their degree, and how often to refine.

The modes are those of the continuous domain, so a coarse mesh gets elements of a higher degree, or
is refined, as far as that is affordable. Below, k is a wavenumber and h the length of an edge.
"""

import math
from typing import NamedTuple

import numpy as np

from fem_tumour.mesh.weyl_law import WeylLaw
from fem_tumour.meshing.simplices import edge_lengths, measures
from fem_tumour.meshing.subdivision import subdivided
from fem_tumour.meshing.tissue import Tissue

# By degree: the k h at which an eigenvalue is too high by about 1e-4, and by about 1e-2.
_ACCURATE_KH = {2: 0.5, 3: 1.5, 4: 2.6}
_TOLERABLE_KH = {1: 0.35, 2: 1.6, 3: 3.2, 4: 4.7}

# By dimension: how many unknowns are worth spending on accuracy, beyond quadratic elements on the
# mesh as it is.
_AFFORDABLE_UNKNOWNS = {1: 20_000, 2: 30_000, 3: 12_000}
_CHEAP_UNKNOWNS = 3000
_MOST_QUADRATIC_UNKNOWNS = 600_000
_MOST_MODES = 200
# Of all eigenvectors together.
_MOST_ENTRIES = 1.6e7


class LagrangeElements(NamedTuple):
    tissue: Tissue
    degree: int

    @property
    def unknowns(self) -> float:
        """An estimate."""
        d = self.tissue.dimension
        return len(self.tissue.cells) * self.degree**d / math.factorial(d) + len(self.tissue.points)


def plan_modes(
    tissue: Tissue, law: WeylLaw, count: int, at_least: int
) -> tuple[LagrangeElements, int]:
    """The elements for `count` modes, and the most modes that they resolve at a fair cost.

    `at_least` is how many distinct eigenvalues the caller needs in any case.
    """
    highest_mode = np.array(min(count, _MOST_MODES), float)
    elements = _elements_for(tissue, float(law.wavenumber(highest_mode)))

    resolved = law.count(_TOLERABLE_KH[elements.degree] / _mean_edge(elements.tissue))
    # Low modes are too far apart for Weyl's law, and a symmetric domain repeats each many times.
    resolved = max(resolved, 8 * at_least)
    affordable = min(_MOST_MODES, _MOST_ENTRIES / elements.unknowns)
    return elements, int(max(min(affordable, resolved), at_least + 10))


def _elements_for(tissue: Tissue, wavenumber: float) -> LagrangeElements:
    """Raise the degree and refine by turns, until the wavenumber is accurate or it costs much."""
    best = LagrangeElements(tissue, 2)
    if best.unknowns > _MOST_QUADRATIC_UNKNOWNS:
        best = LagrangeElements(tissue, 1)

    while True:
        for degree, accurate_kh in _ACCURATE_KH.items():
            candidate = LagrangeElements(tissue, degree)
            if candidate.unknowns > _AFFORDABLE_UNKNOWNS[tissue.dimension]:
                return best
            is_step_up = candidate.unknowns > 1.5 * best.unknowns
            if not is_step_up and candidate != best:
                continue

            best = candidate
            # Few unknowns cost nothing, and a mode is singular at a re-entrant corner however long
            # its waves.
            is_accurate = wavenumber * _mean_edge(tissue) <= accurate_kh
            if is_accurate and best.unknowns > _CHEAP_UNKNOWNS:
                return best
        tissue = subdivided(tissue)


def _mean_edge(tissue: Tissue) -> float:
    """Weighted by the measure of the cells."""
    lengths = edge_lengths(tissue.points, tissue.cells).mean(axis=1)
    return float(np.average(lengths, weights=measures(tissue.points, tissue.cells)))
