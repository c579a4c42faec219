"""Keeps the verdict on a run's resolution, from an estimate of each frame's true error."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fem_tumour.diagnostics.gathering import peak_of
from fem_tumour.diagnostics.verdict import Resolution, has_gathered, resolution_of, worse_resolution
from fem_tumour.model.terms.advection import Advection
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.results.stores import Store
from fem_tumour.simulation.error_estimate.estimator import Estimate, Estimator
from fem_tumour.simulation.solution import Solution

# That of the checkpoint's entry `resolution`. An entry of any other counts as absent.
_FORMAT = 1


@dataclass
class _Findings:
    """Over the frames so far, and over all resumptions."""

    verdict: str = Resolution.RESOLVED
    error: float | None = None
    trusted_until: float = 0.0
    cells: int = 0
    warnings: dict[str, str] = field(default_factory=dict)
    """By what each is about, so that it is given once."""


class ResolutionMonitor:
    """A verdict only ever gets worse: one bad frame is enough."""

    def __init__(self, solution: Solution, store: Store, estimator: Estimator) -> None:
        """Collective. The solution has its first state."""
        self._solution = solution
        self._store = store
        self._estimator = estimator
        self._findings = _Findings(cells=solution.mesh.index_map.size_global)
        self._given: set[str] = set()
        if isinstance(store, FolderStore) and store.resumed:
            self._resume(store, store.resumed.get("resolution", {}))

    @property
    def warnings(self) -> list[str]:
        """All that have been given. It needs no other rank."""
        return list(self._findings.warnings.values())

    def summary(self) -> dict[str, object]:
        """The entry `resolution` of summary.json. It needs no other rank."""
        found = self._findings
        return {
            "verdict": str(found.verdict),
            "error": found.error,
            "trusted_until": found.trusted_until,
            "cells": found.cells,
        }

    def check(self) -> tuple[float | None, list[str]]:
        """Collective. The estimated error of the frame now, and the warnings that are new."""
        found = self._findings
        estimate = self._estimator.estimate()
        error = estimate.error if estimate else None

        before = found.verdict
        found.verdict = worse_resolution(before, resolution_of(error, self._estimator.limit))
        if estimate:
            found.error = max(found.error or 0.0, estimate.error)
            found.cells = max(found.cells, estimate.cells)
            if found.verdict != before:
                found.warnings[str(found.verdict)] = self._warning(estimate)
            accuracy = self._solution.prepared.case.solver.accuracy or math.inf
            if estimate.error > accuracy and found.verdict == Resolution.RESOLVED:
                found.warnings.setdefault("accuracy", self._on_missed_accuracy(estimate))
        elif cause := self._estimator.why_unknown:
            found.warnings.setdefault(
                "unmeasured",
                f"the run's error is not estimated, since {cause}. {self._estimator.remedy}",
            )
        if "blow-up" not in found.warnings and (text := self._on_blow_up()):
            found.warnings["blow-up"] = text
            found.verdict = worse_resolution(found.verdict, Resolution.DOUBTFUL)
        if found.verdict == Resolution.RESOLVED:
            found.trusted_until = self._solution.stepper.t

        new = [text for key, text in found.warnings.items() if key not in self._given]
        self._given = set(found.warnings)
        return error, new

    def for_checkpoint(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Collective. The columns that end each row of the state, and the entry `resolution`."""
        columns = self._estimator.for_checkpoint()
        if columns is None:
            columns = np.empty((len(self._solution.mesh_part.cell_index), 0))
        entry = {"format": _FORMAT, "columns": columns.shape[1], "found": asdict(self._findings)}
        return columns, entry

    def _resume(self, store: FolderStore, entry: dict[str, Any]) -> None:
        if entry.get("format") != _FORMAT:
            # The error that was made before the checkpoint is unknown, so it may be of any size.
            self._findings.verdict = Resolution.DOUBTFUL
            self._findings.warnings["unmeasured"] = (
                f"the error up to t = {self._solution.stepper.t:g} was not measured, so the run "
                "cannot count as resolved. Start again with --overwrite to measure it."
            )
            return
        self._findings = _Findings(**entry["found"])
        self._given = set(self._findings.warnings)
        if count := entry["columns"]:
            columns = store.load_state(self._solution.mesh_part.cell_index)
            self._estimator.resume(columns[:, -count:])

    def _on_blow_up(self) -> str | None:
        """Collective. A source can make a sharp peak too, so only drifting species count."""
        solution = self._solution
        if not self._store.rows:
            return None
        statistics = solution.stepper.statistics
        for i, name in enumerate(solution.shown_species):
            species = solution.prepared.case.model.species[name]
            at_start = self._store.rows[0][f"{name}_max"] or 0.0
            mean = statistics.mass[i] / solution.prepared.measure
            drifts = any(
                isinstance(term, Advection) and term.formulas for term in species.transport
            )
            if species.signed or not (
                drifts and has_gathered(statistics.highest[i], 0, at_start, mean)
            ):
                continue

            peak = peak_of(solution.pattern_meter.cells, solution.state[:, i])
            if has_gathered(peak.value, peak.around, at_start, mean):
                comm = solution.mesh.comm
                own = solution.mesh.describe(peak.cell) if comm.rank == peak.rank else None
                return (
                    f"by t = {solution.stepper.t:g}, {name} has gathered into a single cell at "
                    f"{comm.bcast(own, peak.rank)}: a likely blow-up. Its peak of {peak.value:.3g} "
                    "is set by the cells' size. If finer cells raise it further, the equations "
                    "have no solution from about then on. A ceiling, or a sensitivity that falls "
                    "with the density, prevents that."
                )
        return None

    def _on_missed_accuracy(self, estimate: Estimate) -> str:
        return (
            f"at t = {self._solution.stepper.t:g}, {estimate.species} is an estimated "
            f"{100 * estimate.error:.3g} % off, which is resolved, but is more than was asked for. "
            f"{self._estimator.remedy}"
        )

    def _warning(self, estimate: Estimate) -> str:
        found = self._findings
        t = self._solution.stepper.t
        since = f"after t = {found.trusted_until:g}" if t > 0 else "from the start"
        state = "is not resolved" if found.verdict == Resolution.UNRESOLVED else "is doubtful"
        cause = " Most of that comes from the steps in time." if estimate.is_mostly_in_time else ""
        return (
            f"the run {state} {since}: at t = {t:g}, {estimate.species} is an estimated "
            f"{100 * estimate.error:.3g} % off the solution of the equations, most of all near "
            f"{estimate.place}.{cause} {self._estimator.remedy}"
        )
