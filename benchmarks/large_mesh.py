"""Time the reading and set-up of gmsh files of 100,000 and 1,000,000 tetrahedra.

Each is measured in a process of its own.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.parallel import world


def shaken_cube(cells: int) -> Tissue:
    """About that many irregular tetrahedra in a cube of side 10, numbered at random."""
    random = np.random.default_rng(0)
    side = int(np.ceil((cells / 6) ** (1 / 3)))
    lattice = np.indices([side + 1] * 3).reshape(3, -1).T

    # Each small cube has a tetrahedron for each of the six paths along its edges, from its lowest
    # corner to its highest.
    strides = (side + 1) ** np.array([2, 1, 0])
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    lowest_corners = np.flatnonzero((lattice < side).all(axis=1))
    corners = (lowest_corners[:, None, None] + paths).reshape(-1, 4)

    # A point on a wall moves only along it.
    may_move = lattice % side > 0
    points = (lattice + may_move * random.uniform(-0.15, 0.15, lattice.shape)) * 10 / side

    order = random.permutation(len(points))
    corners = random.permutation(np.argsort(order)[corners])
    regions = np.ones(len(corners), dtype=np.int32)
    return Tissue(points[order], corners, regions, {"tissue": (1,)}, {})


def measure_set_up(file: Path) -> dict[str, float]:
    """All that a run does before its first step, in processor time and without the imports."""
    comm = world()
    from fem_tumour.simulation.preparation import prepare

    def timed(path: Path) -> dict[str, float]:
        start = time.process_time()
        domain = ft.MeshFile(path)
        cells = len(domain.tissue().cells)
        read = time.process_time() - start
        prepare(ft.Case(ft.TumourImmune(), domain, end=1), comm).operator.create_matrix()
        return {"cells": cells, "read": read, "total": time.process_time() - start}

    timed(file.with_name("warm.msh"))
    times = timed(file)
    peak_gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    return times | {"peak": peak_gigabytes}


def compare(counts: list[int]) -> None:
    totals = []
    print(f"{'tetrahedra':>12}{'read, s':>10}{'in all, s':>11}{'peak, GB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(shaken_cube(300), Path(folder, "warm.msh"))
        file = Path(folder, "cube.msh")
        for count in counts:
            write_mesh(shaken_cube(count), file)
            found = json.loads(subprocess.check_output([sys.executable, __file__, "--child", file]))
            print("{cells:12,}{read:10.2f}{total:11.2f}{peak:10.2f}".format(**found), flush=True)
            totals.append(found["total"])
    print(f"The last takes {totals[-1] / totals[0]:.1f} times as long as the first.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cells", type=int, nargs="+", default=[100_000, 1_000_000], help="the sizes to compare"
    )
    parser.add_argument("--child", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()

    if options.child:
        print(json.dumps(measure_set_up(options.child)))
    else:
        compare(options.cells)
