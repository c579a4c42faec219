"""Terms that have a limit, but no value, where a species is absent."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import fem_tumour as ft
from fem_tumour.model.rounding import guarded

TWO_CELLS = ft.Interval(2, cells=2)
SOLVERS = [
    {},
    {"method": "auto"},
    {"assembly": "ufl"},
    {"method": "bdf2", "dt": 0.005},
    {"method": "euler", "euler_safety": 0.01},
]


def value(formula, n, m):
    """The formula as a run works it out."""
    model = ft.Model({"n": {"reaction": formula}, "m": {}}, parameters={"K": 2, "p": 0.5})
    reaction = guarded(model.species["n"].reaction, model)
    return reaction.evaluate({"n": n, "m": m, "K": 2, "p": 0.5, "x": 1.0})


# Each with its limit as n falls to 0 while m is 1, and its value at n = 1e-20.
@pytest.mark.parametrize(
    ("formula", "limit", "nearby"),
    [
        ("n*log(K/n)", 0, 1e-20 * np.log(2e20)),
        ("n*(log(K*x) - log(n))", 0, 1e-20 * np.log(2e20)),
        ("n*log(m/n)", 0, 1e-20 * np.log(1e20)),
        ("(n + m)*log(K/(n + m))", np.log(2), np.log(2)),
        ("sqrt(n)*log(n)", 0, 1e-10 * np.log(1e-20)),
        ("n^p", 0, 1e-10),
        ("n*((K/n)^p - 1)", 0, np.sqrt(2e-20) - 1e-20),
        ("n*m/(n + m)", 0, 1e-20),
        ("n*(m/n)^K/(p + (m/n)^K)", 0, 1e-20),
        ("1/(1 + (K/n)^4)", 0, 1e-80 / 16),
        ("1 - exp(-n)", 0, 1e-20),
        ("(1 - exp(-n))/n", 1, 1),
        ("n/(1 - exp(-n/K))", 2, 2),
        ("(1 - cos(n))/n^2", 0.5, 0.5),
        ("tanh(sqrt(n))/sqrt(n)", 1, 1),
        ("n^n", 1, 1),
    ],
)
def test_a_formula_has_its_limit_and_is_otherwise_unchanged(formula, limit, nearby):
    assert value(formula, 0.0, 1.0) == approx(limit, rel=1e-7, abs=0)
    assert value(formula, -1e-12, 1.0) == approx(limit, rel=1e-7, abs=1e-11)
    assert value(formula, 1e-20, 1.0) == approx(nearby, rel=1e-7, abs=0)
    assert np.isfinite(value(formula, 0.0, 0.0))

    ordinary = {"n": 0.3, "m": 0.7, "K": 2, "p": 0.5, "x": 1}
    plain = eval(formula.replace("^", "**"), vars(np) | ordinary)
    assert value(formula, 0.3, 0.7) == approx(plain, rel=1e-14)


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_empty_tissue_stays_empty_under_singular_growth(solver):
    species = {"n": {"reaction": "n*log(2/n)"}, "m": {"reaction": "m^(2/3) - m - 0*n*m/(n + m)"}}
    result = ft.simulate(
        ft.Model(species),
        TWO_CELLS,
        initial=dict.fromkeys("nm", "0.1*(x < 1)"),
        end=2,
        solver=ft.Solver(**solver),
        quiet=True,
    )

    gompertz = 2 * 0.05 ** np.exp(-2)
    von_bertalanffy = (1 - (1 - 0.1 ** (1 / 3)) * np.exp(-2 / 3)) ** 3
    assert result["n"].tolist() == [approx(gompertz, rel=1e-3), 0]
    assert result["m"].tolist() == [approx(von_bertalanffy, rel=1e-3), 0]


def test_gompertz_growth_with_diffusion_spreads_from_its_farthest_tail():
    cells = 30
    end = 5

    def rate(_, logs):
        """The same cells, solved for log n."""
        gaps = np.diff(logs)
        diffusion = np.append(np.expm1(gaps), 0) + np.append(0, np.expm1(-gaps))
        return diffusion + 0.5 * (np.log(2) - logs)

    # The start falls so steeply that only what diffuses into the tail matters.
    start = np.log(0.1) - 7.0 * np.arange(cells)
    logs = solve_ivp(rate, (0, end), start, method="LSODA", rtol=1e-10, atol=1e-10).y[:, -1]

    model = ft.Model({"n": {"diffusion": 0.01, "reaction": "0.5*n*log(2/n)"}})
    domain = ft.Interval(3, cells=cells)
    result = ft.simulate(model, domain, initial={"n": np.exp(start)}, end=end, quiet=True)
    assert result["n"] == approx(np.exp(logs), rel=5e-3)


@pytest.mark.parametrize("absent", ["a", "b", "c"])
def test_a_term_without_a_limit_still_ends_the_run(absent):
    # One model holds the three terms, so that it compiles once.
    reactions = {"a": "1/a", "b": "log(b)", "c": "a^2/c"}
    model = ft.Model({name: {"reaction": reaction} for name, reaction in reactions.items()})
    initial = dict.fromkeys(reactions, 1) | {absent: "x < 1"}

    message = f"t = 0: the rate of change of {absent} is not a finite number at x = 1.5"
    with pytest.raises(ft.RunError, match=message):
        ft.simulate(model, TWO_CELLS, initial=initial, end=1, quiet=True)


def test_an_event_takes_the_limit_too():
    model = ft.Model({"n": {}}, events=[{"at": 1, "set": {"n": "-n*log(n)"}}])
    result = ft.simulate(model, TWO_CELLS, initial={"n": "0.5*(x < 1)"}, end=1, quiet=True)
    assert result["n"].tolist() == [approx(np.log(2) / 2), 0]
