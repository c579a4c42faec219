"""The simulator and linear theory, each as a check of the other."""

import numpy as np
import pytest
from pytest import approx
from running import ROOT
from theory import BASE, STATE, XI_C, growth, keller_segel, schnakenberg, schnakenberg_onset

import fem_tumour as ft
from fem_tumour import growth_rates


def seeded(model, shape):
    """The uniform state, with every species changed by this share of itself."""
    return {name: f"{name}_eq * (1 + {shape})" for name in model.species}


def spread(result, species):
    """The standard deviation over the tissue, for each frame."""
    frames = result.frames(species)
    weights = result.volumes / result.volumes.sum()
    return np.sqrt((frames - (frames @ weights)[:, None]) ** 2 @ weights)


@pytest.mark.long
@pytest.mark.parametrize(
    "domain",
    [ft.Interval(10, 64), ft.Disk(5, 0.3), ft.MeshFile(ROOT / "meshes" / "lobed_section.msh")],
    ids=["interval", "disk", "lobed section"],
)
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_small_seed_decays_below_the_onset_and_grows_above_it(domain, factor):
    model = ft.TumourImmune(xi=f"{factor} * xi_c")
    start = seeded(model, "1e-4 * (cos(1.55*x + 0.3) + cos(1.1*x - 1.1*y + 1))")
    solver = ft.Solver(rtol=1e-4)
    result = ft.simulate(
        model, domain, initial=start, end=32, save_every=1, solver=solver, quiet=True
    )

    # Each window of frames covers one period.
    amplitude = spread(result, "w")
    assert np.sign(amplitude[-7:].max() - amplitude[10:17].max()) == np.sign(factor - 1)

    rates = growth_rates(result)
    fastest = rates.predicted.argmax()
    assert np.sign(rates.predicted[fastest]) == np.sign(factor - 1)
    assert rates.measured[fastest] == approx(rates.predicted[fastest], abs=0.005)
    assert rates.measured_frequency[fastest] == approx(rates.predicted_frequency[fastest], rel=0.01)


def test_each_mode_of_a_noisy_start_grows_and_oscillates_as_predicted(tmp_path):
    model = ft.TumourImmune(xi="1.6 * xi_c")
    start = seeded(model, "1e-6 * (random() - 0.5)")
    line = ft.Interval(10, 256)
    ft.simulate(model, line, initial=start, end=15, save_every=0.5, out=tmp_path, quiet=True)

    rates = growth_rates(tmp_path)
    low = rates.orders[:, 0] <= 13
    assert rates.orders[low, 0].tolist() == list(range(14))
    expected = growth(BASE | {"xi": 1.6 * XI_C}, STATE, rates.mu[low])
    assert rates.measured[low] == approx(expected, abs=0.004)
    assert rates.measured_frequency[low] == approx(rates.predicted_frequency[low], rel=0.005)
    assert rates.orders[rates.measured.argmax()] == [6]


def test_only_the_seeded_mode_of_a_rectangle_is_reported_and_only_while_it_is_small():
    model = ft.TumourImmune(xi=20)
    start = seeded(model, "1e-3 * cos(3*pi*x/6) * cos(pi*y/4)")
    rectangle = ft.Rectangle((6, 4), (48, 24))
    result = ft.simulate(model, rectangle, initial=start, end=25, save_every=0.7, quiet=True)
    rates = growth_rates(result)
    assert rates.orders.tolist() == [[3, 1]]
    assert rates.measured == approx(rates.predicted, rel=0.02)


@pytest.mark.parametrize("xi", [0, 50])
@pytest.mark.parametrize("sigma0", [0.1, 0.5])
def test_a_small_tumour_grows_at_the_invasion_rate_whatever_xi_is(sigma0, xi):
    start = {"u": "1e-7 * exp(-(x - 4)^2)", "v": "sigma0/delta", "w": 0}
    model = ft.TumourImmune(sigma0=sigma0, xi=xi)
    line = ft.Interval(10, 64)
    result = ft.simulate(model, line, initial=start, end=4, save_every=0.25, quiet=True)
    mass = result.diagnostics["u_mass"]
    assert np.log(mass[-1] / mass[0]) / 4 == approx(1 - sigma0 / 0.3, rel=1e-3)
    assert growth_rates(result).state == approx({"u": 0, "v": sigma0 / 0.3, "w": 0})


@pytest.mark.parametrize(
    ("build", "onset", "mu"),
    [
        (lambda chi: keller_segel(D=0.5, r=2, chi=chi), 4.5, 2),
        (lambda d: schnakenberg(d=d), *schnakenberg_onset()),
    ],
    ids=["Keller-Segel", "Schnakenberg"],
)
def test_the_simulated_onset_of_another_model_is_the_known_one(build, onset, mu):
    domain = ft.Interval(2 * np.pi / np.sqrt(mu), 128)
    measured = []
    for model in (build(0.98 * onset), build(1.02 * onset)):
        start = seeded(model, f"1e-5 * cos({np.sqrt(mu)}*x)")
        result = ft.simulate(model, domain, initial=start, end=30, save_every=1, quiet=True)
        rates = growth_rates(result)
        assert rates.orders.tolist() == [[2]]
        assert rates.measured_frequency == approx([0])
        measured.append(rates.measured[0])
    assert measured[0] < 0 < measured[1]
    assert np.interp(0, measured, [0.98, 1.02]) == approx(1, abs=1e-3)


def test_a_run_that_is_never_near_a_uniform_state_has_no_rates():
    start = {"u": "x < 5", "v": 0.4, "w": 0.4}
    result = ft.simulate(ft.TumourImmune(), ft.Interval(10, 32), initial=start, end=0.1, quiet=True)
    with pytest.raises(ft.InputError, match="small seed"):
        growth_rates(result)
