"""A process can run any number of cases, though MPI has only so many communicators."""

import gc

import pytest

import fem_tumour as ft
from fem_tumour.parallel import world


def free_communicators():
    comm = world()
    from mpi4py import MPI

    taken = []
    with pytest.raises(MPI.Exception):
        for _ in range(100_000):
            taken.append(comm.Dup())
    for each in taken:
        each.Free()
    return len(taken)


@pytest.mark.parametrize(
    "solver", [{}, {"method": "auto"}, {"method": "bdf2", "dt": 0.05}, {"assembly": "ufl"}], ids=str
)
def test_a_run_gives_its_communicators_back(solver):
    def run():
        line = ft.Interval(3, 8)
        ft.simulate(
            ft.TumourImmune(), line, end=0.1, save_every=0.1, solver=ft.Solver(**solver), quiet=True
        )
        gc.collect()
        return free_communicators()

    assert run() <= run()
