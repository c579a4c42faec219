"""Names the pattern of a run that has reached its end: its shape and its motion.

The motion is read back from the saved frames, so a resumed run needs nothing from its checkpoint.
"""

import numpy as np
from mpi4py import MPI

from fem_tumour.diagnostics.cell_sample import chances, lots
from fem_tumour.diagnostics.motion_name import last_third, name_motion
from fem_tumour.diagnostics.shape_name import name_shape
from fem_tumour.errors import InputError
from fem_tumour.parallel import on_root, together
from fem_tumour.results.stores import Store
from fem_tumour.simulation.solution import Solution


def name_pattern(solution: Solution, store: Store) -> dict[str, str | None]:
    """Collective. The shape is that on the cells in use, and the motion that on the case's own."""
    meter = solution.pattern_meter
    name = meter.followed
    column = solution.species.index(name)
    means = solution.means()
    sizes = (abs(row.get(f"{name}_{end}") or 0) for row in store.rows for end in ("min", "max"))
    largest = max(sizes, default=0.0)
    shape = name_shape(meter.cells, means[:, column], largest)

    comm = solution.mesh.comm
    times = np.array([row["t"] for row in store.rows], float)
    numbers = last_third(times)
    sample, weights = _draw_sample(solution, solution.on_case_cells(means)[:, column])
    values = _read_sample(comm, store, name, numbers, sample)
    motion = None
    if values is not None:
        motion = on_root(comm, lambda: name_motion(times[numbers], values, weights, shape, largest))
    return {"shape": shape.name, "motion": motion}


def _draw_sample(solution: Solution, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Rising indices of the case's cells, and the share that each stands for."""
    comm, part = solution.mesh.comm, solution.mesh_part
    shares = part.cell_volume / comm.allreduce(part.cell_volume.sum())
    size = comm.allreduce(abs(field).max(initial=0), MPI.MAX) or 1.0
    squares = ((field - comm.allreduce(shares @ field)) / size) ** 2
    # The floor keeps rounding from choosing the cells of a uniform field.
    chance = chances(shares, (squares + 1e-12) / (comm.allreduce(shares @ squares) + 1e-12))

    is_drawn = lots(part.cell_index) < chance
    sample = np.concatenate(comm.allgather(part.cell_index[is_drawn]))
    weights = np.concatenate(comm.allgather(shares[is_drawn] / chance[is_drawn]))
    order = np.argsort(sample)
    return sample[order], weights[order]


def _read_sample(
    comm: MPI.Comm, store: Store, name: str, numbers: np.ndarray, sample: np.ndarray
) -> np.ndarray | None:
    """Collective. (frames, sample), or None if a frame has been removed or damaged."""
    values = np.zeros((len(numbers), len(sample)))
    with together(comm):
        try:
            for row, number in zip(values, numbers):
                for cells, field in store.pieces(int(number), name):
                    found = np.flatnonzero(np.isin(cells, sample))
                    row[np.searchsorted(sample, cells[found])] = field[found]
        except (InputError, OSError, ValueError, KeyError):
            values[:] = np.nan
    comm.Allreduce(MPI.IN_PLACE, values)
    return values if np.isfinite(values).all() else None
