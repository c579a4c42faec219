"""The statistics of a fit, on curves in closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import xlogy

from fem_tumour.studies.fit.bounds import Bounds
from fem_tumour.studies.fit.combinations import determined_combinations
from fem_tumour.studies.fit.estimation import search, spread_starts, with_profiles
from fem_tumour.studies.fit.likelihood import NoiseGroup, trial_of
from fem_tumour.studies.fit.misfit import signs_of_misfit

T = np.linspace(0.1, 4, 40)
ROWS = np.arange(len(T))
NOISE = np.random.default_rng(1).standard_normal(len(T))
WHERE = np.column_stack([T, np.zeros((len(T), 3))])


class Fitted:
    def __init__(self, curve, groups, limits, guess, starts=4):
        self.bounds = bounds = Bounds(limits)
        trials = {}

        def objective(point):
            values = bounds.values(point)
            steps = 1e-30j * np.diag(bounds.slopes(point))
            derivatives = np.array([curve(*(values + step)).imag * 1e30 for step in steps]).T
            trials[point.tobytes()] = trial_of(groups, point, curve(*values), derivatives)
            return trials[point.tobytes()]

        def stage(pieces):
            return [piece.work(objective) for piece in pieces]

        optima = search(stage, spread_starts(bounds.point(guess), starts, 0))
        searched = len(trials)
        self.estimate = with_profiles(stage, optima, bounds.names)
        self.profile_runs = len(trials) - searched
        self.values = bounds.values(self.estimate.best.point)
        self.outcomes = [[end.outcome for end in pair] for pair in self.estimate.ends]

    def interval(self, index):
        return [self.bounds.value(index, end.position) for end in self.estimate.ends[index]]

    def combinations(self):
        loose = [i for i, pair in enumerate(self.outcomes) if pair != ["closed", "closed"]]
        estimate = self.estimate
        return determined_combinations(self.bounds, estimate.best, loose, estimate.plausible())


def decay(a, k):
    return a * np.exp(-k * T)


def test_a_straight_line_has_the_intervals_of_the_textbook():
    data = 2 - 3 * T + 0.5 * NOISE
    group = NoiseGroup(ROWS, data, sigma=0.5)
    fit = Fitted(lambda a, b: a + b * T, [group], {"a": (-10, 10), "b": (-10, 10)}, [0, 0])
    (b, a), covariance = np.polyfit(T, data, 1, w=np.full(len(T), 2), cov="unscaled")
    half = 1.959964 * np.sqrt(np.diag(covariance)) * [[-1], [1]]
    assert fit.interval(0) == pytest.approx(a + half[:, 1], rel=1e-4)
    assert fit.interval(1) == pytest.approx(b + half[:, 0], rel=1e-4)
    assert fit.profile_runs == 4


TWO_SIZES = decay(50, 1) + np.where(ROWS % 2, 0.3, 3) * NOISE
RATIOS = decay(50, 1) * np.exp(0.2 * NOISE)
COUNTS = np.random.default_rng(2).poisson(decay(50, 1.5)).astype(float)
LIKELIHOODS = {
    "two estimated sizes": (
        [NoiseGroup(ROWS[i::2], TWO_SIZES[i::2]) for i in (0, 1)],
        lambda m: sum(20 * np.log(np.sum((m - TWO_SIZES)[i::2] ** 2)) for i in (0, 1)),
    ),
    "relative": (
        [NoiseGroup(ROWS, RATIOS, "relative")],
        lambda m: 40 * np.log(np.sum(np.log(m / RATIOS) ** 2)),
    ),
    "counting": (
        [NoiseGroup(ROWS, COUNTS, "counting", 1.0)],
        lambda m: 2 * np.sum(m - xlogy(COUNTS, m)),
    ),
}


@pytest.mark.parametrize("noise", LIKELIHOODS)
def test_intervals_are_those_of_a_search_by_brute_force(noise):
    groups, deviance = LIKELIHOODS[noise]
    fit = Fitted(decay, groups, {"a": (1, 1000), "k": (0.01, 10)}, [10, 5])
    best = minimize(lambda p: deviance(decay(*p)), [50, 1], method="Nelder-Mead", tol=1e-10)

    def excess(k):
        profile = minimize_scalar(lambda a: deviance(decay(a, k)), bounds=(1, 200))
        return profile.fun - best.fun - 3.8415

    ends = [brentq(excess, best.x[1], far) for far in (0.5, 3)]
    assert fit.values == pytest.approx(best.x, rel=1e-3)
    assert fit.interval(1) == pytest.approx(ends, abs=0.003 * (ends[1] - ends[0]))
    assert fit.profile_runs <= 12


@pytest.mark.parametrize(
    ("rate", "formula"),
    [
        (lambda a, b: a * b, "a * b"),
        (lambda a, b: a / b**2, "a / b^2"),
        (lambda a, b: a - b, "a - b"),
    ],
)
def test_a_combination_is_named_where_only_it_is_determined(rate, formula):
    group = NoiseGroup(ROWS, decay(3, 1) + 0.02 * NOISE)
    # The bounds of b would close an interval for a, which the data do not.
    limits = {"size": (0.1, 100), "a": (0.001, 1000), "b": (0.3, 3)}
    fit = Fitted(lambda size, a, b: decay(size, rate(a, b)), [group], limits, [1, 3, 1])
    assert fit.outcomes == [["closed"] * 2, ["other bound"] * 2, ["bound"] * 2]
    (combination,) = fit.combinations()
    assert (combination.formula, combination.is_local) == (formula, False)
    assert combination.interval[0] < 1 < combination.interval[1] < 1.05


def test_a_parameter_at_its_bound_leaves_the_others_identifiable():
    group = NoiseGroup(ROWS, decay(3, 1) - 0.03 + 0.02 * NOISE)
    limits = {"a": (0.1, 100), "k": (0.01, 10), "floor": (0, 1)}
    fit = Fitted(lambda a, k, floor: decay(a, k) + floor, [group], limits, [1, 3, 0.5])
    assert fit.outcomes == [["closed"] * 2, ["closed"] * 2, ["bound", "closed"]]


def test_runs_that_fail_are_bad_points_and_close_no_interval():
    def fragile(a, k):
        return decay(a, k) * (1 if k.real < 1.02 else np.nan)

    group = NoiseGroup(ROWS, decay(3, 0.95) + 0.3 * NOISE)
    fit = Fitted(fragile, [group], {"a": (0.1, 100), "k": (0.01, 10)}, [1, 5])
    sound = Fitted(decay, [group], {"a": (0.1, 100), "k": (0.01, 10)}, [1, 5])
    assert fit.values == pytest.approx(sound.values, rel=2e-3)
    assert fit.outcomes[1] == ["closed", "unsolved"]


def test_a_profile_that_finds_a_better_optimum_starts_again_from_it():
    # The deviance has a shallow dip at -0.84, and its lowest point at 1.11.
    group = NoiseGroup(ROWS[:2], np.array([1.0, 2.0]), sigma=1.0)
    fit = Fitted(lambda a: np.array([a**2, 0.3 * a]), [group], {"a": (-3, 3)}, [-1], starts=1)
    assert fit.estimate.optima.of_starts[0].best.point[0] < 0.5
    assert fit.values[0] == pytest.approx(max(np.roots([4, 0, -3.82, -1.2]).real), abs=0.01)


def test_an_interval_spans_two_optima_that_fit_alike():
    group = NoiseGroup(ROWS, 4 * T + 0.1 * NOISE)
    fit = Fitted(lambda a: a**2 * T, [group], {"a": (-5, 5)}, [1])
    assert len(fit.estimate.optima.distinct) == 2
    assert fit.interval(0) == pytest.approx([-2, 2], abs=0.01)


def test_misfit_is_found_and_noise_is_not_taken_for_it():
    truth = decay(3, 1)
    random = np.random.default_rng(0)
    sets = [NoiseGroup(ROWS, random.normal(truth, 0.1), sigma=0.1) for _ in range(300)]
    assert sum(bool(signs_of_misfit(group, truth, WHERE)) for group in sets) <= 4

    def signs(data, where=WHERE, sigma=None):
        return " ".join(signs_of_misfit(NoiseGroup(ROWS, data, sigma=sigma), truth, where))

    assert "neighbouring" in signs(truth + 0.1 * NOISE + 0.3 * np.sin(2 * T))
    assert "times sigma" in signs(truth + 0.1 * NOISE, sigma=0.03)
    assert "replicates" in signs(truth + 0.1 * NOISE + 0.3 * (T > 2), WHERE.round())
