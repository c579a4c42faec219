"""Simulate a box on any number of ranks: mpirun -n 2 python demos/parallel_box.py"""

import argparse
from pathlib import Path

from mpi4py import MPI

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a thin, coarse box")
parser.add_argument("--out", type=Path, default="results/parallel_box", metavar="DIR")
options = parser.parse_args()

if options.small:
    box = ft.Box(size=(4, 4, 1), cells=(10, 10, 3))
else:
    box = ft.Box(size=(6, 6, 6), cells=(24, 24, 24))
model = ft.TumourImmune(xi="1.6 * xi_c")

# Every rank makes the same call, and gets the whole result.
# The noise of the start is the same on any number of ranks.
result = ft.simulate(model, box, end=10, save_every=2, out=options.out, overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    v = result["v"]
    print(f"{result.summary['ranks']} ranks: v ranges from {v.min():.6f} to {v.max():.6f}.")
