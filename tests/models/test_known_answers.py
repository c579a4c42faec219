"""Own models against what is known about them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_tumour as ft

KELLER_SEGEL = {
    "n": {"diffusion": "D", "taxis": {"c": "chi"}},
    "c": {"diffusion": 1, "reaction": "n - c"},
}
TYPED_OUT = {
    "E": {"diffusion": "d1", "reaction": "E*(1 - E - S)", "ceiling": 1},
    "S": {
        "diffusion": "d2",
        "taxis": {"I": "xi"},
        "reaction": "sigma0 + sigma1*I/(1 + I) - delta*S - beta*E*S",
    },
    "I": {"diffusion": "d3", "reaction": "alpha*E + gamma*E*S - lambda*I"},
}


def test_a_fisher_front_nears_its_speed_from_below():
    species = {"n": {"diffusion": "D", "reaction": "s + a*n + b*n^2"}}
    model = ft.Model(species, parameters={"D": 0.5, "s": 0, "a": 1.5, "b": -1.5})
    result = ft.simulate(
        model, ft.Interval(110, 1100), initial={"n": "x < 2"}, end=50, save_every=10, quiet=True
    )
    # Behind the front n is 1, so the mass is the front's position.
    speeds = np.diff(result.diagnostics["n_mass"]) / 10 / (2 * np.sqrt(0.5 * 1.5))
    assert np.all(np.diff(speeds) > 0)
    assert 0.97 < speeds[-1] < 1


@pytest.mark.parametrize("unit", [1e-12, 1e9, 1e24])
def test_the_unit_of_a_species_does_not_matter(unit):
    def front(capacity):
        species = {"n": {"diffusion": "D", "reaction": "s + a*n + b*n^2"}}
        model = ft.Model(species, parameters={"D": 1, "s": 0, "a": 1, "b": -1 / capacity})
        result = ft.simulate(
            model, ft.Interval(20, 100), initial={"n": f"{capacity}*(x < 2)"}, end=5, quiet=True
        )
        return result["n"] / capacity

    assert front(unit) == pytest.approx(front(1), abs=1e-5)


@pytest.mark.parametrize(("flux", "order"), [("upwind", 1), ("exponential", None)])
def test_keller_segel_keeps_its_mass_and_settles_on_the_boltzmann_profile(flux, order):
    def departure(cells):
        model = ft.Model(KELLER_SEGEL, parameters={"D": 1, "chi": 4})
        initial, solver = {"n": "1 + 0.3*cos(pi*x/2)", "c": 1}, ft.Solver(taxis_flux=flux)
        result = ft.simulate(
            model, ft.Interval(2, cells), initial=initial, end=150, solver=solver, quiet=True
        )
        assert result.diagnostics["n_mass"] == pytest.approx(2, rel=1e-11)
        assert result["n"].max() > 3 * result["n"].min()
        return np.ptp(np.log(result["n"]) - 4 * result["c"])

    if order:
        assert np.log2(departure(200) / departure(400)) == pytest.approx(order, abs=0.1)
    else:
        assert departure(50) < 1e-7


def test_the_paper_model_typed_out_under_other_names_is_the_built_in_one():
    built_in = ft.TumourImmune(xi=20)
    parameters = {
        {"ell": "lambda"}.get(name, name): value for name, value in built_in.constants.items()
    }
    start = ["0.53 + 0.05*cos(0.6*pi*x)", 0.47, 0.39]
    ours, theirs = (
        ft.simulate(
            model, ft.Interval(10, 64), initial=dict(zip(model.species, start)), end=8, quiet=True
        )
        for model in (ft.Model(TYPED_OUT, parameters=parameters), built_in)
    )
    assert np.ptp(theirs["v"]) > 0.1
    for own, name in zip("ESI", "uvw"):
        assert ours.frames(own) == pytest.approx(theirs.frames(name), rel=1e-12)
    assert (ours.summary["steps"], ours.summary["work"]) == (
        theirs.summary["steps"],
        theirs.summary["work"],
    )


def test_nonlinear_diffusion_spreads_as_barenblatt_says():
    def profile(x, t):
        return np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    model = ft.Model({"n": {"diffusion": "2*n"}})
    result = ft.simulate(
        model, ft.Interval(8, 200), initial={"n": "max(1 - x^2/12, 0)"}, end=3, quiet=True
    )
    assert abs(result["n"] - profile(result.centroids[:, 0], 4)).mean() < 1e-4
    assert result["n"][-30:].max() < 1e-10


def test_saturating_attraction_and_repulsion_by_fixed_signals_give_the_closed_form():
    # Without flux, (D(x) n' = n (1 - n) (3 a'/(1 + a)^2 - b')), and D = 1 + x, a = x, b = x + x^2/2.
    species = {
        "n": {"diffusion": "1 + x", "taxis": {"a": "3*(1 - n)/(1 + a)^2", "b": "-(1 - n)"}},
        "a": {},
        "b": {},
    }
    initial = {"n": 0.6, "a": "x", "b": "x + x^2/2"}

    def error(cells):
        result = ft.simulate(
            ft.Model(species), ft.Interval(2, cells), initial=initial, end=40, quiet=True
        )
        x, n = result.centroids[:, 0], result["n"]
        assert result["a"] == pytest.approx(x, rel=1e-7)
        return np.ptp(np.log(n / (1 - n)) + 1.5 / (1 + x) ** 2 + x)

    coarse, fine = error(50), error(100)
    assert fine < 0.01 and coarse / fine > 1.8


def test_a_drug_added_to_the_paper_model_follows_its_kinetics():
    model = ft.TumourImmune().extended(
        {
            "drug": {"diffusion": 1, "reaction": "dose - drug/2"},
            "u": {"reaction": "u*(1 - u - v) - 2*sqrt(drug)*u"},
        },
        parameters={"dose": "0.3*pulse(t, 1, 3)"},
    )
    initial = {"u": 0.5, "v": 0.4, "w": 0.3, "drug": 0}
    result = ft.simulate(
        model, ft.Interval(1, 3), initial=initial, end=6, solver=ft.Solver(rtol=1e-7), quiet=True
    )

    def rates(t, state, dose):
        u, v, w, drug = state
        effectors = 0.1 + 0.5 * w / (1 + w) - 0.3 * v - 0.4 * u * v
        return [
            u * (1 - u - v - 2 * np.sqrt(drug)),
            effectors,
            0.5 * u + 0.5 * u * v - w,
            dose - drug / 2,
        ]

    state = list(initial.values())
    for span, dose in (((0, 1), 0), ((1, 3), 0.3), ((3, 6), 0)):
        state = solve_ivp(rates, span, state, args=(dose,), rtol=1e-11, atol=1e-13).y[:, -1]
    assert [result[name][1] for name in initial] == pytest.approx(state, rel=2e-5)
