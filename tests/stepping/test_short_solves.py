"""The linear algebra of `bdf` on meshes that are large enough for short solves."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from numpy.polynomial.polynomial import polyval
from pytest import approx
from running import ROOT, python, succeeded

import fem_tumour as ft
from fem_tumour.parallel import world

COMM = world()

from petsc4py import PETSc  # noqa: E402

from fem_tumour.simulation.preparation import prepare  # noqa: E402
from fem_tumour.simulation.stepper_setup import set_up_stepper  # noqa: E402
from fem_tumour.stepping.implicit.block_ilu import BlockIlu  # noqa: E402
from fem_tumour.stepping.implicit.cubic_guess import CubicGuess  # noqa: E402

FOCI = ROOT / "benchmarks" / "foci.toml"
SQUARE = ft.Rectangle([10, 10], cells=[40, 40])
DECAY = ft.Model({"c": {"diffusion": "D", "signed": True}}, parameters={"D": 1})


def stepped(case, **solver):
    """The first state, the last, and the work and the short solver of the steps between."""
    prepared = prepare(replace(case, solver=ft.Solver(**solver)), COMM)
    stepper, _ = set_up_stepper(prepared)
    stepper.restart(0, prepared.start.ravel())
    while stepper.t < case.end and stepper.steps < 2000:
        stepper.step(case.end)
    assert stepper.t == case.end
    state = np.array(stepper.state).reshape(prepared.start.shape)
    run = SimpleNamespace(work=stepper.work, solver=stepper._newton._short)
    stepper.close()
    return prepared.start, state, run


def test_short_solves_are_as_accurate_as_gmres():
    case = replace(ft.load_case(FOCI), domain=SQUARE, end=8)
    _, tight, _ = stepped(case, rtol=1e-8, petsc={"ksp_type": "fgmres"})
    _, by_gmres, gmres = stepped(case, petsc={"ksp_type": "fgmres"})
    _, by_short, short = stepped(case)

    assert short.solver.library.warnings == ""
    assert np.linalg.norm(by_short - tight) < 1.2 * np.linalg.norm(by_gmres - tight)
    # The last iteration of a short solve has no product with the Jacobian.
    products = short.work["krylov_iterations"] - short.work["newton_iterations"]
    assert products < 0.8 * gmres.work["krylov_iterations"]


def test_steps_that_outgrow_short_solves_reach_the_steady_state():
    square = ft.Rectangle([1, 1], cells=[70, 70])
    case = ft.Case(DECAY, square, initial={"c": "2 + cos(pi*x)*cos(2*pi*y) + (x < 0.5)"}, end=2)
    _, state, run = stepped(case, rtol=1e-3)
    assert run.solver._gmres is not None
    assert state == approx(2.5, rel=1e-8)


def test_two_ranks_keep_zeros_and_masses_and_need_no_more_iterations_than_one():
    script = """
from mpi4py import MPI
import fem_tumour as ft
square = ft.Rectangle([10, 10], cells=[56, 56])
start = {"u": 0, "v": "1 + cos(x)", "w": "exp(-(x - 4)^2 - (y - 5)^2)"}
case = ft.Case(ft.TumourImmune(xi=17), square, initial=start, end=2, save_every=2)
alone, together = (ft.run(case, comm=comm, quiet=True) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
assert not together.frame(-1)["u"].any()
assert together.summary["species"]["v"]["balance"] < 1e-9
counts = [result.summary["work"]["krylov_iterations"] for result in (alone, together)]
assert counts[1] < 1.08 * counts[0], counts
"""
    succeeded(python("-c", script, ranks=2))


def test_the_guess_is_exact_for_a_cubic_after_uneven_steps():
    random = np.random.default_rng(0)
    coefficients = random.normal(size=(4, 5))
    *times, ahead = np.cumsum(random.uniform(0.1, 1, 8))
    cubic = CubicGuess(5)
    for count, time in enumerate(times):
        assert cubic.is_ready == (count >= 4)
        cubic.keep(time, polyval(time, coefficients))

    guess = np.empty(5)
    cubic.extrapolate(ahead, guess)
    assert guess == approx(polyval(ahead, coefficients), rel=1e-10)


def test_the_cubic_guess_saves_iterations_once_foci_move_and_costs_no_accuracy():
    case = replace(ft.load_case(FOCI), domain=ft.Rectangle([10, 10], mesh_size=0.35))
    formed = ft.run(replace(case, solver=ft.Solver(rtol=1e-3)), quiet=True)
    case = replace(case, initial=formed, end=2)
    _, tight, _ = stepped(case, rtol=1e-7)

    def totals(**solver):
        """Over several runs, since one's error scatters by half with where the kinks fall."""
        runs = [stepped(case, rtol=rtol, **solver) for rtol in np.linspace(0.8e-5, 1.2e-5, 5)]
        iterations = sum(run.work["krylov_iterations"] for *_, run in runs)
        return iterations, sum(np.linalg.norm(state - tight) for _, state, _ in runs)

    iterations, error = np.divide(
        totals(), totals(petsc={"ts_bdf_initial_guess_extrapolate": True})
    )
    assert iterations < 0.96
    assert error < 1.2


@pytest.mark.parametrize(("is_rounded", "error"), [(False, 1e-13), (True, 1e-5)])
def test_ilu_is_exact_on_a_chain_whose_species_differ_by_200_decades(is_rounded, error):
    random = np.random.default_rng(0)
    chain = scipy.sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(7, 7)).toarray()
    sizes = np.tile([1, 1e-200, 1e5], 7)
    unscaled = 12 * np.eye(21) - np.kron(chain, np.ones((3, 3))) * random.random((21, 21))
    blocks = scipy.sparse.bsr_array(sizes[:, None] * unscaled / sizes, blocksize=(3, 3))
    blocks.sort_indices()
    rows = (blocks.indptr, blocks.indices, blocks.data.ravel())
    matrix = PETSc.Mat().createBAIJ(21, 3, csr=rows, comm=PETSc.COMM_SELF)

    ilu = BlockIlu(1 / sizes, 3, COMM, is_rounded)
    ilu.factorise(matrix)
    expected = 1 + random.random(21)
    found = np.empty(21)
    ilu.solve(unscaled @ expected, found)
    assert found / sizes == approx(expected, rel=error)
    assert ilu.library.warnings == ""


def test_a_signed_species_whose_mass_nearly_cancels_decays_at_its_rate():
    model = DECAY.with_parameters(D=1e6)
    case = ft.Case(model, ft.Interval(1, cells=2), initial={"c": "1e-11 + cos(pi*x)"}, end=1e-7)
    start, state, _ = stepped(case, rtol=1e-8)
    # The difference of two cells of width 1/2 falls at 8 D.
    assert np.ptp(state) == approx(np.ptp(start) * np.exp(-0.8), rel=1e-6)
