"""Figures of runs, of linear theory and of sweeps.

None needs a display or a network, and each module is imported when first used.
"""

from typing import TYPE_CHECKING

from fem_tumour.lazy import lazy_exports

__all__ = [
    "plot",
    "plot_slices",
    "plot_evolution",
    "animate",
    "plot_species",
    "plot_measures",
    "plot_checks",
    "report",
    "plot_dispersion",
    "plot_stability_map",
]

if TYPE_CHECKING:
    from fem_tumour.plotting.dispersion import plot_dispersion
    from fem_tumour.plotting.map_picture import plot_stability_map
    from fem_tumour.plotting.pictures import (
        animate,
        plot,
        plot_checks,
        plot_evolution,
        plot_measures,
        plot_slices,
        plot_species,
    )
    from fem_tumour.reports.run_page import report
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "plotting.pictures": [
                "plot",
                "plot_slices",
                "plot_evolution",
                "animate",
                "plot_species",
                "plot_measures",
                "plot_checks",
            ],
            "reports.run_page": ["report"],
            "plotting.dispersion": ["plot_dispersion"],
            "plotting.map_picture": ["plot_stability_map"],
        },
    )


def __dir__() -> list[str]:
    return sorted(__all__)
