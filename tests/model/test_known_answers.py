"""Models of a user's own, against what is known about them."""

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp

import fem_tumour as ft

QUADRATIC_GROWTH = {"n": {"diffusion": "D", "reaction": "s + a*n + b*n^2"}}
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


def simulated(model, domain, initial, end, **options):
    return ft.simulate(model, domain, initial=initial, end=end, quiet=True, **options)


def fisher(diffusivity, growth, capacity):
    parameters = {"D": diffusivity, "s": 0, "a": growth, "b": -growth / capacity}
    return ft.Model(QUADRATIC_GROWTH, parameters=parameters)


def test_a_fisher_front_nears_its_speed_from_below():
    model = fisher(diffusivity=0.5, growth=1.5, capacity=1)
    result = simulated(model, ft.Interval(110, 1100), {"n": "x < 2"}, end=50, save_every=10)
    # Behind the front n is 1, so the mass is the front's position.
    speeds = np.diff(result.diagnostics["n_mass"]) / 10
    shares = speeds / (2 * np.sqrt(0.5 * 1.5))
    assert np.all(np.diff(shares) > 0)
    assert 0.97 < shares[-1] < 1


def test_the_unit_of_a_species_does_not_matter():
    def front(capacity):
        model = fisher(diffusivity=1, growth=1, capacity=capacity)
        result = simulated(model, ft.Interval(20, 100), {"n": f"{capacity}*(x < 2)"}, end=5)
        return result["n"] / capacity

    expected = front(1)
    for unit in (1e-12, 1e9, 1e24):
        assert front(unit) == approx(expected, abs=1e-5), unit


def departure_from_boltzmann_profile(cells, flux):
    """Keller-Segel without growth keeps its mass, and settles where n goes as exp(chi c)."""
    model = ft.Model(KELLER_SEGEL, parameters={"D": 1, "chi": 4})
    initial = {"n": "1 + 0.3*cos(pi*x/2)", "c": 1}
    solver = ft.Solver(taxis_flux=flux)
    result = simulated(model, ft.Interval(2, cells), initial, end=150, solver=solver)
    assert result.diagnostics["n_mass"] == approx(2, rel=1e-11)
    assert result["n"].max() > 3 * result["n"].min()
    return np.ptp(np.log(result["n"]) - 4 * result["c"])


def test_the_upwind_flux_nears_the_boltzmann_profile_at_first_order():
    coarse = departure_from_boltzmann_profile(200, "upwind")
    fine = departure_from_boltzmann_profile(400, "upwind")
    assert np.log2(coarse / fine) == approx(1, abs=0.1)


def test_the_exponential_flux_gives_the_boltzmann_profile_exactly():
    assert departure_from_boltzmann_profile(50, "exponential") < 1e-7


def test_the_paper_model_typed_out_under_other_names_is_the_built_in_one():
    def run(model):
        initial = dict(zip(model.species, ["0.53 + 0.05*cos(0.6*pi*x)", 0.47, 0.39]))
        return simulated(model, ft.Interval(10, 64), initial, end=8)

    model = ft.TumourImmune(xi=20)
    parameters = dict(model.constants)
    parameters["lambda"] = parameters.pop("ell")
    built_in = run(model)
    typed_out = run(ft.Model(TYPED_OUT, parameters=parameters))

    assert np.ptp(built_in["v"]) > 0.1
    for own_name, name in zip("ESI", "uvw"):
        assert typed_out.frames(own_name) == approx(built_in.frames(name), rel=1e-12)
    assert typed_out.summary["steps"] == built_in.summary["steps"]
    assert typed_out.summary["work"] == built_in.summary["work"]


def test_nonlinear_diffusion_spreads_as_barenblatt_says():
    def profile(x, t):
        return np.maximum(1 - x**2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)

    # The start is the profile at t = 1.
    model = ft.Model({"n": {"diffusion": "2*n"}})
    result = simulated(model, ft.Interval(8, 200), {"n": "max(1 - x^2/12, 0)"}, end=3)
    assert abs(result["n"] - profile(result.centroids[:, 0], 4)).mean() < 1e-4
    assert result["n"][-30:].max() < 1e-10


def test_saturating_attraction_and_repulsion_by_fixed_signals_give_the_closed_form():
    # Without flux, D n' = n (1 - n) (3 a'/(1 + a)^2 - b'), with D = 1 + x, a = x, b = x + x^2/2.
    species = {
        "n": {"diffusion": "1 + x", "taxis": {"a": "3*(1 - n)/(1 + a)^2", "b": "-(1 - n)"}},
        "a": {},
        "b": {},
    }
    initial = {"n": 0.6, "a": "x", "b": "x + x^2/2"}

    def error(cells):
        result = simulated(ft.Model(species), ft.Interval(2, cells), initial, end=40)
        x = result.centroids[:, 0]
        n = result["n"]
        assert result["a"] == approx(x, rel=1e-7)
        return np.ptp(np.log(n / (1 - n)) + 1.5 / (1 + x) ** 2 + x)

    coarse = error(50)
    fine = error(100)
    assert fine < 0.01
    assert coarse / fine > 1.8


def test_a_drug_added_to_the_paper_model_follows_its_kinetics():
    model = ft.TumourImmune().extended(
        {
            "drug": {"diffusion": 1, "reaction": "dose - drug/2"},
            "u": {"reaction": "u*(1 - u - v) - 2*sqrt(drug)*u"},
        },
        parameters={"dose": "0.3*pulse(t, 1, 3)"},
    )
    initial = {"u": 0.5, "v": 0.4, "w": 0.3, "drug": 0}
    result = simulated(model, ft.Interval(1, 3), initial, end=6, solver=ft.Solver(rtol=1e-7))

    def rates(t, state, dose):
        u, v, w, drug = state
        return [
            u * (1 - u - v - 2 * np.sqrt(drug)),
            0.1 + 0.5 * w / (1 + w) - 0.3 * v - 0.4 * u * v,
            0.5 * u + 0.5 * u * v - w,
            dose - drug / 2,
        ]

    state = list(initial.values())
    for span, dose in (((0, 1), 0), ((1, 3), 0.3), ((3, 6), 0)):
        state = solve_ivp(rates, span, state, args=(dose,), rtol=1e-11, atol=1e-13).y[:, -1]
    assert [result[name][1] for name in initial] == approx(state, rel=2e-5)
