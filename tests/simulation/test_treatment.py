"""Pulses and events, under every method. All share one structure, which is compiled once."""

import numpy as np
import pytest

import fem_tumour as ft

SPECIES = {"n": {"diffusion": "D", "reaction": "s + a*n + b*n^2"}}
SOLVERS = {
    "bdf": ft.Solver(),
    "auto": ft.Solver(method="auto"),
    "backward-euler": ft.Solver(method="backward-euler", dt=0.7),
    "bdf2": ft.Solver(method="bdf2", dt=0.7),
    "euler": ft.Solver(method="euler"),
    "ufl": ft.Solver(assembly="ufl"),
}


def simulated(events=(), solver="bdf", start=1, end=100, save_every=25, **parameters):
    parameters = {"D": 0.01, "s": 0, "a": 0, "b": 0} | parameters
    return ft.simulate(
        ft.Model(SPECIES, parameters=parameters, events=events),
        ft.Interval(2, 8),
        initial={"n": start},
        end=end,
        save_every=save_every,
        solver=SOLVERS[solver],
        quiet=True,
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_short_pulse_in_a_long_run_delivers_its_dose(solver):
    result = simulated(solver=solver, start=0, s="2000*pulse(t, 61.37, 61.371)")
    assert result.frames("n")[:, 3] == pytest.approx([0, 0, 0, 2, 2], rel=1e-5, abs=1e-14)
    assert result.summary["species"]["n"]["balance"] < 1e-4


@pytest.mark.parametrize(
    "rate",
    [
        "1e8*pulse(t, 61.37, 61.37 + 1e-8)",
        "1e3*pulse(t - 61.37, 0, 1e-3)",
        "1e3*(61.37 <= t < 61.371)",
        "1e6*(abs(t - 61.37013) < 5e-7)",
        "1e3*pulse(t, 0, 1e-3)",
        "1e3*pulse(t, 49.9995, 50.0005)",
        "1e3*pulse(t, 99.999, 200)",
        "2e6*(t - 61.37)*pulse(t, 61.37, 61.371)",
        "500*(pulse(t, 3, 3.001) + pulse(t, 3.001, 3.002))",
        "1e3*(cos(2*pi*(t - 1.2345)/10) > cos(2*pi*5e-6))",
        "exp(-((t - 61.37)/0.2)^2)/(0.2*sqrt(pi))",
    ],
)
def test_a_dose_arrives_however_it_is_written(rate):
    assert simulated(s=rate)["n"] == pytest.approx(2, abs=1e-4)


def test_a_pulse_in_time_and_space_doses_its_part_of_the_tissue():
    result = simulated(D=0, start=0, s="1e3*pulse(t, 10, 10.001)*pulse(x, 0.5, 1)")
    assert result["n"] == pytest.approx([0, 0, 1, 1, 0, 0, 0, 0], rel=1e-5, abs=1e-14)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_event_acts_exactly_once_and_its_frame_shows_the_state_after_it(solver):
    result = simulated([{"at": [0, 25, 30.1, 100], "set": {"n": "n + 1"}}], solver)
    assert result.frames("n")[:, 0] == pytest.approx([2, 3, 4, 4, 5], rel=1e-12)
    assert result.diagnostics["n_balance"].max() < 1e-12


def test_events_at_one_time_act_in_the_order_of_the_case_even_where_rounding_differs():
    events = [{"at": "0.1 + 0.2", "set": {"n": "n + 1"}}, {"at": 0.3, "set": {"n": "3*n"}}]
    result = simulated(events, end=0.4, save_every=0.1)
    assert result.frames("n")[:, 0] == pytest.approx([1, 1, 1, 6, 6], rel=1e-12)


def test_logistic_regrowth_between_fractions_matches_its_closed_form():
    fractions = [{"at": [1, 2, 3], "set": {"n": "n*exp(-0.7)"}}]
    result = simulated(fractions, a=0.8, b=-0.8, start=0.9, end=4, save_every=1)

    expected = [0.9]
    for survival in [np.exp(-0.7)] * 3 + [1]:
        regrown = 1 / (1 + (1 / expected[-1] - 1) * np.exp(-0.8))
        expected.append(survival * regrown)
    assert result.frames("n")[:, 0] == pytest.approx(expected, rel=1e-4)


def test_a_resection_leaves_nothing_negative_and_is_counted_in_the_balance():
    result = simulated([{"at": 25, "set": {"n": "n*(x > 0.5)"}}])
    assert result.frame(1)["n"] == pytest.approx([0, 0, 1, 1, 1, 1, 1, 1])
    assert result.diagnostics["n_mass"] == pytest.approx([2, 1.5, 1.5, 1.5, 1.5], rel=1e-10)
    assert result.summary["species"]["n"]["lowest"] >= -1e-10


def test_an_event_after_the_end_is_pointed_out():
    result = simulated([{"at": [10, 500], "set": {"n": "2*n"}}])
    assert result["n"] == pytest.approx(2)
    assert "t = 500" in result.summary["warnings"][0]
