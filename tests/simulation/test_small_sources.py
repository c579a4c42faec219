"""The warning for formulas that the centroids sample badly, against closed-form integrals."""

import re
from math import exp, pi, sqrt
from pathlib import Path

import numpy as np
import pytest
from running import python, succeeded

import fem_tumour as ft

CASE = Path(__file__).parent / "faults" / "small-source-lost.toml"
LINE = ft.Interval(1, 8)
SQUARE = ft.Rectangle((1, 1), (8, 8))
CUBE = ft.Box((1, 1, 1), (4, 4, 4))

# A square of area 0.01 that holds no centroid.
SPOT = "(abs(x - 0.5) < 0.05)*(abs(y - 0.5) < 0.05)"
# The squared distance from a point that is no centroid, in 2D and in 3D.
R2 = "((x - 0.31)^2 + (y - 0.43)^2)"
R3 = "((x - 0.31)^2 + (y - 0.43)^2 + (z - 0.27)^2)"

# The ring is too thin for all its parts to be kept, and only one rank has the wall.
ON_TWO_RANKS = """
import sys
import fem_tumour as ft
from fem_tumour.parallel import alone

ufl = {"solver.assembly": "ufl", "solver.method": "auto"}
ring_and_wall = {
    "initial.c": "abs(sqrt((x - 0.5)^2 + (y - 0.5)^2) - 0.3) < 1e-4",
    "boundary.left.c.influx": "abs(y - 0.3) < 1e-3",
}
for changes, count in [(ufl, 1), (ring_and_wall, 3)]:
    case = ft.load_case(sys.argv[1], changes | {"time.end": 1e-6, "time.save_every": 1e-6})
    on_both = ft.run(case, quiet=True).summary["warnings"]
    on_one = ft.run(case, comm=alone(), quiet=True).summary["warnings"]
    on_both, on_one = ([w for w in each if "too fine" in w] for each in (on_both, on_one))
    assert len(on_both) == count, on_both
    assert on_both == on_one, (on_both, on_one)
"""


def simulated(
    domain=SQUARE,
    start=1,
    end=1e-3,
    reaction="s + a*n + b*n^2",
    boundary=None,
    events=(),
    **parameters,
):
    parameters = {name: 0 for name in "sab" if re.search(rf"\b{name}\b", reaction)} | parameters
    species = {"n": {"diffusion": 0.01, "reaction": reaction}}
    model = ft.Model(species, parameters=parameters, boundary=boundary, events=events)
    solver = ft.Solver(method="euler")
    return ft.simulate(
        model, domain, initial={"n": start}, end=end, save_every=end, solver=solver, quiet=True
    )


def misses(summary):
    """The key, the integral and the sampled integral of each warning."""
    pattern = r"(\S+) .*too fine for the mesh.* integral of about (\S+), .* give (\S+)\. "
    found = [re.match(pattern, text) for text in summary["warnings"]]
    return [(match[1], float(match[2]), float(match[3])) for match in found if match]


def miss(key, integral, sampled):
    """What `misses` gives for a run with this one warning."""
    stated_integral = pytest.approx(integral, rel=0.01, abs=0)
    stated_sample = pytest.approx(sampled, rel=1e-4, abs=1e-6 * abs(integral))
    return [(key, stated_integral, stated_sample)]


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_a_source_between_the_centroids_is_pointed_out(method, assembly):
    changes = {"solver.method": method, "solver.assembly": assembly, "time.save_every": 1}
    result = ft.run(ft.load_case(CASE, changes), quiet=True)
    assert misses(result.summary) == miss("species.c.reaction", 1, 0)


@pytest.mark.parametrize("cells, expected", [(16, miss("species.c.reaction", 1, 1.5625)), (20, [])])
def test_a_source_made_too_large_is_pointed_out_and_one_that_fits_the_cells_is_not(cells, expected):
    case = ft.load_case(CASE, {"domain.cells": [cells, cells], "time.end": 1e-3})
    assert misses(ft.run(case, quiet=True).summary) == expected


@pytest.mark.long
def test_two_ranks_give_the_same_warnings_as_one():
    succeeded(python("-c", ON_TWO_RANKS, CASE, ranks=2))


@pytest.mark.parametrize(
    "domain, start, integral",
    [
        (LINE, "exp(-((x - 0.3)/1e-7)^2)", 1e-7 * sqrt(pi)),
        (LINE, "1/sqrt(x)", 2),
        (LINE, "1 + cos(16*pi*x)", 1),
        (SQUARE, f"1 + 1e7*exp(-{R2}/1e-8)", 1 + 0.1 * pi),
        (SQUARE, f"abs(sqrt{R2} - 0.2) < 1e-4", 2 * pi * 0.2 * 2e-4),
        (SQUARE, {"default": f"{R2} < 1e-4"}, pi * 1e-4),
        (CUBE, f"exp(-{R3}/2.5e-4^2)", (2.5e-4 * sqrt(pi)) ** 3),
        (ft.Box((1, 1, 1), mesh_size=0.4), f"exp(-{R3}/2.5e-4^2)", (2.5e-4 * sqrt(pi)) ** 3),
    ],
)
def test_a_start_is_compared_with_its_integral(domain, start, integral):
    result = simulated(domain, start)
    assert misses(result.summary) == miss("initial.n", integral, result.diagnostics["n_mass"][0])


def test_the_sampled_integral_has_the_draws_of_the_run():
    result = simulated(start="random()*(abs(x - 0.4375) < 0.01)")
    mass = result.diagnostics["n_mass"][0]
    assert misses(result.summary) == miss("initial.n", mass * 0.02 * 8, mass)


@pytest.fixture
def roof(tmp_path):
    """Two unit squares of triangles at a right angle: the floor z = 0, and the wall x = 1."""
    points = ["1 0 0 0", "2 0 1 0", "3 1 0 0", "4 1 1 0", "5 1 0 1", "6 1 1 1"]
    cells = ["1 2 2 1 1 1 3 4", "2 2 2 1 1 1 4 2", "3 2 2 2 2 3 5 6", "4 2 2 2 2 3 6 4"]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": ["2", '2 1 "floor"', '2 2 "wall"'],
        "Nodes": ["6", *points],
        "Elements": ["4", *cells],
    }
    with open(tmp_path / "roof.msh", "w") as file:
        for name, lines in sections.items():
            print(f"${name}", *lines, f"$End{name}", sep="\n", file=file)
    return ft.MeshFile(tmp_path / "roof.msh")


def test_a_formula_counts_on_its_own_region_of_a_bent_surface(roof):
    # The ball meets the floor and the wall in a half disk each. On the wall the root is undefined.
    ball = "((x - 1)^2 + (y - 0.5)^2 + z^2 < 0.01)"
    result = simulated(roof, {"floor": f"{ball}*sqrt(1 - 1e9*z)", "wall": f"3*{ball}"})
    assert misses(result.summary) == miss("initial.n", (1 + 3) * pi * 0.01 / 2, 0)


@pytest.mark.parametrize(
    "terms, integral, sampled",
    [
        ({"s": f"100*{SPOT}"}, 1, 0),
        (
            {
                "s": "k*strip*(abs(y - 0.5) < 0.05)",
                "k": {"domain": 100},
                "strip": "abs(x - 0.5) < 0.05",
            },
            1,
            0,
        ),
        ({"s": f"100*{SPOT}*pulse(t, 6.1e-4, 6.1001e-4)"}, 1, 0),
        ({"s": f"x*pulse(t, 1e-4, 2e-4) + 100*{SPOT}*pulse(t, 5e-4, 6e-4)"}, 1, 0),
        ({"reaction": "-300*(abs(x - 0.5) < 0.05)*n*(abs(y - 0.5) < 0.05)"}, -3, 0),
        ({"reaction": f"n*(1 - n - 300*{SPOT})"}, 1 - 3, 1),
    ],
)
def test_a_source_or_kill_term_is_checked_however_it_is_written(terms, integral, sampled):
    assert misses(simulated(**terms).summary) == miss("species.n.reaction", integral, sampled)


def test_a_source_in_a_brief_dose_is_checked_while_the_dose_acts():
    summary = simulated(s=f"100*{SPOT}*exp(-((t - 6.1e-4)/1e-8)^2)").summary
    warning = summary["warnings"][0]
    assert "parameters.s" in warning

    t = float(re.search(r"t = (\S+),", warning)[1])
    _, integral, _ = misses(summary)[0]
    assert integral == pytest.approx(exp(-(((t - 6.1e-4) / 1e-8) ** 2)), rel=0.05)
    assert integral > 0.45


@pytest.mark.parametrize("kind", ["influx", "value"])
def test_a_condition_narrower_than_a_facet_is_pointed_out(kind):
    result = simulated(boundary={"right": {"n": {kind: "50*x*(abs(y - 0.5) < 0.01)"}}})
    assert misses(result.summary) == miss(f"boundary.right.n.{kind}", 1, 0)


@pytest.mark.parametrize(
    "change, integral",
    [(f"n + 100*{SPOT}", 1), (f"n*(1 - 0.5*{SPOT})", -0.005), (f"n*{SPOT}", 0.01)],
)
def test_an_event_is_checked_by_what_it_leaves_and_by_what_it_changes(change, integral):
    result = simulated(events=[{"at": 5e-4, "set": {"n": change}}])
    assert misses(result.summary) == miss("events[0].set.n", integral, 0)


@pytest.mark.parametrize(
    "terms",
    [
        {"s": "0.1*cos(pi*x)*cos(2*pi*y)"},
        {"s": f"100*{SPOT}*pulse(t, 5, 6)"},
        {"start": "x < 0.5"},
        {"start": "(x < 0) + (y > 1)"},
        {"start": f"1 + {SPOT}"},
        {"start": f"exp(-{R2}/0.04)"},
        {"start": "random()*(1 + x)"},
        {"start": "x*k", "k": np.arange(64.0) % 7},
        {"events": [{"at": 5, "set": {"n": f"n + {SPOT}"}}]},
    ],
)
def test_what_the_centroids_sample_well_or_what_never_acts_gets_no_warning(terms):
    assert misses(simulated(**terms).summary) == []
