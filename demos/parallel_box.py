"""Simulate a box on any number of ranks: mpirun -n 2 python demos/parallel_box.py"""

import argparse
from pathlib import Path

from mpi4py import MPI

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a thin, coarse box")
parser.add_argument("--out", type=Path, default="results/parallel_box", metavar="DIR")
options = parser.parse_args()

size, cells = ((4, 4, 1), (10, 10, 3)) if options.small else ((6, 6, 6), (24, 24, 24))
box = ft.Box(size=size, cells=cells)

# Every rank makes the same call, and gets the whole result. The noise of the start is the same on any number of ranks.
result = ft.simulate(
    ft.TumourImmune(xi="1.6 * xi_c"), box, end=10, save_every=2, out=options.out, overwrite=True
)

if MPI.COMM_WORLD.rank == 0:
    print(
        f"{result.summary['ranks']} ranks: v ranges from {result['v'].min():.6f} to {result['v'].max():.6f}."
    )
