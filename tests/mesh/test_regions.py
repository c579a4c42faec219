"""Simulations whose parameters and initial values come from regions, images and cell arrays."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from specimens import cell_measures, centroids
from pytest import approx
from running import ROOT, python, succeeded

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh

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
# Nothing moves, so each cell decays by itself: species a by region, b by the image and c by the cell array.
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
RUN_BOTH = """
import sys
import fem_tumour as ft
for name in ("layers", "sources"):
    for assembly in ("compiled", "ufl"):
        case = ft.load_case(f"{name}.toml", {"solver.assembly": assembly})
        ft.run(case, f"{name}_{assembly}_{sys.argv[1]}", quiet=True)
"""

every_way = pytest.mark.parametrize("way", ["compiled_1", "compiled_2", "ufl_1", "ufl_2"])


def ramp(x, y):
    return 1 + x + 0.5 * y


def density(tissue):
    return np.random.default_rng(0).uniform(0.5, 1.5, len(tissue.cells))


@pytest.fixture(scope="module")
def tissue():
    return ft.MeshFile(LAYERS).tissue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory, tissue):
    folder = tmp_path_factory.mktemp("regions")
    write_mesh(replace(tissue, arrays={"density": density(tissue)}), folder / "measured.msh")
    # The first axis of the image runs down y, and its second along x.
    affine = np.array([[0, 0.1, 0, -0.2], [-0.05, 0, 0, 1.1], [0, 0, 1, -1], [0, 0, 0, 1]])
    i, j, _ = np.indices((26, 15, 3))
    nibabel.save(
        nibabel.Nifti1Image(ramp(0.1 * j - 0.2, 1.1 - 0.05 * i), affine), folder / "ramp.nii.gz"
    )
    (folder / "layers.toml").write_text(LAYERS_CASE)
    (folder / "sources.toml").write_text(SOURCES_CASE)
    for ranks in (1, 2):
        succeeded(python("-c", RUN_BOTH, ranks, ranks=ranks, cwd=folder))
    return folder


@every_way
def test_two_layers_have_the_profile_of_the_closed_form(folder, tissue, way):
    x = centroids(tissue)[:, 0]
    exact = -FLUX * np.where(x < 0.5, x, 0.5 + (x - 0.5) / 100)
    found = ft.load_result(folder / f"layers_{way}")["c"] - 1
    assert found == approx(exact, rel=0.01)


@every_way
def test_two_layers_have_the_closed_form_flux_through_every_facet(folder, tissue, way):
    from fem_tumour.parallel import alone

    comm = alone()
    from fem_tumour.discretisation.fluxes import Facet, flux
    from fem_tumour.discretisation.reduced_model import BoundTerms, Point
    from fem_tumour.model.algebra import NUMPY
    from fem_tumour.simulation.preparation import prepare

    scheme = prepare(ft.load_case(folder / "layers.toml"), comm).operator.scheme
    facets, original = scheme.facets, scheme.mesh.original
    state = ft.load_result(folder / f"layers_{way}")["c"][original, None]
    gradients = scheme.reconstruction(state)[:, 0]
    skew = np.vecdot(
        facets.non_orthogonality, (gradients[facets.left] + gradients[facets.right]) / 2
    )
    sides = (
        Point(list(state[side].T), list(scheme.coefficients.fields[side].T))
        for side in (facets.left, facets.right)
    )
    terms = BoundTerms(scheme.terms, NUMPY, scheme.coefficients.scalars)
    found = flux(terms, Facet(*sides, facets.transmissibility, facets.share, [skew]), 0)

    left, right = tissue.cells[original[facets.left]], tissue.cells[original[facets.right]]
    ends = tissue.points[left[(left[:, :, None] == right[:, None]).any(axis=2)].reshape(-1, 2)]
    normals = (ends[:, 1] - ends[:, 0])[:, ::-1] * [1, -1]
    normals *= np.sign(np.vecdot(normals, ends[:, 0] - tissue.points[left].mean(axis=1)))[:, None]
    exact = FLUX * normals[:, 0] / np.linalg.norm(normals, axis=1)
    assert (ends[:, :, 0] == 0.5).all(axis=1).sum() == 25, (
        "the facets of the interface are among them"
    )
    assert found == approx(exact, abs=0.01 * abs(FLUX))


def starts_and_rates(tissue):
    x, y = centroids(tissue).T
    by_region = np.where(x < 0.5, 1 + SCALE * y, 3), np.where(x < 0.5, 0.5, 2)
    return {"a": by_region, "b": (ramp(x, y), ramp(x, y)), "c": (density(tissue), density(tissue))}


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
    near, areas = centroids(tissue)[:, 0] < 0.5, SCALE**2 * cell_measures(tissue)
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
    with pytest.raises(ft.InputError, match=words):
        ft.simulate(
            ft.Model({"c": {"diffusion": 1}}), ft.MeshFile(LAYERS), initial={"c": value}, end=1
        )
