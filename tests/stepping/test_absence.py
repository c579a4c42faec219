"""An absent species that nothing makes stays 0. One that keeps its sign never stops as negative."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ROOT, python, succeeded

import fem_tumour as ft

SPECIES = "abc"
# Every product of up to two species has a coefficient in every equation, so all the models share
# one compiled kernel.
PRODUCTS = [
    group for size in range(3) for group in itertools.combinations_with_replacement(SPECIES, size)
]
REACTIONS = st.tuples(
    st.sampled_from(PRODUCTS), st.sampled_from(PRODUCTS), st.sampled_from([0.3, 2, 50, 1000])
)
STARTS = st.sampled_from(["0", "0", "x < 1", "1 + cos(x)", "30*(random() < 0.3)", "1e-6*(x < 1)"])
TISSUES = [ft.Rectangle([4, 2], cells=[12, 4]), ft.Disk(2, mesh_size=0.7)]
SOLVERS = [{}, {}, {"method": "auto"}, {"method": "bdf2", "dt": 0.25}]


def mass_action(reactions, diffusivities):
    """Each reaction has reactants, products and a rate constant. Crowding bounds every species."""
    parameters = {f"D{name}": value for name, value in zip(SPECIES, diffusivities)}
    species = {}
    for name in SPECIES:
        terms = []
        for group in PRODUCTS:
            key = f"k{name}_{''.join(group)}"
            parameters[key] = -0.1 * (group == (name, name)) + sum(
                (min(k, 2) if len(made) > len(used) else k) * (made.count(name) - used.count(name))
                for used, made, k in reactions
                if used == group
            )
            terms.append("*".join([key, *group]))
        species[name] = {"diffusion": f"D{name}", "reaction": " + ".join(terms)}
    return ft.Model(species, parameters=parameters)


def ever_present(reactions, start):
    present = {name for name in SPECIES if start[name] != "0"}
    for _ in SPECIES:
        present = present.union(*(made for used, made, _ in reactions if present.issuperset(used)))
    return present


@pytest.mark.long
@settings(max_examples=30)
@given(
    reactions=st.lists(REACTIONS, min_size=2, max_size=6),
    diffusivities=st.tuples(*[st.sampled_from([0, 1e-3, 0.1, 10])] * 3),
    start=st.fixed_dictionaries(dict.fromkeys(SPECIES, STARTS)),
    tissue=st.sampled_from(TISSUES),
    solver=st.sampled_from(SOLVERS),
)
def test_random_mass_action_models_keep_their_zeros_and_signs(
    reactions, diffusivities, start, tissue, solver
):
    # Each species also grows from any trace of itself, so a leak would show.
    reactions = [*reactions, *(((name,), (name, name), 1) for name in SPECIES)]
    model = mass_action(reactions, diffusivities)
    result = ft.simulate(
        model, tissue, initial=start, end=10, save_every=5, solver=ft.Solver(**solver), quiet=True
    )
    for name in set(SPECIES) - ever_present(reactions, start):
        assert not result.frames(name).any()
    assert min(species["lowest"] for species in result.summary["species"].values()) >= -1e-10


def check_multigrid(assembly):
    """Long steps stall ILU. No tumour may get behind the barrier, or far into the tissue."""
    species = {
        "n": {"diffusion": "1e-6*tissue", "reaction": "0.2*tissue*n*(1 - n)"},
        "c": {"diffusion": 100, "reaction": "n - 0.1*c"},
    }
    model = ft.Model(species, parameters={"tissue": "abs(x - 0.625) > 1/48"})
    square, start = ft.Rectangle([1, 1], cells=[96, 96]), {"n": "x < 0.25", "c": "y"}

    def run(**petsc):
        solver = ft.Solver(method="backward-euler", dt=1, assembly=assembly, petsc=petsc or None)
        return ft.simulate(
            model, square, initial=start, end=6, save_every=6, solver=solver, quiet=True
        )

    result, direct = run(), run(pc_type="lu", pc_factor_mat_solver_type="mumps")
    # ILU alone takes over a thousand iterations for one solve.
    assert result.summary["work"]["krylov_iterations"] < 600
    x = result.centroids[:, 0]
    assert not result["n"][x > 0.625].any()
    assert np.abs(result["n"][x > 0.5]).max() < 1e-25
    assert result["c"] == pytest.approx(direct["c"], rel=1e-6)


def check_front_towards_a_cut():
    """The front starts within one rank's cells, where no residual shows the modes at the cut."""
    fisher = ft.Model({"n": {"diffusion": 1, "reaction": "n*(1 - n)"}})
    strip = ft.Rectangle([150, 0.4], cells=[1500, 4])
    result = ft.simulate(fisher, strip, initial={"n": "x < 2"}, end=25, save_every=25, quiet=True)
    # Without saturation, the tail would be at most exp(t) times the heat kernel's.
    far_ahead = result.centroids[:, 0] > 75
    assert np.abs(result["n"][far_ahead]).max() < np.exp(25 - 73**2 / 100)
    assert result.summary["steps"] < 250


def test_multigrid_seeds_no_tumour():
    check_multigrid("compiled")


@pytest.mark.long
def test_nor_do_multigrid_under_ufl_and_the_cut_on_two_ranks():
    succeeded(python(__file__, ranks=2, env={"PYTHONPATH": ROOT / "tests"}))


def test_a_rounding_error_below_zero_neither_grows_nor_spreads():
    species = {"n": {"reaction": "n*(1 - n)"}, "m": {"reaction": "n + m"}}
    model = ft.Model(species, events=[{"at": 1, "set": {"n": -1e-12}}])
    result = ft.simulate(
        model, ft.Interval(1, cells=2), initial={"n": 0, "m": 0}, end=100, quiet=True
    )
    assert result["n"] == pytest.approx(-1e-12, rel=1e-6, abs=0) and not result["m"].any()


@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_uptake_that_saturates_at_once_empties_cell_after_cell(method):
    model = ft.Model({"c": {"diffusion": 0.01, "reaction": "-100*c/(1e-12 + c)"}})
    solver = ft.Solver(method=method)
    result = ft.simulate(
        model, ft.Interval(1, cells=8), initial={"c": "1 + x"}, end=0.05, solver=solver, quiet=True
    )
    assert result.diagnostics["c_mass"][5] == pytest.approx(1.5 - 100 * 0.005)
    assert np.abs(result["c"]).max() < 1e-10


def test_a_wide_positivity_tolerance_lets_terms_see_negative_values():
    model, solver = (
        ft.Model({"a": {"reaction": "-b"}, "b": {"reaction": "a"}}),
        ft.Solver(positivity_tolerance=10),
    )
    result = ft.simulate(
        model, ft.Interval(1, cells=2), initial={"a": 1, "b": 0}, end=4, solver=solver, quiet=True
    )
    assert [result["a"][0], result["b"][0]] == pytest.approx([np.cos(4), np.sin(4)], abs=1e-3)


def test_a_dip_is_blamed_on_the_model_only_if_its_rate_at_zero_is_negative():
    def message(reaction, **solver):
        model, solver = ft.Model({"n": {"reaction": reaction}}), ft.Solver(**solver)
        with pytest.raises(ft.RunError, match="n goes negative at x = 0.25") as error:
            ft.simulate(
                model, ft.Interval(1, cells=2), initial={"n": "x"}, end=1, solver=solver, quiet=True
            )
        return str(error.value)

    assert "own rate at n = 0 is -2 there. Look for a reaction" in message("-2")
    # This loss stops at 0, but no step can land there exactly.
    blameless = message("-2*n/(1e-20 + n)", positivity_tolerance=0)
    assert "an error of the solver" in blameless and "Look for" not in blameless


if __name__ == "__main__":
    check_multigrid("ufl")
    check_front_towards_a_cut()
