"""Linear stability of uniform states, with NumPy and SciPy alone.

Numbers such as (6.1) are equations of the paper by Liu, Yu, Su, Wang, Du and Liu, whose symbols are
used here for any model. A Neumann mode solves -Laplace(phi_k) = mu_k phi_k. Near a uniform state
its amplitudes evolve by the matrix M_k (6.1), and grow at the rate omega_k (6.2). The onset xi_c
(6.3) is the least sensitivity xi at which some omega_k reaches 0. A state is "stable without space"
if the uniform mode, mu_0 = 0, decays.

Each name is imported when first used.
"""

# Where each step of the analysis is:
#
#   the terms at a uniform state     uniform
#   the equilibria (Section 5)       states, state_choice; coexistence for the paper's model;
#                                    multistart and continuation for any other
#   the eigenvalues mu_k             modes, spectra
#   M_k and omega_k (Section 6)      linear, hurwitz
#   the onset (Proposition 6.2)      onset_search; closed_form_onset or scanned_onset
#   its dependence on parameters     sensitivity, maps
#   the branch beyond the onset      beyond_onset, branch_scope; cuboid_branch, planforms and
#                                    map_directions; branch, from the series of lindstedt

from typing import TYPE_CHECKING

from fem_tumour.lazy import lazy_exports

__all__ = [
    "equilibria",
    "dispersion",
    "onset",
    "discrete_onset",
    "mode_onsets",
    "routh_hurwitz",
    "sensitivities",
    "stability_map",
]

if TYPE_CHECKING:
    from fem_tumour.stability.hurwitz import routh_hurwitz
    from fem_tumour.stability.maps import stability_map
    from fem_tumour.stability.public_calls import (
        discrete_onset,
        dispersion,
        equilibria,
        mode_onsets,
        onset,
    )
    from fem_tumour.stability.sensitivity import sensitivities
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "stability.public_calls": [
                "equilibria",
                "dispersion",
                "onset",
                "discrete_onset",
                "mode_onsets",
            ],
            "stability.hurwitz": ["routh_hurwitz"],
            "stability.sensitivity": ["sensitivities"],
            "stability.maps": ["stability_map"],
        },
    )


def __dir__() -> list[str]:
    return sorted(__all__)
