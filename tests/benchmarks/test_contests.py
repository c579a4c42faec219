"""The search for a contender's setting, and the peers that need only SciPy."""

import numpy as np
import pytest
from ladder import Contender, error_of
from peers import with_scipy
from peers.problem import Problem


@pytest.mark.parametrize("known", [None, 0.08, 0.008, 0.001])
def test_the_search_ends_at_the_loosest_good_setting_wherever_it_begins(known):
    reference = np.ones((3, 4))

    def attempt(setting):
        """Its error is the setting, and a tighter one takes longer."""
        return 1e-3 / setting, reference * (1 + setting)

    settings = [0.2, 0.08, 0.02, 0.008, 0.003, 0.001]
    contender = Contender("peer", reference).climb("method", attempt, settings, known)

    assert contender.best.setting == 0.008
    assert 0.02 in [run.setting for run in contender.runs]


def test_the_two_scripts_for_a_line_solve_the_same_scheme():
    start = np.random.default_rng(0).uniform(0.3, 0.6, (3, 16))
    problem = Problem(start, spacing=0.25, xi=20, end=0.5)

    banded = with_scipy.banded_lsoda(problem, with_scipy.line_rate, 1e-9)
    explicit = with_scipy.solve(problem, with_scipy.numpy_rate(problem), "RK45", 1e-9)

    assert error_of(banded, explicit) < 1e-6
    assert error_of(start, explicit) > 0.1
