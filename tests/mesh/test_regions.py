"""Simulations whose parameters and initial values come from regions, images and cell arrays."""

import inspect
import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from pytest import approx
from running import ROOT, python, succeeded
from specimens import cell_measures, centroids

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh
from fem_tumour.parallel import alone

LAYERS = ROOT / "meshes" / "two_layers.msh"
SCALE = 2
# Between c = 1 at x = 0 and c = 2 at x = 1, through two halves in series.
FLUX = -1 / (0.5 / 1 + 0.5 / 100)

LAYERS_CASE = f"""
domain = {{ file = '{LAYERS}' }}
parameters = {{ D = {{ near = 1, far = 100 }} }}
species.c.diffusion = "D"
boundary = {{ left.c.value = 1, right.c.value = 2 }}
initial.c = 1
time = {{ end = 2, save_every = 2 }}
"""
# Nothing moves, so each cell decays by itself: species a by region, b by the image and c by the
# cell array.
SOURCES_CASE = f"""
domain = {{ file = "measured.msh", scale = {SCALE} }}
time = {{ end = 1, save_every = 1 }}
solver.rtol = 1e-7
[parameters]
ka = {{ default = 0.5, far = 2 }}
kb = {{ image = "ramp.nii.gz" }}
kc = {{ array = "density" }}
[species]
a = {{ diffusion = 0, reaction = "-ka*a" }}
b = {{ diffusion = 0, reaction = "-kb*b" }}
c = {{ diffusion = 0, reaction = "-kc*c" }}
[initial]
a = {{ near = "1 + y", far = 3 }}
b = {{ image = "ramp.nii.gz" }}
c = {{ array = "density" }}
"""

# The assembly and the number of ranks.
every_way = pytest.mark.parametrize("way", ["compiled_1", "compiled_2", "ufl_1", "ufl_2"])


def ramp(x, y):
    return 1 + x + 0.5 * y


def density(tissue):
    return np.random.default_rng(0).uniform(0.5, 1.5, len(tissue.cells))


@pytest.fixture(scope="module")
def tissue():
    return ft.MeshFile(LAYERS).tissue()


def save_ramp_image(path):
    """Its first axis runs down y, and its second along x."""
    affine = np.array([[0, 0.1, 0, -0.2], [-0.05, 0, 0, 1.1], [0, 0, 1, -1], [0, 0, 0, 1]])
    i, j, _ = np.indices((26, 15, 3))
    values = ramp(x=0.1 * j - 0.2, y=1.1 - 0.05 * i)
    nibabel.save(nibabel.Nifti1Image(values, affine), path)


def run_cases(folder, ranks):
    for name in ("layers", "sources"):
        for assembly in ("compiled", "ufl"):
            case = ft.load_case(folder / f"{name}.toml", {"solver.assembly": assembly})
            ft.run(case, folder / f"{name}_{assembly}_{ranks}", quiet=True)


RUN_ON_TWO_RANKS = f"""
from pathlib import Path
import fem_tumour as ft
{inspect.getsource(run_cases)}
run_cases(Path(), ranks=2)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, tissue):
    """It holds the results of both cases, run in every way."""
    folder = tmp_path_factory.mktemp("regions")
    write_mesh(replace(tissue, arrays={"density": density(tissue)}), folder / "measured.msh")
    save_ramp_image(folder / "ramp.nii.gz")
    (folder / "layers.toml").write_text(LAYERS_CASE)
    (folder / "sources.toml").write_text(SOURCES_CASE)

    run_cases(folder, ranks=1)
    succeeded(python("-c", RUN_ON_TWO_RANKS, ranks=2, cwd=folder))
    return folder


@every_way
def test_two_layers_have_the_profile_of_the_closed_form(folder, tissue, way):
    x = centroids(tissue)[:, 0]
    exact = -FLUX * np.where(x < 0.5, x, 0.5 + (x - 0.5) / 100)
    found = ft.load_result(folder / f"layers_{way}")["c"] - 1
    assert found == approx(exact, rel=0.01)


@pytest.fixture(scope="module")
def layers_scheme(folder):
    comm = alone()
    from fem_tumour.simulation.preparation import prepare

    return prepare(ft.load_case(folder / "layers.toml"), comm).operator.scheme


def facet_fluxes(scheme, values):
    """The scheme's flux through each interior facet, from its left cell to its right."""
    from fem_tumour.discretisation.reduced_model import Evaluator
    from fem_tumour.model.algebra import NUMPY
    from fem_tumour.model.terms.operands import Facet, Point

    facets = scheme.facets
    state = values[scheme.mesh.original, None]
    gradients = scheme.reconstruction(state)[:, 0]
    mean_gradient = (gradients[facets.left] + gradients[facets.right]) / 2
    correction = np.vecdot(facets.non_orthogonality, mean_gradient)

    def values_in(cells):
        return Point(list(state[cells].T), list(scheme.coefficients.fields[cells].T))

    left = values_in(facets.left)
    right = values_in(facets.right)
    (equation,) = Evaluator(scheme.terms, NUMPY, scheme.coefficients.scalars).equations
    return equation.flux(Facet(left, right, facets.transmissibility, facets.share, [correction]))


def facet_ends_and_normals(scheme, tissue):
    """(facets, 2, 2) and (facets, 2): each interior edge, and its unit normal to the right."""
    left = tissue.cells[scheme.mesh.original[scheme.facets.left]]
    right = tissue.cells[scheme.mesh.original[scheme.facets.right]]
    is_shared = (left[:, :, None] == right[:, None]).any(axis=2)
    ends = tissue.points[left[is_shared].reshape(-1, 2)]

    normals = (ends[:, 1] - ends[:, 0])[:, ::-1] * [1, -1]
    out_of_left = ends[:, 0] - tissue.points[left].mean(axis=1)
    normals *= np.sign(np.vecdot(normals, out_of_left))[:, None]
    return ends, normals / np.linalg.norm(normals, axis=1, keepdims=True)


@every_way
def test_two_layers_have_the_closed_form_flux_through_every_facet(
    folder, tissue, layers_scheme, way
):
    ends, normals = facet_ends_and_normals(layers_scheme, tissue)
    on_interface = (ends[:, :, 0] == 0.5).all(axis=1)
    assert on_interface.sum() == 25, "the facets of the interface are among them"

    found = facet_fluxes(layers_scheme, ft.load_result(folder / f"layers_{way}")["c"])
    assert found == approx(FLUX * normals[:, 0], abs=0.01 * abs(FLUX))


def starts_and_rates(tissue):
    """Of each species in SOURCES_CASE."""
    x, y = centroids(tissue).T
    near = x < 0.5
    return {
        "a": (np.where(near, 1 + SCALE * y, 3), np.where(near, 0.5, 2)),
        "b": (ramp(x, y), ramp(x, y)),
        "c": (density(tissue), density(tissue)),
    }


@every_way
def test_initial_values_and_parameters_come_from_regions_images_and_cell_arrays(
    folder, tissue, way
):
    result = ft.load_result(folder / f"sources_{way}")
    for name, (start, rate) in starts_and_rates(tissue).items():
        assert result.frame(0)[name] == approx(start, rel=1e-6)
        assert result[name] == approx(start * np.exp(-rate), rel=1e-4)


@every_way
def test_the_output_has_each_cells_region_and_the_masses_by_region(folder, tissue, way):
    result = ft.load_result(folder / f"sources_{way}")
    species = json.loads((result.folder / "summary.json").read_text())["species"]
    near = centroids(tissue)[:, 0] < 0.5
    areas = SCALE**2 * cell_measures(tissue)
    for region, inside in {"near": near, "far": ~near}.items():
        assert np.array_equal(result.regions[region], inside)
        for name, (start, rate) in starts_and_rates(tissue).items():
            masses = [(areas * start * np.exp(-rate * t))[inside].sum() for t in (0, 1)]
            assert result.diagnostics[f"{name}_mass[{region}]"] == approx(masses, rel=1e-4)
            assert species[name]["mass_by_region"][region] == approx(masses[1], rel=1e-4)


@pytest.mark.parametrize(
    "value, words",
    [
        ({"naer": 1, "default": 2}, "Did you mean near"),
        ({"near": 1}, "no value for the region far"),
        ({"array": "density"}, "no array of this name"),
        ({"image": "absent.nii"}, "does not exist"),
    ],
)
def test_a_source_that_the_mesh_lacks_is_refused(value, words):
    model = ft.Model({"c": {"diffusion": 1}})
    with pytest.raises(ft.InputError, match=words):
        ft.simulate(model, ft.MeshFile(LAYERS), initial={"c": value}, end=1)
