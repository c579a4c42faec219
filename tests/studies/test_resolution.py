"""The resolution check, against closed forms."""

import json

import numpy as np
import pytest
from command_in_process import cli_in_process
from running import cli, refused, succeeded

import fem_tumour as ft
from fem_tumour.results.resolution_file import read_check

DECAY = ft.Model({"n": {"diffusion": 1, "reaction": "-n"}})
CASE = """
domain = { shape = "rectangle", size = [4, 2], cells = [8, 4] }
time = { end = 1, save_every = 1 }
parameters = { xi = "1.4 * xi_c" }
"""


def checked(model, domain, initial, end=0.1, **options):
    case = ft.Case(model, domain, initial=initial, end=end, save_every=end, **options)
    return ft.check_resolution(case, quiet=True)


def decayed_amplitude(cells):
    """Of cos(2 pi x) under DECAY at t = 0.1, on that many cells of (0, 1)."""
    eigenvalue = (2 * cells * np.sin(np.pi / cells)) ** 2
    return np.cos(np.pi / cells) * np.exp(-0.1 * (1 + eigenvalue))


def test_a_mode_has_converged_on_a_fine_mesh_and_not_on_a_coarse_one():
    start = {"n": "1 + cos(2*pi*x)"}
    coarse = checked(DECAY, ft.Interval(1, cells=8), start)
    assert not coarse.converged
    assert coarse["n_mass"].converged
    assert not coarse["n_amplitude"].converged
    assert coarse["n_amplitude"].coarse == pytest.approx(decayed_amplitude(8), rel=2e-3)
    assert coarse["n_amplitude"].fine == pytest.approx(decayed_amplitude(16), rel=2e-3)

    fine = checked(DECAY, ft.Interval(1, cells=64), start)
    assert fine.converged
    assert fine.refined.summary["solver"]["rtol"] == 1e-6


def test_a_fixed_step_is_halved():
    solver = ft.Solver(method="backward-euler", dt=0.5)
    mass = checked(DECAY, ft.Interval(1, cells=2), {"n": 1}, end=1, solver=solver)["n_mass"]
    assert mass.coarse == pytest.approx(1.5**-2)
    assert mass.fine == pytest.approx(1.25**-4)
    assert not mass.converged


@pytest.mark.parametrize("kind", ["grid", "file"])
def test_random_starts_and_parameters_are_carried_to_the_finer_cells(kind, tmp_path):
    if kind == "grid":
        domain = ft.Box((1, 2, 3), cells=(2, 3, 4))
    else:
        ft.build_mesh(ft.Rectangle((1, 1), mesh_size=0.2), tmp_path / "square.msh")
        domain = ft.MeshFile(tmp_path / "square.msh")
    parameters = {"k": "rate * random()", "rate": 3, "size": 2}
    model = ft.Model({"n": {"diffusion": 0, "reaction": "-k*n"}}, parameters=parameters)
    start = {"n": "size * random()"}
    coarse = ft.simulate(model, domain, initial=start, end=1, save_every=1, quiet=True)
    fine = ft.check_resolution(coarse, quiet=True).refined

    # Without diffusion each fine cell repeats the history of the coarse cell around it.
    parents = abs(fine.frame(0)["n"][:, None] - coarse.frame(0)["n"]).argmin(axis=1)
    np.testing.assert_allclose(fine.frames("n"), coarse.frames("n")[:, parents], rtol=2e-3)
    for axis in range(3):
        moments = np.bincount(parents, fine.volumes * fine.centroids[:, axis])
        np.testing.assert_allclose(moments, coarse.volumes * coarse.centroids[:, axis], atol=1e-12)


def long_modes(result):
    """The first 4 x 4 cosine coefficients of the noise at the start, on the unit square."""
    wavenumbers = np.pi * np.arange(4)[:, None]
    along_x = np.cos(wavenumbers * result.centroids[:, 0])
    along_y = np.cos(wavenumbers * result.centroids[:, 1])
    noise = result.frame(0)["n"] - 0.5
    return (along_x * result.volumes * noise) @ along_y.T


def test_noise_keeps_its_long_modes_on_a_mesh_that_is_made_anew():
    square = ft.Rectangle((1, 1), mesh_size=0.05)
    start = {"n": np.random.default_rng(0).random(len(square.tissue().cells))}
    coarse = ft.simulate(DECAY, square, initial=start, end=1e-6, save_every=1, quiet=True)
    fine = ft.check_resolution(coarse, quiet=True).refined

    change = long_modes(fine) - long_modes(coarse)
    assert np.linalg.norm(change) < 0.05 * np.linalg.norm(long_modes(coarse))


def test_draws_that_cannot_be_carried_are_named():
    model = DECAY.extended(events=[{"at": [0.05], "set": {"n": "n * random()"}}])
    assert "events[0].set.n differ" in checked(model, ft.Interval(1, cells=4), {"n": 1}).headline


@pytest.mark.long
def test_the_option_gives_the_same_table_on_two_ranks_and_the_report_shows_it(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(CASE)
    out = tmp_path / "out"
    printed = succeeded(cli("run", case, "--out", out, "--check-resolution", ranks=2)).stdout
    assert printed.count("Refined from 32 to 128 cells") == 1
    assert ft.load_result(out / "resolution_check").summary["ranks"] == 2

    serial = ft.check_resolution(ft.load_case(case), quiet=True)
    saved = json.loads((out / "resolution.json").read_text())["quantities"]
    assert [entry["name"] for entry in saved] == [each.name for each in serial.quantities]
    for entry in saved:
        assert entry["fine"] == pytest.approx(serial[entry["name"]].fine, rel=1e-4), entry
    assert serial.outcome in ft.report(out).read_text(encoding="utf-8")

    # The check in the folder does not belong to a run that overwrites it.
    another = ft.run(ft.load_case(case, {"initial.seed": 1}), out, overwrite=True, quiet=True)
    assert read_check(another) is None
    assert ft.check_resolution(out, resume=True, quiet=True) == read_check(another)


def test_a_check_that_is_too_large_is_refused_before_the_run(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(CASE)
    monkeypatch.setenv("FEM_TUMOUR_MAX_CELLS", "100")
    done = cli_in_process("run", "case.toml", "--out", "out", "--check-resolution", cwd=tmp_path)
    refused(done, "resolution check", "FEM_TUMOUR_MAX_CELLS")
    assert not (tmp_path / "out").exists()


def test_only_a_finished_run_is_checked(tmp_path):
    blowing_up = ft.Model({"n": {"diffusion": 1, "reaction": "n^2"}})
    interval = ft.Interval(1, cells=4)
    with pytest.raises(ft.RunError):
        ft.simulate(blowing_up, interval, initial={"n": 1}, end=2, out=tmp_path, quiet=True)
    with pytest.raises(ft.InputError, match="status is failed"):
        ft.check_resolution(tmp_path)
