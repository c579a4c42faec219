"""Saves summary.json: how far a run has come, how it was solved, and how it ended."""

import math
import platform
import sys
from collections.abc import Mapping, Sequence

from fem_tumour import __version__
from fem_tumour.errors import describe
from fem_tumour.parallel import mpi_library
from fem_tumour.results.diagnostics_table import regional_mass_column
from fem_tumour.results.result import FORMAT
from fem_tumour.results.stores import Store
from fem_tumour.simulation.observers.resolution_monitor import ResolutionMonitor
from fem_tumour.simulation.observers.user_outputs import compartments_of
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.stopwatch import Stopwatch

_LIBRARIES = ("dolfinx", "ufl", "ffcx", "petsc4py", "mpi4py", "numpy")

type BySpecies = Mapping[str, Mapping[str, float]]
"""Each species' extremes, mass and balance."""


class SummaryWriter:
    """No method needs another rank, so each serves after any failure.

    Attributes:
        pattern: Its shape and its motion. Naming them takes all ranks, and waits for the end.
    """

    def __init__(
        self,
        solution: Solution,
        store: Store,
        stopwatch: Stopwatch,
        warnings: list[str],
        resolution: ResolutionMonitor,
    ) -> None:
        self.pattern: dict[str, str | None] = {"shape": None, "motion": None}
        self._resolution = resolution
        self._solution = solution
        self._store = store
        self._stopwatch = stopwatch
        self._warnings = warnings

    def save(
        self,
        status: str,
        by_species: BySpecies,
        lowest: Sequence[float],
        message: str | None = None,
    ) -> None:
        """`lowest` is each species' lowest value so far, and `message` says why the run ended."""
        prepared = self._solution.prepared
        stepper = self._solution.stepper
        mesh = self._solution.case_mesh
        model = prepared.case.model

        summary: dict[str, object] = {
            "format": FORMAT,
            "status": status,
            "message": message,
            "t": stepper.t,
            "ranks": mesh.comm.size,
            "cells": mesh.index_map.size_global,
            "dimension": mesh.dimension,
            "measure": prepared.measure,
            "steps": stepper.steps,
            "species": self._species_entries(by_species, lowest),
            "resolution": self._resolution.summary(),
            "pattern": self.pattern,
            "seconds": self._stopwatch.seconds,
            "method": stepper.method,
            "work": stepper.work,
            "solver": prepared.case.solver.as_table(),
            "parameters": model.constants,
            "switches": [{"t": t, "method": method} for t, method in stepper.switches],
        }
        summary["events"] = [{"index": index, "t": t} for index, t in self._solution.actions()]
        outputs = {
            "derived": model.derived,
            "compartments": compartments_of(model),
            "measures": model.measures,
        }
        summary |= {kind: list(names) for kind, names in outputs.items() if names}
        if mesh.symmetry:
            summary["symmetry"] = mesh.symmetry
        if mesh.periodic:
            summary["periodic"] = mesh.periodic
        if model.units:
            summary["units"] = dict(vars(model.units))
        on_verdict = self._resolution.warnings
        summary |= {
            "regions": {name: list(map(int, tags)) for name, tags in mesh.regions.items()},
            "prediction": prepared.prediction,
            "warnings": [text for text in self._warnings if text not in on_verdict] + on_verdict,
            "versions": _versions(),
        }
        self._store.save_summary(_without_nan(summary))

    def save_failure(
        self, error: BaseException, by_species: BySpecies, lowest: Sequence[float]
    ) -> None:
        """Save the last summary of a run. If the disk is full, amend the one before."""
        status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        try:
            self.save(status, by_species, lowest, describe(error))
        except OSError:
            self._store.amend_summary(status, describe(error))

    def mark_failed(self, error: BaseException) -> None:
        """For a rank that has failed alone, and is about to abort the job."""
        self._store.amend_summary("failed", describe(error))

    def _species_entries(self, by_species: BySpecies, lowest: Sequence[float]) -> dict[str, object]:
        entries: dict[str, object] = {}
        for (name, values), lowest_value in zip(by_species.items(), lowest):
            entry: dict[str, object] = {**values, "lowest": lowest_value}
            if masses := self._mass_by_region(name):
                entry["mass_by_region"] = masses
            entries[name] = entry
        return entries

    def _mass_by_region(self, species: str) -> dict[str, float | None]:
        """From the last row, since a new sum would need all ranks. Between frames there is none."""
        row = self._store.rows[-1] if self._store.rows else {}
        if row.get("t") != self._solution.stepper.t:
            return {}
        regions = self._solution.mesh.regions
        columns = {region: regional_mass_column(species, region) for region in regions}
        return {region: row[column] for region, column in columns.items() if column in row}


def _versions() -> dict[str, str]:
    versions = {"fem_tumour": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        if name in sys.modules:
            versions[name] = sys.modules[name].__version__
    return versions | {"mpi": mpi_library()}


def _without_nan(table: Mapping[str, object]) -> dict[str, object]:
    """A copy with None for each number that is not finite, since JSON has no such numbers."""
    copy = dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            copy[key] = _without_nan(value)
        elif isinstance(value, float) and not math.isfinite(value):
            copy[key] = None
    return copy
