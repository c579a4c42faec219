"""Small meshes of simplices, and levels to refine them by. All works on any number of ranks."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from running import python

import fem_tumour as ft
from fem_tumour.mesh.building import write_mesh
from fem_tumour.parallel import on_root, world

_SHAPES = {
    "intervals": ft.Interval(1, mesh_size=0.1),
    "triangles": ft.Rectangle((1, 1), mesh_size=0.2),
    "surface": ft.Rectangle((1, 1), mesh_size=0.2),
    "tetrahedra": ft.Box((1, 1, 1), mesh_size=0.4),
}
KINDS = tuple(_SHAPES)


@functools.cache
def _domain(kind, has_regions):
    """Its array `start` is the x of each cell's centroid, and its regions meet near x = 0.5."""
    tissue = _SHAPES[kind].tissue()
    if kind == "surface":
        x, y = tissue.points.T
        tissue = replace(tissue, points=np.column_stack([x, np.sin(y), np.cos(y)]))

    x = tissue.points[tissue.cells, 0].mean(axis=1)
    tissue = replace(tissue, arrays={"start": x})
    if has_regions:
        tissue = replace(tissue, cell_regions=1 + (x > 0.5), regions={"near": (1,), "far": (2,)})

    folder = tempfile.TemporaryDirectory()
    write_mesh(tissue, Path(folder.name) / "mesh.msh")
    return folder


def base_mesh(kind, has_regions=False, comm=None):
    comm = comm or world()
    from fem_tumour.mesh.distribute import distribute

    folder = on_root(world(), lambda: _domain(kind, has_regions).name)
    domain = ft.MeshFile(Path(folder) / "mesh.msh")
    return distribute(domain, comm, boundaries=["left", "boundary"], arrays=["start"])


def levels_around(base, x, top=2):
    """`top` in a slab around x, and one less in each of the next."""
    distances = abs(base.centroids[: base.owned, 0] - x)
    return np.maximum(top - (distances / 0.17).astype(int), 0)


def in_order(mesh, values):
    """The whole of an array over the own cells, in the original order, on every rank."""
    indices = np.concatenate(mesh.comm.allgather(mesh.original[: mesh.owned]))
    assert sorted(indices) == list(range(mesh.index_map.size_global))
    return np.concatenate(mesh.comm.allgather(values[: mesh.owned]))[np.argsort(indices)]


def pass_on_two_ranks(file, tests):
    """Run those tests of a file that match the expression, with all ranks in each."""
    words = ["-m", "pytest", file, "-xq", "-p", "no:cacheprovider", "-k", tests]
    done = python(*words, ranks=2, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
