"""Reaction-diffusion-chemotaxis models of tumours and the immune system.

The names below are the public API. Each is imported when first used, so this module loads at once and needs no DOLFINx.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["InputError", "RunError"],
    "model.system": ["Model"],
    "model.tumour_immune": ["TumourImmune"],
    "model.physical": ["PhysicalTumourImmune"],
    "geometry.shapes": ["Interval", "Rectangle", "Box", "Disk", "Ball"],
    "geometry.mesh_file": ["MeshFile"],
    "geometry.description": ["mesh_info"],
    "geometry.writing": ["build_mesh"],
    "stepping.settings": ["Solver"],
    "case": ["Case", "load_case"],
    "output.result": ["Result", "load_result"],
    "output.measures": ["measure_pattern"],
    "prediction": ["stability_document", "growth_rates"],
    "simulation": ["simulate", "run"],
    "paper": ["reproduce"],
    "plotting": ["plot", "animate", "report"],
    "studies.sweep": ["sweep"],
    "studies.resolution": ["check_resolution"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = [*_MODULE_OF, "plotting", "stability"]


def __getattr__(name: str) -> Any:
    if name in ("plotting", "stability"):
        return importlib.import_module(f"fem_tumour.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fem_tumour' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fem_tumour.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
