"""The compiled kernel on meshes that are much longer than its window, and the order of cells.

Run as a script under mpirun, it makes the same checks on several ranks.
"""

from functools import cache

import numpy as np
import pytest
from operators import operator_of, rate_of, relative_error, shell_product
from running import ROOT, python, succeeded

import fem_tumour as ft
from fem_tumour.parallel import world

PAPER = ft.TumourImmune(xi=17.0)
STRIP = ft.Rectangle([30, 1], mesh_size=0.2)
DOMAINS = {"triangles": STRIP, "hexahedra": ft.Box([9, 1, 1], cells=[65, 3, 5])}


@cache
def operator_for(domain_name, assembly="compiled"):
    """Its triangles are put in a new order, as those of a large mesh would be."""
    world()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_FEWEST_CELLS": 0, "_SLAB": 3, "_STRETCH": 4}.items():
            patch.setattr(f"fem_tumour.mesh.cell_order.{name}", value)
        return operator_of(PAPER, DOMAINS[domain_name], assembly=assembly)


def waves(operator, number):
    """A state that is the same in any order of cells, and on any ranks."""
    mesh = operator.scheme.mesh
    phases = number * mesh.original[: mesh.owned, None] + np.arange(3)
    return 0.5 + 0.3 * np.sin(phases)


def check_against_weak_form(name):
    compiled, ufl = operator_for(name), operator_for(name, "ufl")
    assert 2 * compiled._kernel.window < compiled.scheme.mesh.owned

    state, change, weights = (waves(compiled, number) for number in (1, 2, 3))
    assert relative_error(rate_of(compiled, state), rate_of(ufl, state)) < 1e-12
    assert compiled.sources == pytest.approx(ufl.sources, rel=1e-11)

    # The first fill goes through PETSc, and the second straight into its blocks.
    matrices = {operator: operator.create_matrix() for operator in (compiled, ufl)}
    for each_state in (weights, state):
        products = []
        for operator, matrix in matrices.items():
            products.append(shell_product(operator, each_state, change, weights, shift=2.0))
            operator.fill(matrix)
        assert relative_error(*products) < 1e-12
        assert (matrices[compiled] - matrices[ufl]).norm() < 1e-13 * matrices[ufl].norm()


def check_new_order():
    """Against the tissue's own arrays, and against a run on one rank in the order of DOLFINx."""
    from mpi4py import MPI

    operator = operator_for("triangles")
    mesh, tissue = operator.scheme.mesh, STRIP.tissue()
    centroids = tissue.points[tissue.cells].mean(axis=1)
    assert mesh.centroids[:, :2] == pytest.approx(centroids[mesh.original], abs=1e-12)

    plain = operator_of(PAPER, STRIP, comm=MPI.COMM_SELF)
    assert not np.array_equal(plain.scheme.mesh.original, mesh.original)

    expected = np.empty(plain.scheme.shape)
    expected[plain.scheme.mesh.original] = rate_of(plain, waves(plain, 1))
    found = rate_of(operator, waves(operator, 1))
    assert relative_error(found, expected[mesh.original[: mesh.owned]]) < 1e-11


@pytest.mark.parametrize("name", DOMAINS)
def test_a_long_sweep_agrees_with_the_weak_form(name):
    check_against_weak_form(name)


def test_the_order_of_cells_changes_no_rate():
    check_new_order()


def test_both_hold_on_two_ranks():
    succeeded(python(__file__, ranks=2, env={"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"}))


if __name__ == "__main__":
    for name in DOMAINS:
        check_against_weak_form(name)
    check_new_order()
