"""Starts and domains from tables: measured profiles, and synthetic and real cells."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from command_in_process import cli_in_process
from mpi4py import MPI
from running import ROOT, cli, succeeded
from scipy.special import erf

import fem_tumour as ft
from fem_tumour.case.writing import case_text
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.mesh.distribute import distribute
from fem_tumour.meshing.cell_positions import cell_positions
from fem_tumour.meshing.sampling import sample_image
from fem_tumour.meshing.table_sampling import read_profile
from fem_tumour.reports.cell_section import add_measured_cells
from fem_tumour.reports.page import Page

HEAT = ft.Model({"n": {"diffusion": 1}})
SQUARE = ft.Rectangle((10, 10), cells=(20, 20))
RING = """
domain = { file = "ring.csv", pixel_size = 0.5, scale = 0.1, mesh_size = 1.5 }
species.n = { diffusion = 1 }
initial.n = { cells = "ring.csv", where = { Class = "Tumor" }, smoothing = 2 }
time = { end = 0.01, save_every = 0.01 }
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(header, rows, name="table.csv"):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return name


def start(value, domain=SQUARE):
    """The start's values, and the mesh."""
    case = ft.Case(HEAT, domain, initial={"n": value})
    mesh = distribute(domain, MPI.COMM_SELF, [], [])
    return CellValues(HEAT, mesh, 0, case.placement)(case.start["n"], "initial.n"), mesh


def ring():
    """Cells 10 pixels apart, from 80 to 200 from the centre. Return how many are tumour."""
    x, y = np.mgrid[-200:201:10, -200:201:10].reshape(2, -1)
    is_kept = abs(np.hypot(x, y) - 140) <= 60
    x, y = x[is_kept], y[is_kept]
    rows = zip(x + 300, y + 300, np.where(x > y, "Tumor", "CD8"))
    table("Centroid X px,Centroid Y px,Class", rows, "ring.csv")
    return np.sum(x > y)


def test_a_profile_is_linear_between_the_means_of_its_first_rows():
    rows = [(0, 8, 1), (0, 2, 3), (0, 2, 5), (24, 5, 100)]
    value = {"table": table("Hour,X,Density", rows), "columns": {"t": "hour", "n": "density"}}
    values, mesh = start(value, ft.Interval(10, 10))
    np.testing.assert_allclose(values, np.clip(5 - mesh.centroids[:, 0] / 2, 1, 4))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("scattered", [0, 9])
def test_points_in_space_give_a_linear_field_exactly(dimension, scattered):
    corners = 4.0 * np.array(list(np.ndindex(*[2] * dimension)))
    points = np.vstack([corners, np.random.default_rng(0).uniform(0, 4, (scattered, dimension))])
    slopes = [1, 2, 3][:dimension]
    name = table(",".join("xyz"[:dimension] + "n"), np.column_stack([points, points @ slopes]))
    shape = ft.Rectangle if dimension == 2 else ft.Box
    values, mesh = start({"table": name}, shape([4] * dimension, [3] * dimension))
    np.testing.assert_allclose(values, mesh.centroids[:, :dimension] @ slopes)


def test_a_compartment_starts_from_a_table_and_a_short_profile_is_named():
    model = ft.Model({"n": {"diffusion": 1}}, compartments={"blood": {}})
    profile = {"table": table("t,x,n", [(0, 0, 1), (0, 1, 3)])}
    blood = {"table": table("t,blood", [(0, 2), (0, 4), (1, 9)], "blood.csv")}
    line = ft.Interval(10, 10)
    result = ft.simulate(model, line, initial={"n": profile, "blood": blood}, end=1e-3, quiet=True)
    assert result.diagnostics["blood"][0] == pytest.approx(3)
    assert "80% of the tissue lies beyond" in " ".join(result.summary["warnings"])
    with pytest.raises(ft.InputError, match="must be one number"):
        ft.Case(model, line, initial={"n": 0, "blood": profile | {"columns": {"blood": "n"}}})


def test_one_cell_far_from_the_edge_is_a_gaussian():
    values, mesh = start({"cells": table("x,y", [(4.9, 5.3)]), "smoothing": 0.6})
    sides = mesh.centroids[:, :2, None] - [[4.9], [5.3]] + [-0.25, 0.25]
    means = np.diff(erf(sides / (0.6 * 2**0.5))).prod(axis=(1, 2))
    np.testing.assert_allclose(values, means, atol=2e-3 * means.max())


@pytest.mark.parametrize("smoothing", [0.1, 1, 50])
@pytest.mark.parametrize("domain", [SQUARE, ft.Rectangle((10, 10), mesh_size=2)], ids=repr)
def test_cells_on_the_edge_count_whole_and_those_beyond_are_named(domain, smoothing, caplog):
    places = [(0, 0), (10, 10), (10, 3), (4, 0), (9.99, 0.01), (5, 5), (10.01, 5)]
    values, mesh = start({"cells": table("x,y", places), "smoothing": smoothing}, domain)
    assert values @ mesh.volumes == pytest.approx(6, rel=1e-12)
    assert values.min() >= 0
    assert "1 of the 7 chosen cells lie outside" in caplog.text


def test_even_cells_give_an_even_density_up_to_the_edge():
    values, _ = start({"cells": table("x,y", np.mgrid[0.1:10:0.2, 0.1:10:0.2].reshape(2, -1).T)})
    # Without the balancing weight, a corner would have half of it.
    np.testing.assert_allclose(values, 25, rtol=0.03)


def test_a_slide_keeps_its_hole_and_its_count_on_two_ranks():
    count = ring()
    Path("case.toml").write_text(RING)
    succeeded(cli("run", "case.toml", "--out", "out", "--quiet", ranks=2))
    result = ft.load_result("out")
    assert result.diagnostics["n_mass"][0] == pytest.approx(count, rel=1e-12)

    radii = np.linalg.norm(result.centroids[:, :2] - 15, axis=1)
    assert 3.5 < radii.min() < 4.5 and 9.5 < radii.max() < 10.5
    assert result.volumes.sum() == pytest.approx(np.pi * (10.25**2 - 3.75**2), rel=0.04)


@pytest.mark.parametrize("cells", [{"cells": (8, 8)}, {"mesh_size": 8}], ids=str)
def test_refinement_keeps_the_count(cells):
    count = ring()
    value = {"cells": "ring.csv", "where": {"class": "T*"}, "smoothing": 4, "pixel_size": 0.05}
    result = ft.simulate(
        HEAT,
        ft.Rectangle((25, 25), **cells),
        initial={"n": value},
        end=0.1,
        save_every=0.1,
        solver=ft.Solver(accuracy=0.02),
        quiet=True,
    )
    assert result.summary["resolution"]["cells"] > len(result.volumes)
    assert result.diagnostics["n_mass"][0] == pytest.approx(count, rel=1e-10)


def test_a_parameter_may_be_cells_and_a_changed_table_is_not_resumed():
    table("x,y", [(1, 1), (2, 3)])
    Path("case.toml").write_text(
        'domain = { shape = "rectangle", size = [4, 4], cells = [8, 8] }\n'
        'parameters.seen = { cells = "table.csv", smoothing = 1 }\n'
        'species.n = { diffusion = 1 }\ninitial.n = "3*seen"\n'
        "time = { end = 0.01, save_every = 0.01 }"
    )
    result = ft.run(ft.load_case("case.toml"), "out", quiet=True)
    assert result.diagnostics["n_mass"][0] == pytest.approx(6)
    table("x,y", [(1, 1), (2, 3.5)])
    with pytest.raises(ft.InputError, match="parameters.seen.cells was a file with"):
        ft.run(ft.load_case("case.toml", {"time.end": 1}), "out", resume=True, quiet=True)


def test_a_table_and_a_picture_of_one_slide_overlay():
    pixels = np.ones((20, 30), np.uint8)
    pixels[3, 25] = 2
    PIL.Image.fromarray(pixels).save("slide.png")
    cells = {"cells": table("X px,Y px", [(25.5, 3.5)])}
    picture = {"image": "slide.png", "pixel_size": 0.5}
    model = ft.Model({"n": {"diffusion": 1}, "m": {"diffusion": 1}})

    def under_the_cell(domain, **keys):
        case = ft.Case(model, domain, initial={"n": cells | keys, "m": picture})
        place = cell_positions(case.start["n"], case.placement) / case.placement.scale
        return sample_image(case.start["m"], case.placement, place)

    assert under_the_cell(SQUARE) == 2
    assert under_the_cell(SQUARE, flip_y=20) == 2
    assert under_the_cell(SQUARE, flip_y=False) == 1
    assert under_the_cell(ft.MeshFile("slide.png", pixel_size=0.5, scale=3)) == 2
    assert under_the_cell(ft.MeshFile("table.csv", pixel_size=0.5, scale=3)) == 2


def physical(**keys):
    value = {"cells": str(Path("table.csv").absolute()), "smoothing": "0.1 mm"} | keys
    changes = {
        "domain": {"shape": "rectangle", "size": [1, 1], "cells": [8, 8]},
        "initial": {"T": value, "E": value, "A": 0},
        "time": {"end": 1e-4, "save_every": 1e-4},
        "solver": {},
    }
    return ft.load_case(ROOT / "demos" / "physical_units.toml", changes)


def test_thickness_gives_cells_by_volume_and_the_report_shows_the_slide():
    table("x (µm),y (µm)", [(500, 500)] * 90 + [(510, 480)] * 10)
    case = physical(thickness="5 um")
    result = ft.run(case, "out", quiet=True)
    # 100 cells in 1 mm × 1 mm × 0.005 mm, and 1000 mm³ in a cm³.
    assert result.frame(0)["T"].mean() == pytest.approx(100 / 0.005 * 1000)
    assert case_text(ft.load_result("out").case) == case_text(case)

    add_measured_cells(page := Page("slide"), result)
    for words in ("<img", "Hot share", "Foci of E", "Wavelength of E", ">100<"):
        assert words in page.html()


def test_what_cannot_be_served_is_refused():
    cells = {"cells": table("X px,Y px", [(1, 2), (3, 4)]), "smoothing": 1}
    with pytest.raises(ft.InputError, match="thickness"):
        physical()
    with pytest.raises(ft.InputError, match="is in pixels"):
        ft.run(physical(thickness=1), quiet=True)
    with pytest.raises(ft.InputError, match="2D tissue"):
        start(cells, ft.Interval(10, 10))
    with pytest.raises(ft.InputError, match="none of the 2 chosen cells"):
        start(cells | {"pixel_size": 100})
    with pytest.raises(ft.InputError, match="too fine"):
        start(cells | {"smoothing": 1e-4})
    with pytest.raises(ft.InputError, match="too few"):
        ft.MeshFile("table.csv").tissue()
    with pytest.raises(ft.InputError, match="domain.label does nothing"):
        ft.MeshFile("table.csv", label=1)
    with pytest.raises(ft.InputError, match="no rows at t = 0"):
        start({"table": table("t,n", [(3, 1)])})


def test_regions_may_still_be_named_cells_and_table():
    case = ft.Case(HEAT, SQUARE, initial={"n": {"cells": "1.e3", "table": "0.5*x"}})
    assert list(case.start["n"].formulas) == ["cells", "table"]


@pytest.mark.parametrize(
    ("name", "unit", "box", "column", "counts"),
    [
        ("halo_prostate_core.csv", "px", [24.5, 1379, 38.5, 1377.5], "CD3..CD8.", {"1": 68}),
        (
            "scimap_cells.h5ad",
            None,
            [107.008, 1095.961, 151.513, 1108.379],
            "phenotype",
            {"CD8 T cells": 57},
        ),
        ("inform_FIHC4_cell_seg_data.txt", "px", [5, 342, 6, 254], "Phenotype", {"B": 170, "": 1}),
        ("inform_Set4_cells.txt", "um", [8, 926, 6.5, 692.5], "Phenotype", {"CK+": 2257}),
        ("vectra_lung_image.csv", None, [2, 672, 1.5, 503], "phenotype_cd8", {"CD8+": 738}),
    ],
)
def test_real_tables_give_their_counts(name, unit, box, column, counts, data):
    path = data.parent / "measurements" / name
    if not path.exists():
        pytest.skip("the folder `measurements` is not beside the test data")
    info = json.loads(succeeded(cli_in_process("cells", "info", path, "--json")).stdout)
    assert info["unit"] == unit
    np.testing.assert_allclose(np.ravel(info["box"]), box, atol=1e-3)
    assert counts.items() <= info["classes"][column].items()

    value = {"cells": path, "where": {column: list(counts)}, "smoothing": 50}
    values, mesh = start(value, ft.Rectangle((1400, 1400), cells=(20, 20)))
    assert values @ mesh.volumes == pytest.approx(sum(counts.values()))


def test_a_physical_start_converts_the_units_in_its_headers():
    name = table("x (um),T (cells/mm^3)", [(0, 1), (2000, 3)])
    value = {"table": name, "columns": {"x": "x (um)", "T": "T (cells/mm^3)"}}
    case = ft.load_case(ROOT / "demos" / "physical_units.toml")
    case = replace(case, initial={"T": value, "E": 0, "A": 0})
    assert (case.model.units.length, case.model.units.T) == ("mm", "cells/cm^3")

    profile = read_profile(case.start["T"], case.model.species, case.model.units)
    assert profile.at(np.array([[0.5, 0, 0]])) == pytest.approx([1500])
