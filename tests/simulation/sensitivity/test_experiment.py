"""Derivatives against closed forms and against differences. Two models are compiled."""

import json
from dataclasses import replace

import numpy as np
import pytest
from running import ROOT, python, succeeded

import fem_tumour as ft
from fem_tumour.parallel import world

COMM = world()

from fem_tumour.simulation.sensitivity import AtPoints, Experiment, InBoxes, OfTissue  # noqa: E402
from fem_tumour.simulation.sensitivity.trial_case import TrialCases  # noqa: E402

CELLS = 16
TREATED = {"D": 0.05, "r": 0.8, "k": 2, "t0": 0.3, "a": 0.4, "te": 0.9, "f": 0.5, "level": 1.4}
DOSE = {"at": ["te"], "set": {"n": "f*n"}}
RESCUE = {"when": "mean(n) > level", "set": {"n": "n - 0.5*mean(n)", "clock": "t"}}


def treated(events=(DOSE, RESCUE), start="1 + a*cos(pi*x)", reaction="", **parameters):
    model = ft.Model(
        {"n": {"diffusion": "D", "reaction": "(r - k*pulse(t, t0, t0 + 0.2))*n" + reaction}},
        parameters=TREATED | parameters,
        compartments={"clock": {"rate": "mean(n)"}},
        events=events,
        measures={"used": "te*f*level*a"},
    )
    initial = {"n": start, "clock": 0}
    return ft.Case(model, ft.Interval(1, CELLS), initial=initial, end=2.5)


def closed_form(D, r, k, t0, a, te, f, level):
    """n in the first cell and the mass, within the pulse and at the end. Then the clock."""
    decay = D * (2 * CELLS * np.sin(np.pi / CELLS / 2)) ** 2
    wave = a * np.cos(np.pi / CELLS / 2)
    early = np.exp(0.4 * r - k * (0.4 - t0))
    late = f * np.exp(2.5 * r - 0.2 * k)
    rescued_at = (np.log(level / f) + 0.2 * k) / r
    clock = rescued_at + (late - level) / 2 / r
    at_end = late * (0.5 + wave * np.exp(-2.5 * decay))
    return np.array([early * (1 + wave * np.exp(-0.4 * decay)), early, at_end, late / 2, clock])


def first_cell(t):
    return AtPoints("n", t, np.array([[0.5 / CELLS, 0, 0]]))


def differences(function, values, step):
    steps = step * np.diag(values)
    return np.transpose(
        [(function(values + h) - function(values - h)) / h.sum() / 2 for h in steps]
    )


def test_derivatives_through_pulses_events_and_conditions_match_the_closed_form():
    observed = [each for t in (0.4, 2.5) for each in (first_cell(t), OfTissue("n_mass", t))]
    experiment = Experiment(treated(), TREATED, [*observed, OfTissue("clock", 2.5)], COMM)
    # These are not the case's own values.
    values = 1.02 * np.array([*TREATED.values()])
    found = experiment.predict(values)
    assert found.values == pytest.approx(closed_form(*values), rel=1e-4)
    exact = differences(lambda p: closed_form(*p), values, 1e-6)
    assert found.derivatives == pytest.approx(exact, rel=1e-3, abs=1e-4)


def test_the_time_of_a_dose_has_its_derivative():
    case = treated([{"at": ["te"], "set": {"n": "n + f"}}])
    found = Experiment(case, ["te"], [OfTissue("n_mass", 2)], COMM).predict([0.9])
    assert found.derivatives[0, 0] == pytest.approx(-0.8 * 0.5 * np.exp(0.8 * 1.1), rel=1e-3)


def test_a_sensitivity_is_followed_while_the_run_is_at_rest():
    experiment = Experiment(treated([], r=0, k=0, a=0, D=0.2), ["a"], [first_cell(2)], COMM)
    decay = 0.2 * (2 * CELLS * np.sin(np.pi / CELLS / 2)) ** 2
    exact = np.cos(np.pi / CELLS / 2) * np.exp(-2 * decay)
    assert experiment.predict([0]).derivatives[0, 0] == pytest.approx(exact, abs=2e-4)


def test_a_trial_depends_on_no_earlier_one_and_survives_a_failure():
    experiment = Experiment(treated([DOSE]), ["D", "r", "te"], [first_cell(2)], COMM)
    values = [0.05, 0.8, 0.9]
    first = experiment.predict(values)
    with pytest.raises(ft.RunError, match="diffusion"):
        experiment.predict([-1, 0.8, 0.9])
    with pytest.raises(ft.RunError, match="in 20 steps"):
        experiment.predict([0.05, 300, 0.9], most_steps=20)
    with pytest.raises(ft.RunError, match="two jumps meet at t = 0.3"):
        experiment.predict([0.05, 0.8, 0.3])
    assert np.array_equal(experiment.predict(values).derivatives, first.derivatives)
    assert np.array_equal(experiment.predict(values, derivatives=False).values, first.values)

    with pytest.raises(ft.InputError, match="outside the tissue"):
        experiment.observe([AtPoints("n", 1, np.array([[1.1, 0, 0]]))])
    with pytest.raises(ft.InputError, match="time.end"):
        experiment.observe([first_cell(3)])
    with pytest.raises(ft.InputError, match="n_mass"):
        experiment.observe([OfTissue("n_mas", 1)])


@pytest.mark.parametrize(
    ("case", "name", "words"),
    [
        (treated(start="x < a"), "a", r"initial.n: x < a has no derivative.*tanh"),
        (treated(reaction="*(n < 2)"), "D", r"species.n.reaction: n < 2 has no derivative"),
        (treated([{"at": [1], "set": {"n": "n*(x > f)"}}]), "f", r"events\[0\].set.n: x > f"),
        (treated(D="1 + x"), "D", "not one number"),
        (treated(), "d", "parameters.d is not a parameter"),
        (replace(treated(), solver=ft.Solver(method="bdf2", dt=0.1)), "D", "bdf2"),
        (ft.Case(ft.TumourImmune(xi="2*xi_c"), ft.Interval(9, 8), end=1), "d2", "xi_c has no"),
    ],
)
def test_what_has_no_derivative_is_refused_by_name(case, name, words):
    with pytest.raises(ft.InputError, match=words):
        Experiment(case, [name], [], COMM)


def test_the_uniform_state_has_its_derivative():
    model = ft.Model({"n": {"reaction": "s - k*n^2"}}, parameters={"s": 1, "k": 1})
    case = ft.Case(model, ft.Interval(1, 4), initial={"n": "n_eq"}, end=1)
    start = TrialCases(case, ["s", "k"], 1.0, COMM)([8.0, 2.0]).start["n"]
    assert [start.value, *start.slopes] == pytest.approx([2, 1 / 8, -1 / 2])


FED = {"D": 0.05, "r": 1.5, "uptake": 3, "supply": 0.8, "width": 0.4}


def fed_on_triangles():
    """Growth on a steady nutrient, with a boundary value and a derived field."""
    model = ft.Model(
        {
            "n": {"diffusion": "D*(1 + x)", "reaction": "growth"},
            "c": {"steady": True, "diffusion": 1, "reaction": "-uptake*c*n"},
        },
        parameters=FED,
        derived={"growth": "r*(1 + t)*c*n*(1 - n)"},
        boundary={"left": {"c": {"value": "supply*(1 + y)"}}},
        measures={"size": "total(n > 0.4)"},
    )
    start = {"n": "0.05 + 0.8*exp(-((x - 0.5)^2 + (y - 0.4)^2)/width^2)", "c": 1}
    domain = ft.Rectangle((1, 1), mesh_size=0.2)
    # Long after the last observation, so that it forces no short steps.
    case = ft.Case(model, domain, initial=start, end=50, solver=ft.Solver(rtol=1e-6))
    points = np.array([[0.1, 0.2, 0], [0.5, 0.5, 0], [1, 0.7, 0]])
    observed = [AtPoints("c", 0, points), AtPoints("growth", 0.3, points), OfTissue("size", 0.3)]
    return Experiment(case, FED, [*observed, InBoxes("n", 0.3, [[0, 0.3, 2], [0, 1]])], COMM)


def test_derivatives_on_triangles_match_differences_on_any_number_of_ranks():
    experiment, values = fed_on_triangles(), np.array([*FED.values()])
    found = experiment.predict(values)
    for step in 1e-3 * values * [[1, 1, -1, 1, 0], [1, 0, 1, 1, -1]]:
        ends = [experiment.predict(values + sign * step, False).values for sign in (1, -1)]
        assert found.derivatives @ step == pytest.approx((ends[0] - ends[1]) / 2, abs=2e-6)

    on_two = json.loads(
        succeeded(python(__file__, ranks=2, env={"PYTHONPATH": ROOT / "tests"})).stdout
    )
    assert on_two[0] == pytest.approx(found.values, rel=1e-5)
    assert np.array(on_two[1]) == pytest.approx(found.derivatives, rel=1e-3, abs=1e-5)


if __name__ == "__main__":
    prediction = fed_on_triangles().predict([*FED.values()])
    if COMM.rank == 0:
        print(json.dumps([prediction.values.tolist(), prediction.derivatives.tolist()]))
