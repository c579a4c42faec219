"""The stencil's fused stages against the same stages over the weak form.

Run as a script under mpirun, it compares them on several ranks.
"""

import time

import numpy as np
import pytest
from operators import operator_of, rate_of, relative_error
from running import ROOT, python, succeeded

import fem_tumour as ft
from fem_tumour.parallel import world

PAPER = ft.TumourImmune(xi=17.0)
VARYING = PAPER.with_parameters(d2="0.1 + x*y", sigma0="0.1*(1 + t)")
CASES = {
    "interval": (PAPER, ft.Interval(30, cells=700)),
    "short interval": (PAPER, ft.Interval(3, cells=17)),
    "small box": (PAPER, ft.Box([3, 1.1, 2], cells=[5, 4, 6])),
    "quadrilaterals": (PAPER, ft.Rectangle([3, 1.1], cells=[9, 13])),
    "one row": (PAPER, ft.Rectangle([3, 1], cells=[6, 1])),
    "long": (PAPER, ft.Rectangle([12, 1], cells=[101, 9])),
    "wide": (PAPER, ft.Rectangle([3, 30], cells=[19, 300])),
    "hexahedra": (PAPER, ft.Box([6, 1.1, 2], cells=[26, 4, 6])),
    "large planes": (PAPER, ft.Box([2, 4, 4], cells=[5, 33, 32])),
    "varying": (VARYING, ft.Rectangle([3, 1.1], cells=[9, 13])),
}
RANKS = (4, 3, 2)
DT = 1e-3
# The number of stages in each step, and the weights of its own change and of the last two.
STEPS = [(2, (1, 0, 0)), (5, (1, 0, 0)), (16, (1.1, -0.2, 0.1))]
# The rows of `Scarcity.limits`. The second species is followed in part of the cells.
LIMITS = np.array([[0.1, 0, 0.1, 0.01], [2, 0.6, 0.3, 0.01], [0.3, 0, 0.3, 0.01]])


def take_steps(stages, state, rate):
    """The change of the state in all steps, and the measures of the last."""
    from fem_tumour.stepping.explicit.chebyshev_coefficients import recurrence

    stages.load(state.ravel(), rate.ravel())
    for count, memory in STEPS:
        method = recurrence(count)
        rows = method.rows.copy()
        rows[-1, 5:] = memory
        stages.advance(0, DT, method.first, method.shares, rows)
        measures = np.vstack(stages.finish(DT, LIMITS, 1e-2))
        stages.accept()
    change = stages.state - state.ravel()
    stages.close()
    return change, measures


def check(model, domain, comm=None):
    operator = operator_of(model, domain, comm=comm, assembly="ufl")
    from fem_tumour.discretisation.compiled.stencil import StencilStages
    from fem_tumour.discretisation.semi_discrete import SemiDiscreteSystem
    from fem_tumour.stepping.explicit.stages import ArrayStages

    state = 0.2 + 0.6 * np.random.default_rng(0).random(operator.scheme.shape)
    rate = rate_of(operator, state)
    in_numpy = ArrayStages(SemiDiscreteSystem(operator, "ufl", regrowth=None, end=1))
    expected_change, expected_measures = take_steps(in_numpy, state, rate)
    stencil = StencilStages(operator)
    change, measures = take_steps(stencil, state, rate)

    assert relative_error(change, expected_change) < 1e-11
    assert measures == pytest.approx(expected_measures, rel=1e-8)
    assert stencil.library.warnings == ""


@pytest.mark.parametrize("name", CASES)
def test_the_stencil_takes_the_same_steps_as_the_weak_form(name):
    check(*CASES[name])


@pytest.fixture(scope="module")
def parallel_output():
    environment = {
        "PYTHONPATH": ROOT / "tests",
        # There may be more ranks than cores, so MPICH is to sleep while it waits.
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": 1,
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": 64,
    }
    return succeeded(python(__file__, ranks=max(RANKS), env=environment)).stdout


@pytest.mark.long
@pytest.mark.parametrize("ranks", RANKS)
def test_it_does_so_on_several_ranks(parallel_output, ranks):
    assert parallel_output.count(f"{ranks} ranks agree") == ranks


def check_on_fewer_and_fewer_ranks():
    everyone = world()
    groups = {ranks: everyone.Split(everyone.rank < ranks) for ranks in RANKS}
    for ranks, comm in groups.items():
        if everyone.rank < ranks:
            for model, domain in CASES.values():
                check(model, domain, comm)
            print(f"{ranks} ranks agree")

    # A rank that waits within MPI would keep a core busy.
    all_done = everyone.Ibarrier()
    while not all_done.Test():
        time.sleep(0.05)


if __name__ == "__main__":
    check_on_fewer_and_fewer_ranks()
