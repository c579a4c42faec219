"""Time the reading and set-up of gmsh files of 100,000 and 1,000,000 tetrahedra, each in a process of its own."""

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
    """About that many tetrahedra in a cube of side 10, with irregular points, and points and cells in random order."""
    side, random = int(np.ceil((cells / 6) ** (1 / 3))), np.random.default_rng(0)
    points = np.indices([side + 1] * 3).reshape(3, -1).T
    strides = (side + 1) ** np.array([2, 1, 0])
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    corners = (np.flatnonzero((points < side).all(axis=1))[:, None, None] + paths).reshape(-1, 4)
    points = (points + (points % side > 0) * random.uniform(-0.15, 0.15, points.shape)) * 10 / side
    order = random.permutation(len(points))
    corners = random.permutation(np.argsort(order)[corners])
    return Tissue(
        points[order], corners, np.ones(len(corners), dtype=np.int32), {"tissue": (1,)}, {}
    )


def set_up(file: str) -> dict[str, float]:
    """All that a run does before its first step. Times are processor time, and leave out the imports."""
    comm = world()
    from fem_tumour.simulation.preparation import prepare

    def timed(name: str) -> dict[str, float]:
        start, domain = time.process_time(), ft.MeshFile(name)
        cells = len(domain.tissue().cells)
        read = time.process_time() - start
        prepare(ft.Case(ft.TumourImmune(), domain, end=1), comm).operator.create_matrix()
        return {"cells": cells, "read": read, "total": time.process_time() - start}

    timed(str(Path(file).with_name("warm.msh")))
    return timed(file) | {"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9}


def compare(counts: list[int]) -> None:
    totals = []
    print(f"{'tetrahedra':>12}{'read, s':>10}{'in all, s':>11}{'peak, GB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(shaken_cube(300), Path(folder, "warm.msh"))
        for count in counts:
            write_mesh(shaken_cube(count), file := Path(folder, "cube.msh"))
            found = json.loads(subprocess.check_output([sys.executable, __file__, "--child", file]))
            print(
                f"{found['cells']:12,}{found['read']:10.2f}{found['total']:11.2f}{found['peak']:10.2f}",
                flush=True,
            )
            totals.append(found["total"])
    print(f"The last takes {totals[-1] / totals[0]:.1f} times as long as the first.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cells", type=int, nargs="+", default=[100_000, 1_000_000], help="the sizes to compare"
    )
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    print(json.dumps(set_up(options.child))) if options.child else compare(options.cells)
