"""A new kind of term needs one file, tests/drift.py here, and its entry in `TERMS`."""

import inspect

import numpy as np
import pytest
from drift import Drift
from operators import operator_of, rate_of, relative_error
from pytest import approx
from running import ROOT

import fem_tumour as ft
from fem_tumour.model.parts import read_species
from fem_tumour.model.terms import TERMS

D, DECAY, VELOCITY = 0.4, 0.3, 0.5
DISK = ft.Disk(1, mesh_size=0.15)
CASE = f"""
species.n = {{ diffusion = {D}, drift = {VELOCITY}, reaction = "-{DECAY}*n" }}
domain = {{ shape = "rectangle", size = [2, 0.3], cells = [16, 3] }}
initial.n = "1 + cos(pi*x)"
time = {{ end = 12, save_every = 12 }}
"""


@pytest.fixture(autouse=True)
def registered():
    TERMS.append(Drift)
    yield
    TERMS.remove(Drift)


@pytest.fixture
def case_file(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def drifting(**tables):
    species = {"n": {"diffusion": D, "drift": VELOCITY, "reaction": f"-{DECAY}*n"}}
    return ft.Model(species, **tables)


@pytest.mark.parametrize(
    "solver",
    [{"assembly": "compiled"}, {"assembly": "ufl"}, {"method": "euler"}],
    ids=["compiled", "ufl", "euler"],
)
def test_a_species_piles_up_at_the_far_end_as_the_closed_form_says(case_file, solver):
    case = ft.load_case(case_file, {f"solver.{key}": value for key, value in solver.items()})
    result = ft.run(case, quiet=True)

    # Once no flux is left, each cell has 1 + v h / D times as much as the one before.
    h = 2 / 16
    profile = (1 + VELOCITY * h / D) ** (result.centroids[:, 0] / h)
    assert result["n"] / result["n"].mean() == approx(profile / profile.mean(), rel=1e-4)
    assert result["n"].mean() == approx(np.exp(-DECAY * 12), rel=0.01)


def test_auto_carries_a_bump_along_at_the_velocity(case_file):
    changes = {
        "domain.size": [16, 2],
        "domain.cells": [128, 16],
        "initial.n": "exp(-(x - 7)^2)",
        "time": {"end": 1, "save_every": 1},
        "solver.method": "auto",
    }
    result = ft.run(ft.load_case(case_file, changes), quiet=True)
    # On these cells the explicit method runs in the stencil.
    assert result.summary["method"] == "rkc"
    assert not result.summary["switches"]

    # Upwinding adds the diffusivity v h / 2.
    x = result.centroids[:, 0]
    centre = np.average(x, weights=result["n"])
    variance = np.average((x - centre) ** 2, weights=result["n"])
    assert centre == approx(7 + VELOCITY, abs=1e-4)
    assert variance == approx(0.5 + 2 * D + VELOCITY * 0.125, rel=1e-3)


def test_the_stencil_lets_none_through_the_boundary(case_file):
    case = ft.load_case(case_file)
    operator = operator_of(case.model, case.domain)
    from fem_tumour.discretisation.compiled.stencil import StencilStages

    state = np.random.default_rng(0).random(operator.scheme.shape)
    stages = StencilStages(operator)
    stages.load(state, np.zeros_like(state))
    # This stage is the start plus its rate.
    stages.advance(0, 1, 0, np.zeros(1), np.array([[0, 0, 1, 0, 0, 1, 0, 0]], float))
    change = stages.candidate().reshape(state.shape) - state
    assert relative_error(change, rate_of(operator, state)) < 1e-13


def test_its_speed_bounds_an_explicit_step(case_file):
    case = ft.load_case(case_file)
    operator = operator_of(case.model, case.domain)
    _, advective, _ = operator.rate_bounds(0, np.ones(operator.scheme.shape))
    assert advective == approx(VELOCITY * (2 / 0.125 + 2 / 0.1))


def drifting_through_the_boundary():
    """A model with the steady state exp(v x / D), which the boundary is held at."""
    profile = f"exp({VELOCITY / D}*x)"
    model = drifting(boundary={"boundary": {"n": {"value": profile}}})
    return model.extended({"n": {"reaction": f"{DECAY}*({profile} - n)"}})


def test_the_exponential_flux_gives_the_steady_profile_on_triangles():
    model = drifting_through_the_boundary()
    solver = ft.Solver(method="backward-euler", dt=50, taxis_flux="exponential")
    result = ft.simulate(model, DISK, initial={"n": 1}, end=100, solver=solver, quiet=True)
    assert result["n"] == approx(np.exp(VELOCITY / D * result.centroids[:, 0]), rel=2e-3)


def test_the_assemblies_have_the_same_normals_on_triangles():
    def rate(assembly):
        model = drifting_through_the_boundary()
        operator = operator_of(model, DISK, assembly=assembly, taxis_flux="exponential")
        return rate_of(operator, np.random.default_rng(0).random(operator.scheme.shape))

    assert relative_error(rate("compiled"), rate("ufl")) < 1e-11


def test_it_makes_each_mode_travel():
    relation = ft.stability.dispersion(drifting())
    k = np.array([0, 0.7, 3])
    assert relation.rates(k**2)[:, 0] == approx(-DECAY - D * k**2 - 1j * k * VELOCITY)
    assert relation.mode(9).frequency == approx(3 * VELOCITY)


def test_a_model_without_it_keeps_a_real_mode_matrix():
    assert ft.stability.dispersion(ft.TumourImmune(xi=17)).matrix(2.0).dtype == float


def test_it_is_written_back_and_its_names_are_checked():
    species = drifting().species["n"]
    assert species.as_table()["drift"] == VELOCITY
    assert read_species(species.as_table(), "species.n") == species
    with pytest.raises(ft.InputError, match="species.n.drift: wind is not defined"):
        ft.Model({"n": {"drift": "wind"}})


def test_the_manual_shows_this_very_term():
    assert inspect.getsource(Drift) in (ROOT / "docs" / "contributing.md").read_text()
