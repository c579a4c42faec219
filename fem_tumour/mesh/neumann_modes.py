"""The Neumann eigenvalues of -Laplace on the domain that a mesh fills, whatever its cells' size.

Nothing here is collective: it uses the calling rank alone.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.mesh.mode_elements import LagrangeElements, plan_modes
from fem_tumour.mesh.weyl_law import WeylLaw
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import world
from fem_tumour.stability.spectra import COMPLETE, distinct, trimmed

# The discretisation splits a repeated eigenvalue by about this much.
_SPLITTING = 1e-4
_MOST_SOLVES = 8
# How many eigenvalues stand for all those beyond the first COMPLETE.
_SAMPLES = 4000

_COMPUTED: WeakKeyDictionary[Tissue, np.ndarray] = WeakKeyDictionary()
"""The lowest positive eigenvalues of each tissue so far, repeated ones included."""


def mesh_eigenvalues(tissue: Tissue, up_to: float, at_least: int = 20) -> np.ndarray:
    """Distinct and rising from 0: those up to `up_to`, and one beyond.

    Where there are more than the eigensolver can afford, they lie so close together that only
    their density matters. Weyl's law then supplies those above `computed_up_to(tissue)`.
    """
    law = WeylLaw.of(tissue)
    needed = math.ceil(1.1 * law.count(math.sqrt(up_to)) + 4)
    _, most = plan_modes(tissue, law, needed, at_least)
    is_affordable = needed <= most
    count = max(needed if is_affordable else 0, at_least + 10)

    # How often eigenvalues repeat is not known beforehand, so it may take several solves.
    for _ in range(_MOST_SOLVES):
        computed = _COMPUTED.get(tissue, np.zeros(0))
        values = distinct(np.append(computed, 0), _SPLITTING)
        if len(values) >= at_least and (values[-1] > up_to or not is_affordable):
            break

        shortfall = max(at_least / len(values), 1)
        count = max(count, math.ceil(1.3 * len(computed) * shortfall**1.5))
        elements, most = plan_modes(tissue, law, count, at_least)
        if len(computed) >= most:
            break
        _COMPUTED[tissue], _ = _solve(elements, min(count, most))

    estimated = _estimates_beyond(computed, law, up_to, at_least)
    return trimmed(np.append(values, estimated), up_to, at_least)


def mesh_modes(tissue: Tissue, up_to: float, at_least: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """Positive eigenvalues with their repeats, and the (cells, modes) means of their modes.

    They reach about `up_to`, if that is affordable.
    """
    law = WeylLaw.of(tissue)
    count = max(math.ceil(law.count(math.sqrt(up_to))), at_least)
    elements, most = plan_modes(tissue, law, count, at_least)
    values, means = _solve(elements, min(count, most))
    # Where the mesh was refined, the children of a cell are consecutive and equally large.
    return values, means.reshape(len(tissue.cells), -1, len(values)).mean(axis=1)


def computed_up_to(tissue: Tissue) -> float:
    """The highest eigenvalue that the eigensolver has given for this tissue."""
    return float(_COMPUTED.get(tissue, np.zeros(1))[-1])


def _solve(elements: LagrangeElements, count: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        world()
    except InputError as error:
        raise InputError(f"the modes of a mesh come from finite elements, and {error}") from None
    from fem_tumour.mesh.modes_solver import lowest_modes

    return lowest_modes(elements.tissue, elements.degree, count)


def _estimates_beyond(
    computed: np.ndarray, law: WeylLaw, up_to: float, at_least: int
) -> np.ndarray:
    """The next eigenvalues, by Weyl's law fitted to pass through the last computed one."""
    count = len(computed)
    law = law.through(count, wavenumber=math.sqrt(computed[-1]))
    last = max(1.001 * law.count(math.sqrt(up_to)), count) + at_least

    consecutive = np.arange(count + 1, min(last, COMPLETE))
    sample = np.round(np.geomspace(count + 1, last, _SAMPLES))
    return law.wavenumber(np.union1d(consecutive, sample)) ** 2
