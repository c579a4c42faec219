"""Linear stability of uniform states, with NumPy and SciPy alone.

Each name is imported when first used.
"""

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
    from fem_tumour.stability.questions import (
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
            "stability.questions": [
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
