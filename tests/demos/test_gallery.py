"""Each entry of the gallery, against a number that is found without the package."""

import numpy as np
import pytest
from running import ROOT
from scipy.integrate import solve_ivp

import fem_tumour as ft

GALLERY = ROOT / "fem_tumour" / "cli" / "gallery"


def load(name, overrides=None):
    return ft.load_case(GALLERY / f"{name}.toml", overrides or {})


def run(name, overrides=None):
    return ft.run(load(name, overrides), quiet=True)


def resolved_run(name, overrides=None):
    result = run(name, overrides)
    assert result.summary["resolution"]["verdict"] == "resolved"
    assert not result.summary["warnings"]
    return result


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def slope(result, column, start, end):
    first, last = np.interp([start, end], result.times, result.diagnostics[column])
    return (last - first) / (end - start)


def test_oxygen_in_and_around_a_uniform_spheroid_has_its_closed_form():
    uniform = {"initial.live": "0.8*(r < 2)", "time.end": 0.01, "time.save_every": 0.01}
    result = run("avascular-spheroid", uniform | {"solver.accuracy": None})

    # A sinh(k r)/r inside joins 1 - B (1/r - 1/3) outside, with its slope, at r = 2.
    r, k = result.centroids[:, 0], np.sqrt(6 * 0.8)
    value, gradient = np.sinh(2 * k) / 2, k * np.cosh(2 * k) / 2 - np.sinh(2 * k) / 4
    A, B = np.linalg.solve([[value, 1 / 2 - 1 / 3], [gradient, -1 / 4]], [1, 0])
    exact = np.where(r < 2, A * np.sinh(k * r) / r, 1 - B * (1 / r - 1 / 3))
    assert result.frames("oxygen")[0] == pytest.approx(exact, rel=0.005)


@pytest.mark.long
def test_the_spheroid_dies_at_its_core_and_grows_as_it_does_in_3d():
    line = resolved_run("avascular-spheroid")
    assert line["dead"][0] > line["live"][0]

    in_3d = {
        "domain": {"shape": "ball", "radius": 3, "mesh_size": 0.45},
        "measures.core_oxygen": None,
        "solver.accuracy": None,
        "solver.rtol": 1e-3,
        "time.end": 1,
    }
    ball = run("avascular-spheroid", in_3d)
    assert ball.diagnostics["live_mass"] == pytest.approx(
        line.diagnostics["live_mass"][:3], rel=0.01
    )
    on_the_line = np.interp(
        np.linalg.norm(ball.centroids, axis=1), line.centroids[:, 0], line.frames("oxygen")[2]
    )
    assert relative_error(1 - ball["oxygen"], 1 - on_the_line) < 0.02


FIBRE_AXES = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
FIBRE_DIFFUSIVITIES = np.array([0.4, 0.1])


def test_without_growth_the_gliomas_covariance_gains_2Dt():
    only_spreading = {"parameters.growth": 0, "parameters.alpha": 0, "events[0].at": 0}
    brief = {"domain.cells": [50, 40], "time.end": 40, "time.save_every": 40}
    result = run("glioma-radiotherapy", only_spreading | brief)

    first, last = (
        np.cov(result.centroids[:, :2].T, aweights=n, ddof=0) for n in result.frames("n")
    )
    tensor = FIBRE_AXES.T @ np.diag(FIBRE_DIFFUSIVITIES) @ FIBRE_AXES
    assert last - first == pytest.approx(2 * tensor * 40, rel=1e-3)


def test_the_gliomas_front_has_fishers_speed_along_each_axis():
    untreated = {"parameters.alpha": 0, "events[0].at": 0, "time.end": 120, "time.save_every": 40}
    result = run("glioma-radiotherapy", untreated)

    # The far edge obeys the linear equation, whose solution is a growing Gaussian. Its contours
    # tend to the speed 2 sqrt(D growth) from below.
    level, times = 1e-3, np.array([80, 120])
    variances = 25 + 2 * np.outer(times, FIBRE_DIFFUSIVITIES)
    peaks = 0.5 * 25 / np.sqrt(variances.prod(axis=1)) * np.exp(0.05 * times)
    expected = np.sqrt(2 * variances * np.log(peaks / level)[:, None])

    distances = np.linspace(0, 55, 221)
    for axis, reach in zip(FIBRE_AXES, expected.T):
        ray = distances[distances < reach[-1] + 2]
        profiles = result.probe("n", [50, 40] + np.outer(ray, axis))[2:]
        found = [np.interp(-level, -profile, ray) for profile in profiles]
        assert np.diff(found) == pytest.approx(np.diff(reach), rel=0.02)


def test_each_fraction_leaves_the_linear_quadratic_share_of_the_glioma():
    result = resolved_run("glioma-radiotherapy", {"time.save_every": 20})
    assert len(result.summary["events"]) == 30

    still = {"parameters.growth": 0, "parameters.along": 0, "parameters.across": 0}
    coarse = {"domain.cells": [15, 15], "time.save_every": 160}
    frames = run("glioma-radiotherapy", still | coarse).frames("n")
    at_the_centre = frames[:, frames[0].argmax()]
    expected = np.exp(-30 * 0.08 * 2 * (1 + 2 / 10))
    assert at_the_centre[-1] / at_the_centre[0] == pytest.approx(expected, rel=1e-3)


def switching_times(sensitive, resistant, end):
    """When the dosing of a uniform tumour starts and stops."""

    def rate(_, state, dose):
        sensitive, resistant, drug = state
        room = 1 - sensitive - resistant
        return [
            sensitive * (room - 0.2 - 1.5 * drug),
            resistant * (0.6 * room - 0.2),
            2 * (dose - drug),
        ]

    def switch(_, state, dose):
        return state[0] + state[1] - (0.3 if dose else 0.5)

    switch.terminal = True
    times, state = [0], [sensitive, resistant, 0]
    while times[-1] < end:
        dose = (len(times) - 1) % 2
        leg = solve_ivp(
            rate, (times[-1], end), state, events=switch, args=(dose,), rtol=1e-10, atol=1e-12
        )
        times.append(leg.t[-1])
        state = leg.y[:, -1]
    return times[1:-1]


def test_a_uniform_tumours_therapy_switches_when_an_ode_solver_says():
    uniform = {"initial.sensitive": 0.4, "initial.resistant": 0.01, "domain.cells": 4}
    brief = {"time.end": 20, "time.save_every": 20}
    events = run("adaptive-therapy", uniform | brief).summary["events"]
    expected = switching_times(0.4, 0.01, end=20)
    assert len(expected) >= 6
    assert [event["t"] for event in events] == pytest.approx(expected, rel=1e-4)


def test_adaptive_therapy_cycles_until_resistant_cells_take_over():
    result = resolved_run("adaptive-therapy", {"time.save_every": 5})
    assert len(result.summary["events"]) >= 6
    assert result.diagnostics["resistant_mass"][-1] > result.diagnostics["sensitive_mass"][-1]


def test_acid_mediated_invasion_has_the_speed_of_a_separate_solver():
    result = resolved_run("acid-invasion")
    # From a separate finite-volume solver on 2,000 cells.
    assert slope(result, "tumour_mass", 20, 40) == pytest.approx(0.01231, rel=0.01)
    assert result.diagnostics["tumour_mass"][-1] == pytest.approx(0.5530, rel=0.01)


def haptotaxis_by_central_differences(count, end):
    """Cells, matrix and enzyme at the end, by the method of lines."""
    x = (np.arange(count) + 0.5) / count

    def rate(_, flat):
        cells, matrix, enzyme = fields = flat.reshape(-1, 3).T
        gradients = np.diff(fields) * count
        fluxes = -np.array([[0.001], [0], [0.001]]) * gradients
        fluxes[0] += 0.01 * (cells[1:] + cells[:-1]) / 2 * gradients[1]
        reactions = np.array([0 * cells, -10 * enzyme * matrix, 0.1 * (cells - enzyme)])
        return (reactions - np.diff(fluxes, prepend=0, append=0) * count).T.ravel()

    bump = np.exp(-(x**2) / 0.01)
    start = np.column_stack([bump, 1 - bump / 2, bump / 2]).ravel()
    solution = solve_ivp(
        rate, (0, end), start, "LSODA", [end], rtol=1e-7, atol=1e-10, lband=5, uband=5
    )
    return solution.y.reshape(-1, 3).T


def test_haptotaxis_follows_a_separate_solver():
    result = resolved_run("haptotaxis")
    expected = haptotaxis_by_central_differences(1000, end=10).reshape(3, 200, 5).mean(axis=2)
    for name, field in zip(["cells", "matrix", "enzyme"], expected):
        assert relative_error(result[name], field) < 1e-3


def test_one_population_under_pressure_has_the_exact_wave_speed():
    alone = {"initial.mutant": 0, "solver.accuracy": None, "solver.taxis_flux": "high-order"}
    result = run("pressure-growth", alone)
    assert slope(result, "host_mass", 6, 8) == pytest.approx(np.sqrt(2 / 3), rel=0.01)


def test_the_mutant_displaces_the_host_and_nears_its_own_pressure():
    result = resolved_run("pressure-growth")
    assert result["mutant"][0] > result["host"][0]
    assert 1.25 < result["pressure"][0] < 1.5


def test_keller_segel_obeys_the_virial_identity():
    result = resolved_run("keller-segel")
    mass = 1.2 * 8 * np.pi
    expected = 4 * mass * (1 - mass / (8 * np.pi))
    assert slope(result, "second_moment", 0, 0.6) == pytest.approx(expected, rel=0.01)


def schnakenberg_growth(d, mu):
    """The rate of a mode about the state (1, 0.9)."""
    matrix = np.array([[0.8 - mu, 1], [-1.8, -1 - d * mu]])
    return np.linalg.eigvals(matrix).real.max()


def test_turing_spots_have_the_onset_and_the_wavelength_of_linear_theory():
    # A wave with mu = k^2 starts to grow where its matrix's determinant is 0.
    orders = np.arange(8)
    mus = (2 * np.pi / 40) ** 2 * np.add.outer(orders**2, orders**2).ravel()
    mus = mus[(mus > 0) & (mus < 0.8)]
    onset = np.min((1 + mus) / (mus * (0.8 - mus)))

    result = resolved_run("turing-spots")
    assert result.summary["parameters"]["d"] == pytest.approx(1.4 * onset)
    fastest = max(mus, key=lambda mu: schnakenberg_growth(1.4 * onset, mu))

    power = (
        np.abs(np.fft.fft2(result["activator"].reshape(48, 48) - result["activator"].mean())) ** 2
    )
    k = 2 * np.pi * np.fft.fftfreq(48, 40 / 48)
    strongest = np.hypot.outer(k, k).ravel()[power.argmax()]
    assert strongest == pytest.approx(np.sqrt(fastest), rel=0.05)
    assert np.ptp(result["activator"]) > 1


@pytest.mark.parametrize(("multiple", "grows"), [(0.97, False), (1.03, True)])
def test_a_wave_on_the_periodic_square_grows_only_above_the_onset(multiple, grows):
    wave = {
        "parameters.d": f"{multiple} * d_c",
        "initial.activator": "activator_eq*(1 + 0.001*sin(3*X + 2*Y))",
        "domain.cells": [24, 24],
        "time.end": 20,
        "time.save_every": 10,
        "solver.accuracy": None,
        "solver.taxis_flux": "high-order",
    }
    _, middle, last = run("turing-spots", wave).frames("activator").std(axis=1)
    assert (last > middle) == grows
