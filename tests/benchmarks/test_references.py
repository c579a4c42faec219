"""The catalogue's references, against each other and against integrals in closed form."""

from dataclasses import replace

import numpy as np
import pytest
import true_foci
from catalogue import PROBLEMS
from catalogue.cells import Cells
from catalogue.equations import Equations
from catalogue.fine_line import FineLine
from catalogue.problem import true_errors
from catalogue.spectral import Spectral
from peers.with_cosines import Stage

import fem_tumour as ft


def test_every_case_file_is_listed_and_can_be_read():
    listed = {problem.path for problem in PROBLEMS.values()}
    assert listed == set(PROBLEMS["foci-2d"].path.parent.glob("*.toml"))
    for problem in PROBLEMS.values():
        assert problem.case().saved_times == pytest.approx(problem.equations.saved_times)


def test_quadrature_gives_a_moment_of_the_tetrahedron():
    tetrahedron = Cells(np.vstack([np.zeros(3), np.eye(3)])[None], grid=None)
    mean = tetrahedron.means(lambda points: points[0] ** 2 * points[1] * points[2], fineness=1)
    # Its integral is 2! 1! 1! / 7!, and the volume is 1/6.
    assert mean == pytest.approx([6 * 2 / 5040])


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("bistable-1d", FineLine(10, cells=2000)),
        ("keller-segel-triangles", Spectral((96, 96), dt=0.005)),
    ],
)
def test_two_references_of_one_case_agree(name, other):
    problem = PROBLEMS[name]
    result = ft.run(problem.case(0.5), quiet=True)
    truths = [each.true_means(result) for each in (problem, replace(problem, reference=other))]
    assert true_errors(*truths, result.volumes).max() < 3e-4


def test_the_spectral_peer_agrees_with_the_general_series():
    tables = Equations.read(true_foci.CASE, {}).tables
    equations = Equations({**tables, "time": {"end": 14, "save_every": 14}})
    general = Spectral((32, 32), dt=0.1)
    series = general.solve(equations, None, 1)
    expected = general.means(equations, series, Cells(np.zeros(0), (128, 128)), 1)[-1]

    (found,) = true_foci.spectral_means([Stage(7, 32, 0.1), Stage(14, 32, 0.1)])
    assert np.ptp(expected[1]) > 0.5
    assert found.reshape(3, -1) == pytest.approx(expected, abs=1e-10)
