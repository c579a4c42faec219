"""The stencil's fused stages against the same stages over the weak form. Run as a script, it serves under mpirun."""

import numpy as np
import pytest
from operators import operator_of, rate_of
from running import ROOT, python, succeeded

import fem_tumour as ft

PAPER = ft.TumourImmune(xi=17.0)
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
    "varying": (
        PAPER.with_parameters(d2="0.1 + x*y", sigma0="0.1*(1 + t)"),
        ft.Rectangle([3, 1.1], cells=[9, 13]),
    ),
}
# The rows of `Scarcity.limits`. The second species is followed in part of the cells.
LIMITS = np.array([[0.1, 0, 0.1, 0.01], [2, 0.6, 0.3, 0.01], [0.3, 0, 0.3, 0.01]])


def check(model, domain):
    operator = operator_of(model, domain, assembly="ufl")
    from fem_tumour.discretisation.compiled.stencil import StencilStages
    from fem_tumour.stepping.explicit.chebyshev import recurrence
    from fem_tumour.stepping.explicit.stages import Stages

    state, dt, ends = 0.2 + 0.6 * np.random.default_rng(0).random(operator.scheme.shape), 1e-3, []
    for stages in (Stages(operator), StencilStages(operator)):
        stages.load(state, rate_of(operator, state))
        for count, memory in ((2, (1, 0, 0)), (5, (1, 0, 0)), (16, (1.1, -0.2, 0.1))):
            method = recurrence(count)
            rows = method.rows.copy()
            rows[-1, 5:] = memory
            stages.advance(0, dt, method.first, method.shares, rows)
            sums = np.vstack(stages.finish(dt, LIMITS, 1e-2))
            stages.accept()
        ends.append((stages.state - state, sums))
        stages.close()
    assert np.abs(ends[0][0] - ends[1][0]).max() < 1e-11 * np.abs(ends[0][0]).max()
    assert ends[1][1] == pytest.approx(ends[0][1], rel=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_the_stencil_takes_the_same_steps_as_the_weak_form(name):
    check(*CASES[name])


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_it_does_so_on_several_ranks(ranks):
    done = succeeded(python(__file__, ranks=ranks, env={"PYTHONPATH": ROOT / "tests"}))
    assert done.stdout.count("agree") == ranks


if __name__ == "__main__":
    for case in CASES.values():
        check(*case)
    print("agree")
