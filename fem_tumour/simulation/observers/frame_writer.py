"""Saves a frame, with its row of diagnostics.csv."""

from collections.abc import Mapping, Sequence

import numpy as np

from fem_tumour.mesh.refinement import cell_levels
from fem_tumour.results.diagnostics_table import ERROR_COLUMN, regional_mass_column
from fem_tumour.results.stores import Store
from fem_tumour.simulation.observers.user_outputs import frame_fields, user_columns
from fem_tumour.simulation.solution import Solution


class FrameWriter:
    def __init__(self, solution: Solution, store: Store) -> None:
        self._solution = solution
        self._store = store

    def save(
        self,
        by_species: Mapping[str, Mapping[str, float]],
        residuals: Sequence[float] | None,
        error: float | None,
    ) -> None:
        """Collective.

        Args:
            by_species: Each species' extremes, mass and balance.
            residuals: The last step's normalised residual, the paper's (3.18), and then each
                species' own. None if no step led here.
            error: The estimate of the frame's true error, if there is one.
        """
        solution = self._solution
        scheme, t = solution.prepared.scheme, solution.stepper.t
        fields = frame_fields(scheme, solution.means(), t)
        state = fields[:, : len(solution.shown_species)]

        row: dict[str, float | None] = {
            "t": t,
            "dt": solution.stepper.dt if residuals else None,
            "residual": residuals[0] if residuals else None,
        }
        for i, (name, values) in enumerate(by_species.items()):
            row |= {f"{name}_{key}": value for key, value in values.items()}
            row[f"{name}_residual"] = residuals[1 + i] if residuals else None
        row |= solution.pattern_meter.measure(state, [*self._store.rows, row])
        row |= self._masses_by_region(state)
        row |= user_columns(scheme, solution.state, t)
        # A table that was begun without this column goes on without it.
        if not self._store.rows or ERROR_COLUMN in self._store.rows[0]:
            row.setdefault(ERROR_COLUMN, error)

        self._store.save_frame(solution.on_case_cells(fields), row)
        if solution.prepared.case.refined:
            levels = cell_levels(solution.mesh, solution.case_mesh)
            self._store.save_refined_frame(solution.mesh, fields, levels)

    def _masses_by_region(self, state: np.ndarray) -> dict[str, float]:
        """Collective. There are none if the mesh is one unnamed region."""
        mesh = self._solution.mesh
        if list(mesh.regions) == ["domain"]:
            return {}

        cell_tags = mesh.cell_regions[: mesh.owned]
        volumes = mesh.volumes[: mesh.owned]
        own = [(volumes * np.isin(cell_tags, tags)) @ state for tags in mesh.regions.values()]
        masses = mesh.comm.allreduce(np.array(own))  # (regions, species)

        columns = {}
        for i, name in enumerate(self._solution.shown_species):
            for region, mass in zip(mesh.regions, masses[:, i].tolist()):
                columns[regional_mass_column(name, region)] = mass
        return columns
