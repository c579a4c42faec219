"""From a case to the problem of a fit. All bad input is found here, before any file is written."""

from __future__ import annotations

import json
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.fit_table import FitSettings, TableData
from fem_tumour.errors import InputError, located
from fem_tumour.mesh.domain import Domain
from fem_tumour.meshing.simplices import in_space
from fem_tumour.parallel import alone, on_root
from fem_tumour.simulation.preparation import with_predicted_values
from fem_tumour.studies.fit.bounds import Bounds
from fem_tumour.studies.fit.measurements import Extent, Measurements, Series
from fem_tumour.studies.fit.objective import Problem, Runs, new_experiment
from fem_tumour.studies.fit.snapshot_data import snapshot_series
from fem_tumour.studies.fit.table_data import table_series
from fem_tumour.studies.sweep.point_folders import PointFolders

if TYPE_CHECKING:
    from mpi4py import MPI

MOST_CELLS_ON_ONE_RANK = 250_000
"""Up to this size each rank makes runs of its own. Beyond it, all ranks share each run."""


@dataclass(frozen=True)
class SetUp:
    runs: Runs
    guess: np.ndarray
    """In the unit cube."""
    extent: Extent
    cells: int
    dimension: int
    identity: dict[str, str]
    """What must be the same for a fit to be resumed."""


def set_up(
    case: Case, settings: FitSettings, comm: MPI.Comm, out: Path, cleanup: ExitStack
) -> SetUp:
    """Collective. `case` has no [fit] of its own."""
    bounds = Bounds(settings.bounds)
    guess = _first_guess(case, bounds, comm)
    lowest, highest, cells, dimension = on_root(comm, lambda: _survey(case.domain))

    own_comm = comm if cells > MOST_CELLS_ON_ONE_RANK else alone()
    open_ended = case if case.end else replace(case, end=1)
    experiment = new_experiment(open_ended, bounds, own_comm)
    cleanup.callback(experiment.close)
    extent = Extent(lowest, highest, experiment.inside)

    series: list[Series] = []
    for index, entry in enumerate(settings.data):
        with located(f"fit.data[{index}]"):
            if entry in settings.data[:index]:
                raise InputError("an earlier entry is the same, so these data would count twice.")
            if isinstance(entry, TableData):
                series += table_series(entry, case, extent)
            else:
                series += snapshot_series(entry, case, extent)
    measurements = Measurements(series)
    measurements.check_noise_can_be_estimated(len(bounds.names))

    last = float(measurements.where[:, 0].max()) or 1.0
    until_last = replace(case, end=last, save_every=None, save_at=None)
    identity = {
        "case": on_root(comm, lambda: PointFolders(out, stability=False).checksum(until_last)),
        "bounds": json.dumps(settings.bounds),
        "data": measurements.checksum(),
    }

    problem = Problem(case if case.end else until_last, bounds, measurements, out)
    # Without an end of its own, the case needs an experiment that reaches the last measurement.
    runs = Runs(problem, own_comm, experiment if case.end else None)
    if not case.end:
        cleanup.callback(runs.close)
    return SetUp(runs, bounds.point(guess), extent, cells, dimension, identity)


def _first_guess(case: Case, bounds: Bounds, comm: MPI.Comm) -> np.ndarray:
    model = case.model
    if not model.constants.keys() >= {*bounds.names} and case.predicted_names:
        model = with_predicted_values(case, comm).model

    for name, low, high in zip(bounds.names, bounds.low, bounds.high):
        key = f"{model.table}.{name}"
        if name not in model.constants:
            raise InputError(
                f"fit.parameters.{name}: {key} is not one number, so it cannot be fitted. "
                "Write it with parameters that are, and fit those."
            )
        if not low <= model.constants[name] <= high:
            raise InputError(
                f"{key} = {model.constants[name]:g} is the first guess, and lies outside "
                f"fit.parameters.{name} = [{low:g}, {high:g}]. Change one of them."
            )
    return np.array([model.constants[name] for name in bounds.names])


def _survey(domain: Domain) -> tuple[np.ndarray, np.ndarray, int, int]:
    """The corners of the box around the tissue, its number of cells, and its dimension."""
    if domain.grid:
        size, counts = domain.grid
        return np.zeros(3), in_space(np.array([size], float))[0], math.prod(counts), len(counts)
    tissue = domain.tissue()
    points = in_space(tissue.points)
    return points.min(axis=0), points.max(axis=0), len(tissue.cells), tissue.cells.shape[1] - 1
