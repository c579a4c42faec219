"""The paper's equations solved by the benchmarks' cosine series, which owes nothing to a run."""

import sys

import numpy as np
from running import ROOT

# The benchmarks are scripts, which import their neighbours by name.
sys.path.append(str(ROOT / "benchmarks"))

from catalogue.cells import Cells as Cells
from catalogue.equations import Equations
from catalogue.fine_line import FineLine as FineLine
from catalogue.spectral import Spectral
from peers.cosine_series import cell_means


def true_frames(start, xi, size, cells, end, save_every, *, modes, dt):
    """[time, species, cell]: means over Cartesian cells, with the baseline parameters.

    `start` is a formula for each species, or a (3, *cells) array that is constant on each cell.
    """
    is_array = isinstance(start, np.ndarray)
    tables = {
        "parameters": {"xi": xi},
        "domain": {"size": size},
        "initial": {} if is_array else start,
        "time": {"end": end, "save_every": save_every},
    }
    reference = Spectral((modes,) * len(size), dt)
    series = reference.solve(Equations.of(tables), start if is_array else None, fineness=1)
    return cell_means(series, cells).reshape(len(series), 3, -1)
