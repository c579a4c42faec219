"""Starts that only Python can give: functions, arrays in the grid's shape, and earlier results."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from running import python, succeeded
from scipy.special import erf
from small_runs import PHYSICAL, decay

import fem_tumour as ft
from fem_tumour.model.expression import Expression

LINE = ft.Interval(2, 16)
GRID = ft.Rectangle((2, 1), (6, 4))
DISK = ft.Disk(1, mesh_size=0.4)
X, Y = np.meshgrid((np.arange(6) + 0.5) / 3, (np.arange(4) + 0.5) / 4, indexing="ij")


def simulate(domain, initial, **options):
    options = {"end": 0.2, "save_every": 0.1, **options}
    return ft.simulate(decay(), domain, initial=initial, quiet=True, **options)


def read(start, domain=GRID):
    return ft.Case(decay(), domain, initial={"n": start}).start["n"]


def on_grid(value):
    if isinstance(value, Expression):
        return value.evaluate({"x": X, "y": Y, "z": 0}) + 0 * X
    return value.numbers.reshape(X.shape)


def summed_in_place(x, y):
    total = 0 * x
    alias = total
    for centre in np.linspace(0, 2, 150):
        total += np.exp(-((x - centre) ** 2) - y)
    return alias


def masked(x, y):
    values = np.zeros_like(x)
    values[x < y] = 2
    return values


@pytest.mark.parametrize(
    ("function", "is_formula"),
    [
        (lambda x, y: 2 - np.float64(0.3) * np.cos(np.pi * x) / (1 + y) ** -2, True),
        (lambda x, y: -(x**2) - (y - (x - 3)) + 2 ** (-x) + (-y) ** 2, True),
        (lambda x, y: np.where(np.hypot(x - 1, y) < 0.7, 1 + x, 0.1), True),
        (lambda x, y: ((x < 1) & ~(y > 0.5) | (x > 1.7)).astype(float), True),
        (lambda x, y: (x < 1) + (y < 0.5), True),
        (lambda x, y: 1.0 * (x < 1) + (y < 0.5), True),
        (lambda x, y, z=0, a=3: np.clip(abs(x - y), 0.2, 1) / np.cosh(a * y + z), True),
        (lambda x, y: 0.5, True),
        (summed_in_place, True),
        (lambda x, y: np.where(x < 1, np.sqrt(1 - x), 0), False),
        (lambda x, y: erf(x) + y / y.max(), False),
        (masked, False),
    ],
)
def test_a_function_gives_what_numpy_makes_of_it(function, is_formula):
    value = read(function)
    assert isinstance(value, Expression) == is_formula
    with np.errstate(invalid="ignore"):
        assert on_grid(value) == pytest.approx(function(X, Y) + 0 * X, rel=1e-13)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (np.exp, np.exp(X)),
        (erf, erf(X)),
        (math.exp, np.exp(X)),
        (lambda y, x: x + 2 * y, X + 2 * Y),
        (lambda a, b: a + 2 * b, X + 2 * Y),
        (lambda x: x[0] + 2 * x[1], X + 2 * Y),
        (lambda x: erf(x[0]) + x[1], erf(X) + Y),
        (lambda x: math.exp(x[1]), np.exp(Y)),
        (lambda x: np.full(x.shape[1], 3.0), 3 + 0 * X),
        (lambda x: x - x[0], X - X[0, 0]),
        (lambda p: np.linalg.norm(p), np.hypot(X, Y)),
        (lambda x, y: 1 if x < y else 0, 1.0 * (X < Y)),
        (np.vectorize(lambda x, y: max(x, y)), np.maximum(X, Y)),
    ],
)
def test_a_function_may_take_arrays_numbers_or_the_whole_position(function, expected):
    assert on_grid(read(function)) == pytest.approx(expected, rel=1e-13)


def test_a_function_that_draws_one_number_draws_it_for_each_cell():
    assert len(set(read(lambda x, y: random.random()).numbers)) == X.size


@pytest.mark.parametrize(
    ("start", "domain", "words"),
    [
        (lambda x, t: x, GRID, r"function of \(x, t\)"),
        (lambda: 1, GRID, "must take the coordinates"),
        (lambda x, y: {}["rate"], GRID, "raised KeyError: 'rate'"),
        (lambda x, y: np.ones(5), GRID, r"24 points, but it gave float64 of the shape \(5,\)"),
        (lambda x, y: 1j * x, GRID, "real number"),
        (X.T, GRID, r"shape \(4, 6\), and the grid has \(6, 4\)"),
        (X, DISK, "form no grid"),
        (X * np.nan, GRID, "not a finite number"),
        (np.ma.masked_less(X, 1), GRID, "masked"),
        ([[1, 2], [3]], GRID, "different lengths"),
        ({"values": [1], "landmarks": [0]}, GRID, "damaged"),
    ],
)
def test_a_wrong_start_is_refused_by_name(start, domain, words):
    with pytest.raises(ft.InputError, match=f"initial.n .*{words}"):
        read(start, domain)


def test_an_array_in_the_shape_of_the_grid_is_indexed_by_x_and_then_y():
    result = simulate(GRID, np.asfortranarray(X + 10 * Y))
    x, y, _ = result.centroids.T
    assert result.frame(0)["n"] == pytest.approx(x + 10 * y, rel=1e-13)

    with_named_axes = result.to_xarray()["n"].isel(t=0).transpose("y", "x")
    assert np.array_equal(on_grid(read(with_named_axes)), X + 10 * Y)


def test_a_sampled_function_is_taken_at_the_centroids_of_simplices():
    result = simulate(DISK, lambda x, y: 3 + erf(x) + y)
    x, y, _ = result.centroids.T
    assert result.frame(0)["n"] == pytest.approx(3 + erf(x) + y, rel=1e-13)
    assert not [text for text in result.summary["warnings"] if "too fine" in text]


@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_a_function_that_the_cells_miss_gives_a_warning(exp):
    result = simulate(LINE, {"n": lambda x: exp(-(((x - 1) / 0.02) ** 2))})
    assert "initial.n is too fine for the mesh" in " ".join(result.summary["warnings"])


def test_accuracy_follows_a_function_onto_finer_cells_or_refuses_it():
    solver = ft.Solver(accuracy=1e-3)
    result = simulate(LINE, {"n": lambda x: 1 + np.cos(3 * np.pi * x)}, solver=solver)
    k, x = 3 * np.pi, result.centroids[:, 0]
    mean_of_mode = np.cos(k * x) * np.sinc(k / 16 / np.pi)
    exact = math.exp(-0.2) * (1 + math.exp(-0.1 * k**2 * 0.2) * mean_of_mode)
    assert np.linalg.norm(result["n"] - exact) < 1e-3 * np.linalg.norm(exact)

    sampled = ft.Case(decay(), LINE, initial={"n": erf}, end=1)
    with pytest.raises(ft.InputError, match="initial.n is a function.*solver.accuracy"):
        replace(sampled, solver=solver)


@pytest.fixture(scope="module")
def first():
    return simulate(LINE, {"n": "1 + 0.2*cos(pi*x/2)"}, solver=ft.Solver(rtol=1e-9))


def test_two_runs_in_a_row_give_what_one_long_run_does(first):
    tight = ft.Solver(rtol=1e-9)
    second = simulate(LINE, first, solver=tight)
    whole = simulate(LINE, first.frame(0), end=0.4, solver=tight)
    assert np.array_equal(second.frame(0)["n"], first["n"])
    assert second["n"] == pytest.approx(whole["n"], rel=1e-6)
    assert second.summary["warnings"] == []


def test_a_frame_may_be_changed_or_serve_one_species(first):
    frame = first.frame(1)
    frame["n"] /= 2
    halved = ft.Case(decay(), LINE, initial=frame).start["n"].numbers
    assert np.array_equal(halved, first.frames("n")[1] / 2)

    pair = ft.Model({"n": {"diffusion": 1}, "drug": {"diffusion": 1}})
    case = ft.Case(pair, LINE, initial={"n": first, "drug": 1})
    assert np.array_equal(case.start["n"].numbers, first["n"])
    with pytest.raises(ft.InputError, match="lacks drug"):
        ft.Case(pair, LINE, initial=first)
    with pytest.raises(ft.InputError, match="initial.drug is a result that holds no drug"):
        ft.Case(pair, LINE, initial={"n": first, "drug": first})


def test_accuracy_starts_from_a_result_as_it_is(first):
    result = simulate(LINE, first, solver=ft.Solver(accuracy=0.01))
    assert result.frame(0)["n"] == pytest.approx(first["n"], rel=1e-12)
    assert result.summary["resolution"]["verdict"] == "resolved"


@pytest.mark.parametrize(
    "domain", [ft.Interval(2, 8), ft.Interval(3, 16), ft.Rectangle((2, 1), (4, 4))]
)
def test_a_result_is_refused_on_another_mesh(first, domain, tmp_path):
    with pytest.raises(ft.InputError, match="initial.n belongs to another mesh"):
        simulate(domain, first.frame(1), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_result_in_other_units_is_refused():
    model = ft.PhysicalTumourImmune(PHYSICAL)
    result = ft.simulate(model, LINE, end=0.01, save_every=0.01, quiet=True)
    assert result.to_xarray()["x"].attrs == {"units": "mm"}
    other = ft.PhysicalTumourImmune(PHYSICAL, units={"T": "cells/mm^3"})
    with pytest.raises(ft.InputError, match="initial.T is a result with units.T"):
        ft.Case(other, LINE, initial=result)


def test_a_start_from_an_unresolved_run_gives_a_warning():
    rough = simulate(LINE, {"n": "1 + cos(7*pi*x)"})
    assert rough.summary["resolution"]["verdict"] != "resolved"
    warnings = simulate(LINE, rough).summary["warnings"]
    assert "of a run that is not trusted" in " ".join(warnings)


@pytest.mark.parametrize("kind", ["formula", "sampled", "array", "result"])
def test_a_start_survives_the_folder_and_resuming(kind, first, tmp_path):
    starts = {"formula": np.exp, "sampled": erf, "array": np.arange(16.0), "result": first}
    initial, out = {"n": starts[kind]}, tmp_path / "out"
    steps = ft.Solver(method="backward-euler", dt=0.05)
    whole = simulate(LINE, initial, end=0.3, solver=steps)

    simulate(LINE, initial, end=0.1, solver=steps, out=out)
    simulate(LINE, initial, end=0.2, solver=steps, out=out, resume=True)
    stored = ft.load_case(out / "case.toml", {"time.end": 0.3})
    resumed = ft.run(stored, out, resume=True, quiet=True)
    assert resumed.frames("n") == pytest.approx(whole.frames("n"), rel=1e-9)
    assert np.array_equal(ft.run(stored, quiet=True)["n"], whole["n"])

    with pytest.raises(ft.InputError, match="cannot resume.*initial.n"):
        simulate(LINE, {"n": math.exp}, end=0.4, solver=steps, out=out, resume=True)
    if kind in ("sampled", "result"):
        with pytest.raises(ft.InputError, match="another mesh"):
            ft.run(ft.load_case(out / "case.toml", {"domain.size": [4]}), quiet=True)


ON_RANKS = """
import math, sys
import numpy as np
import fem_tumour as ft

model = ft.Model({"n": {"diffusion": 0.1, "reaction": "-k*n"}}, parameters={"k": 1})
serial = ft.load_result(sys.argv[1])
def run(initial, domain=serial.case.domain, **options):
    return ft.simulate(model, domain, initial=initial, end=0.1, save_every=1, quiet=True, **options)

assert np.array_equal(run(serial, out=sys.argv[2]).frame(0)["n"], serial["n"])
sampled = run({"n": lambda x, y: math.exp(x - y)})
assert np.array_equal(sampled.frame(0)["n"], serial.frame(0)["n"])
assert np.allclose(sampled.probe("n", [0.1, 0.2], 0), serial.probe("n", [0.1, 0.2], 0), rtol=1e-12)
try:
    run(serial, ft.Disk(2, mesh_size=0.8))
except ft.InputError as error:
    print(error)
"""


def test_a_result_passes_between_one_rank_and_two(tmp_path):
    simulate(DISK, {"n": lambda x, y: math.exp(x - y)}, out=tmp_path / "one")
    done = succeeded(python("-c", ON_RANKS, tmp_path / "one", tmp_path / "two", ranks=2))
    assert done.stdout.count("belongs to another mesh") == 2

    parallel = ft.load_result(tmp_path / "two")
    assert np.array_equal(simulate(DISK, parallel).frame(0)["n"], parallel["n"])
