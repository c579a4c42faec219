"""The steppers on ordinary differential equations, with no mesh and no model."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import fem_tumour as ft
from fem_tumour.parallel import world

COMM = world()

from petsc4py import PETSc  # noqa: E402

from fem_tumour.stepping.choice import make_stepper  # noqa: E402
from fem_tumour.stepping.implicit import backward_differences  # noqa: E402
from fem_tumour.stepping.layout import Block, Component, Layout  # noqa: E402
from fem_tumour.stepping.ode_system import System, WorkCosts  # noqa: E402
from fem_tumour.stepping.problem import Problem  # noqa: E402


class Ode(System):
    """M y' = f(t, y) for a few numbers. Each group of components is a block of one row."""

    costs = WorkCosts(stage=1e4, implicit_step=1e5)

    def __init__(self, f, *groups):
        self._f = f
        self.layout = Layout([Block(tuple(group), rows=1) for group in groups], COMM)
        self._mass = np.array([float(each.is_differential) for each in self.layout.components])
        self.sources = np.zeros(self.layout.size)

    def rate(self, t, state, out):
        self._last = t, state.copy()
        out[:] = self.sources[:] = self._f(t, state)

    def local_statistics(self, state):
        return np.array([-state, state, state])

    def describe_place(self, component, row):
        return "its only place"

    def rate_bounds(self, t, state):
        local = np.abs(self._derivative(t, state)).sum(axis=1)
        return np.array([0 * local, 0 * local, local])

    def residual(self, t, state, slope, weights, out):
        self.rate(t, state.array_r, out.array)
        out.array[:] = weights * (self._mass * slope.array_r - out.array_r)

    def linearise(self, shift, weights):
        self._weights = weights
        self._jacobian = shift * np.diag(self._mass) - self._derivative(*self._last)

    def create_jacobian(self, matrix):
        return PETSc.Mat().createPython(matrix.sizes, self, COMM).setUp()

    def mult(self, _, change, out):
        out.array[:] = self._weights * (self._jacobian @ change.array_r)

    def create_matrix(self, blocked):
        size = self.layout.size
        create = PETSc.Mat().createBAIJ if blocked else PETSc.Mat().createAIJ
        return create(size, size, nnz=1 if blocked else size, comm=COMM)

    def fill(self, matrix, weighted):
        rows = np.arange(self.layout.size, dtype=PETSc.IntType)
        weights = self._weights[:, None] if weighted else 1
        matrix.setValues(rows, rows, weights * self._jacobian)
        matrix.assemble()

    def _derivative(self, t, state):
        nudges = 1e-30j * np.eye(len(state))
        return np.transpose([np.imag(self._f(t, state + nudge)) / 1e-30 for nudge in nudges])


def solved(system, start, end, **solver):
    start = np.array(start, float)
    stepper, _ = make_stepper(Problem(system, ft.Solver(**solver), end), start)
    try:
        stepper.restart(0.0, start)
        while stepper.t < end:
            stepper.step(end)
        return stepper.state.copy(), stepper.supplied
    finally:
        stepper.close()


def predation(_, y):
    prey, predator = y
    return np.array([1.3 * prey - 0.7 * prey * predator, 0.4 * prey * predator - 0.9 * predator])


def robertson(_, y):
    """With the conservation law in place of the third rate."""
    a, b, c = y
    flow = 0.04 * a - 1e4 * b * c
    return np.array([-flow, flow - 3e7 * b**2, 1 - a - b - c])


PREY, PREDATOR = Component("prey"), Component("predator")
KINETICS = [Component("a"), Component("b"), Component("c", is_differential=False)]


@pytest.mark.parametrize("groups", [[[PREY, PREDATOR]], [[PREY], [PREDATOR]]], ids=["one", "two"])
@pytest.mark.parametrize(
    ("solver", "slack"),
    [
        ({"rtol": 1e-7}, 1e-5),
        ({"method": "auto", "rtol": 1e-6}, 1e-4),
        ({"method": "bdf2", "dt": 0.01}, 1e-3),
        ({"method": "backward-euler", "dt": 0.005}, 0.02),
        ({"method": "euler", "euler_safety": 0.01}, 0.02),
    ],
    ids=str,
)
def test_every_method_solves_lotka_and_volterras_equations(solver, slack, groups):
    exact = solve_ivp(predation, (0, 3), [3, 1], rtol=1e-12, atol=1e-12).y[:, -1]
    state, supplied = solved(Ode(predation, *groups), [3, 1], 3, **solver)
    assert state == approx(exact, rel=slack)
    assert supplied == approx(state - [3, 1], abs=1e-5)


@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_a_zero_in_the_mass_matrix_gives_an_algebraic_equation(method):
    def with_three_rates(t, y):
        return [*robertson(t, y)[:2], 3e7 * y[1] ** 2]

    exact = solve_ivp(with_three_rates, (0, 40), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    state, _ = solved(Ode(robertson, KINETICS), [1, 0, 0], 40, method=method, atol=1e-10)
    assert state == approx(exact, rel=1e-3)
    assert state.sum() == approx(1, abs=1e-6)


def test_explicit_euler_refuses_an_algebraic_equation():
    with pytest.raises(ft.InputError, match="needs a time derivative in every equation"):
        solved(Ode(robertson, KINETICS), [1, 0, 0], 40, method="euler")


def test_a_history_that_differs_from_petscs_is_noticed(monkeypatch):
    check = backward_differences.check_against_petsc.__wrapped__
    check()

    def without_half_step(history, time, sources):
        history.add_earlier(time, [0.0])

    monkeypatch.setattr(backward_differences.History, "add_half_step", without_half_step)
    with pytest.raises(ft.InputError, match="uses other earlier steps"):
        check()


def test_the_steppers_c_code_compiles_without_a_warning():
    from fem_tumour.stepping.implicit.block_ilu import BlockIlu
    from fem_tumour.stepping.implicit.cut_blocks import CutReader
    from fem_tumour.stepping.implicit.tails import Tails
    from fem_tumour.stepping.step_control.error_floors import ErrorFloors

    layout = Ode(predation, [PREY, PREDATOR]).layout
    users = [Tails(layout), ErrorFloors(layout), CutReader(COMM)]
    users += [BlockIlu(np.ones(6), components, COMM) for components in (1, 3)]
    assert [user.library.warnings for user in users] == [""] * 5
