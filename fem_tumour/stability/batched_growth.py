"""The fastest non-uniform mode at each of very many points of a stability map.

The Jacobians and transport matrices are arrays (points, species, species). A mode's matrix (6.1) is
M_k = jacobian - mu_k transport.
"""

import numpy as np

from fem_tumour.stability.hurwitz import largest_real_part, routh_hurwitz
from fem_tumour.stability.linear import Dispersion, rates_of
from fem_tumour.stability.mode_unknowns import ModeUnknowns
from fem_tumour.stability.modes import Modes

_MOST_TRIED = 48
"""So many modes are tried at every point. Among more, each point closes in on its own best."""


def growth_of(matrices: np.ndarray) -> np.ndarray:
    """The growth rate omega_k (6.2) of each matrix."""
    if matrices.shape[-1] == 3:
        return largest_real_part(*routh_hurwitz(matrices))
    return rates_of(matrices)[..., 0].real


def entrywise_layout(matrices: np.ndarray) -> np.ndarray:
    """The same matrices, with each entry's values next to each other in memory, for speed."""
    points_last = np.ascontiguousarray(np.moveaxis(matrices, 0, -1))
    return np.moveaxis(points_last, -1, 0)


def fastest_modes(
    jacobian: np.ndarray, transport: np.ndarray, modes: Modes, unknowns: ModeUnknowns
) -> tuple[np.ndarray, np.ndarray]:
    """The growth rate and the eigenvalue of the fastest non-uniform mode at each point."""
    reach, highest_mu = _estimated_reach(jacobian, transport, unknowns, modes.up_to(0)[1])
    while True:
        eigenvalues = modes.up_to(reach)[1:]
        growth, index = _fastest_among(jacobian, transport, unknowns, eigenvalues)

        # Where the last mode is the fastest, a higher one may be faster still.
        last_is_fastest = index.max() == len(eigenvalues) - 1
        has_higher_modes = eigenvalues[-1] > reach
        if not (last_is_fastest and has_higher_modes and reach < highest_mu):
            return growth, eigenvalues[index]
        reach = 4 * eigenvalues[-1]


def _estimated_reach(
    jacobian: np.ndarray, transport: np.ndarray, unknowns: ModeUnknowns, lowest_mu: float
) -> tuple[float, float]:
    """From a sample of the points: a mu that passes their fastest modes, and the highest to try."""
    sample = np.linspace(0, len(jacobian) - 1, min(len(jacobian), 257)).astype(int)
    grid_ends = [Dispersion(jacobian[i], transport[i]).grid[-1] for i in sample[::32]]
    highest_mu = max(2 * lowest_mu, *grid_ends)

    trial_mu = np.geomspace(lowest_mu, highest_mu, 80)
    # (trials, sample, species, species)
    matrices = jacobian[sample] - trial_mu[:, None, None, None] * transport[sample]
    fastest_mu = trial_mu[growth_of(unknowns.reduced(matrices, is_uniform=False)).argmax(axis=0)]
    return 2 * fastest_mu.max(), highest_mu


def _fastest_among(
    jacobian: np.ndarray, transport: np.ndarray, unknowns: ModeUnknowns, eigenvalues: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The largest growth rate at each point, and the index of its eigenvalue."""
    best_growth = np.full(len(jacobian), -np.inf)
    best_index = np.zeros(len(jacobian), int)

    def try_mode(index: np.integer | np.ndarray) -> None:
        """Take one index for all points, or one for each."""
        matrices = jacobian - eigenvalues[index][..., None, None] * transport
        growth = growth_of(unknowns.reduced(matrices, is_uniform=False))
        np.copyto(best_index, index, where=growth > best_growth)
        np.fmax(best_growth, growth, out=best_growth)

    count = len(eigenvalues)
    spread = np.arange(count)
    if count > _MOST_TRIED:
        targets = np.geomspace(eigenvalues[0], eigenvalues[-1], _MOST_TRIED)
        spread = np.unique(np.searchsorted(eigenvalues[:-1], targets))
    for index in spread:
        try_mode(index)

    stride = int(np.diff(spread).max(initial=1))
    while stride > 1:
        stride = (stride + 1) // 2
        below = np.maximum(best_index - stride, 0)
        above = np.minimum(best_index + stride, count - 1)
        try_mode(below)
        try_mode(above)
    return best_growth, best_index
