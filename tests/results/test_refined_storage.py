"""Tracks in checkpoints, and the frames on refined cells."""

import json
import shutil

import numpy as np
import pytest
import pyvista
from pytest import approx
from running import ROOT, python, succeeded

from fem_tumour.errors import InputError
from fem_tumour.parallel import world
from fem_tumour.results.refined_frames import read_refined_frame


def meshes(kind):
    """A case, its mesh, and a finer one."""
    import fem_tumour as ft

    comm = world()
    from fem_tumour.mesh.distribute import distribute
    from fem_tumour.mesh.refinement import refined

    if kind == "grid":
        domain = ft.Rectangle((2, 1), cells=(4, 2))
        base = distribute(domain, comm)
        fine = distribute(ft.Rectangle((2, 1), cells=(6, 3)), comm)
    else:
        domain = ft.Rectangle((2, 1), mesh_size=0.5)
        base = distribute(domain, comm)
        fine = refined(base, 2 * (base.centroids[: base.owned, 0] < 0.5))
    model = ft.Model({"a": {"diffusion": 1}, "b": {"diffusion": 1}})
    return ft.Case(model, domain, initial={"a": 1, "b": 1}, end=2), base, fine


def position(mesh):
    return mesh.centroids[: mesh.owned, :2]


def opened(folder, case, base, **how):
    from fem_tumour.results.folder_store import FolderStore
    from fem_tumour.results.mesh_part import MeshPart

    store = FolderStore(world(), folder, **({"overwrite": False, "resume": False} | how))
    store.begin(case, MeshPart.of(base))
    return store


def write(folder, kind):
    """As a run that is killed after its third frame, with a checkpoint at its second."""
    case, base, fine = meshes(kind)
    from fem_tumour.mesh.refinement import cell_levels
    from fem_tumour.results.checkpoint import Track

    store = opened(folder, case, base)
    for t in (0.0, 1.0, 2.0):
        store.save_frame(t + position(base), {"t": t})
        store.save_refined_frame(fine, t + position(fine), cell_levels(fine, base))
        if t < 2:
            record = {"t": t, "steps": 0, "ceilings": [], "warnings": []}
            record |= {"identity": {}, "ledger": {}, "seconds": {}}
            tracks = [Track({"at": t}, mesh, t + position(mesh)) for mesh in (fine, base)]
            store.save_checkpoint(position(base), record, tracks)
    store.close()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    home = tmp_path_factory.mktemp("refined")
    succeeded(python(__file__, home, ranks=2, env={"PYTHONPATH": ROOT / "tests"}))
    return home


@pytest.fixture(params=["grid", "triangles"])
def folder(request, written, tmp_path):
    return shutil.copytree(written / request.param, tmp_path / request.param)


def test_pyvista_and_the_reader_see_the_refined_cells_with_their_levels(folder):
    reader = pyvista.get_reader(folder / "refined.pvd")
    assert reader.time_values == [0, 1, 2]
    reader.set_active_time_value(2)
    frame = reader.read()[0]
    assert frame["a"] == approx(2 + frame.cell_centers().points[:, 0])
    assert frame.area == approx(2)
    extremes = [np.log2(1.5)] * 2 if folder.name == "grid" else [0, 2]
    assert [frame["level"].min(), frame["level"].max()] == approx(extremes, abs=1e-6)

    last = read_refined_frame(folder)
    assert (last.t, list(last.fields)) == (2, ["a", "b"])
    assert np.array_equal(last.levels[frame["cell_index"]], frame["level"])
    assert last.fields["b"] == approx(2 + last.part.points[last.part.connectivity, 1].mean(axis=1))


def test_one_rank_resumes_the_tracks_of_two_and_drops_later_frames(folder):
    case, base, fine = meshes(folder.name)
    store = opened(folder, case, base, resume=True)
    store.close()

    assert store.track_records == [{"at": 1}, {"at": 1}]
    assert store.load_track(0, fine) == approx(1 + position(fine), rel=1e-14)
    assert store.load_track(1, base) == approx(1 + position(base), rel=1e-14)
    with pytest.raises(InputError, match="refining again gave"):
        store.load_track(0, base)

    assert pyvista.get_reader(folder / "refined.pvd").time_values == [0, 1]
    assert not list(folder.glob("frames/frame_000002*"))
    # For each of two ranks, the state and two tracks.
    assert len(list(folder.glob("checkpoint/*"))) == 6


def test_overwriting_removes_tracks_and_refined_frames_but_no_file_of_the_user(folder):
    case, base, _ = meshes(folder.name)
    opened(folder, case, base, overwrite=True).close()
    assert [path.name for path in folder.rglob("*.*")] == ["case.toml"]
    assert read_refined_frame(folder) is None

    (folder / "refined.pvd").write_text("mine")
    opened(folder, case, base, overwrite=True).close()
    assert (folder / "refined.pvd").read_text() == "mine"


@pytest.mark.parametrize(("change", "word"), [({"format": 2}, "newer"), ({"mesh": 1}, "damaged")])
def test_a_newer_or_damaged_track_is_refused(written, tmp_path, change, word):
    from fem_tumour.results.checkpoint import read_index

    index = json.loads((written / "grid" / "checkpoint.json").read_text())
    index["tracks"][0] |= change
    (tmp_path / "checkpoint.json").write_text(json.dumps(index))
    with pytest.raises(InputError, match=word):
        read_index(tmp_path)


if __name__ == "__main__":
    import sys

    for name in ("grid", "triangles"):
        write(f"{sys.argv[1]}/{name}", name)
