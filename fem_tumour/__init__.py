"""Reaction-diffusion-chemotaxis models of tumours and the immune system.

The names below are the public API. Each is imported when first used, so this module loads at once
and needs no DOLFINx.
"""

from typing import TYPE_CHECKING

from fem_tumour.lazy import lazy_exports

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "RunError",
    "Model",
    "TumourImmune",
    "PhysicalTumourImmune",
    "Interval",
    "Rectangle",
    "Box",
    "Disk",
    "Ball",
    "MeshFile",
    "mesh_info",
    "build_mesh",
    "Solver",
    "Case",
    "load_case",
    "Result",
    "load_result",
    "measure_pattern",
    "stability_document",
    "growth_rates",
    "simulate",
    "run",
    "reproduce",
    "plot",
    "animate",
    "report",
    "sweep",
    "fit",
    "check_resolution",
    "plotting",
    "stability",
]

if TYPE_CHECKING:
    from fem_tumour import plotting, stability
    from fem_tumour.case import Case, load_case
    from fem_tumour.errors import InputError, RunError
    from fem_tumour.mesh.building import build_mesh
    from fem_tumour.mesh.description import mesh_info
    from fem_tumour.mesh.mesh_file import MeshFile
    from fem_tumour.mesh.shapes import Ball, Box, Disk, Interval, Rectangle
    from fem_tumour.model.physical import PhysicalTumourImmune
    from fem_tumour.model.system import Model
    from fem_tumour.model.tumour_immune import TumourImmune
    from fem_tumour.paper import reproduce
    from fem_tumour.plotting.pictures import animate, plot
    from fem_tumour.prediction.document import stability_document
    from fem_tumour.prediction.growth import growth_rates
    from fem_tumour.reports.run_page import report
    from fem_tumour.results.measures import measure_pattern
    from fem_tumour.results.result import Result, load_result
    from fem_tumour.simulation import run, simulate
    from fem_tumour.stepping.settings import Solver
    from fem_tumour.studies.fit import fit
    from fem_tumour.studies.resolution import check_resolution
    from fem_tumour.studies.sweep.sweeping import sweep
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "errors": ["InputError", "RunError"],
            "model.system": ["Model"],
            "model.tumour_immune": ["TumourImmune"],
            "model.physical": ["PhysicalTumourImmune"],
            "mesh.shapes": ["Interval", "Rectangle", "Box", "Disk", "Ball"],
            "mesh.mesh_file": ["MeshFile"],
            "mesh.description": ["mesh_info"],
            "mesh.building": ["build_mesh"],
            "stepping.settings": ["Solver"],
            "case": ["Case", "load_case"],
            "results.result": ["Result", "load_result"],
            "results.measures": ["measure_pattern"],
            "prediction.document": ["stability_document"],
            "prediction.growth": ["growth_rates"],
            "simulation": ["simulate", "run"],
            "paper": ["reproduce"],
            "plotting.pictures": ["plot", "animate"],
            "reports.run_page": ["report"],
            "studies.sweep.sweeping": ["sweep"],
            "studies.fit": ["fit"],
            "studies.resolution": ["check_resolution"],
            "plotting": ["plotting"],
            "stability": ["stability"],
        },
    )


def __dir__() -> list[str]:
    return sorted(__all__)
