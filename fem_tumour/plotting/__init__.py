"""Pictures and pages. None needs a display or a network, and each module is imported when first used."""

import importlib
from typing import Any

_HOMES = {
    "pictures": ["plot", "plot_slices", "plot_evolution", "animate", "plot_species", "plot_measures", "plot_checks"],
    "run_page": ["report"],
    "dispersion": ["plot_dispersion"],
    "maps": ["plot_stability_map"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fem_tumour.plotting' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fem_tumour.plotting.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
