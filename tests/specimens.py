"""Small meshes, surfaces and images whose measures are known, and the means to save and read them."""

import itertools
from contextlib import contextmanager

import numpy as np
import pytest

import fem_tumour as ft
from fem_tumour.mesh.description import mesh_info

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)


def info(path, **options):
    return mesh_info(ft.MeshFile(path, **options))


def refusal(path, **options):
    with pytest.raises(ft.InputError) as caught:
        ft.MeshFile(path, **options).tissue()
    return str(caught.value)


@contextmanager
def gmsh_session(**options):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh
    finally:
        gmsh.finalize()


def two_boxes(path, groups=True, partitions=0, **options):
    """`core` (tag 4, volume 1) beside `stroma` (tag 9, volume 2), with the `inlet` (tag 3, area 1) at x = 0."""
    with gmsh_session(MeshSizeMin=0.9, **options) as gmsh:
        occ = gmsh.model.occ
        occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(1, 0, 0, 2, 1, 1))])
        occ.synchronize()
        if groups:
            gmsh.model.addPhysicalGroup(3, [1], 4, "core")
            gmsh.model.addPhysicalGroup(3, [2], 9, "stroma")
            gmsh.model.addPhysicalGroup(2, [1], 3, "inlet")
        gmsh.model.mesh.generate(3)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write(str(path))
    return path


def msh(path, points, elements, names=(), numbers=None):
    """MSH 2.2 from (gmsh's type, physical tag, indices of points) and (dimension, tag, name)."""
    numbers = numbers or range(1, len(points) + 1)
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", len(names)]
    lines += [f'{dimension} {tag} "{name}"' for dimension, tag, name in names]
    lines += ["$EndPhysicalNames", "$Nodes", len(points)]
    lines += [
        f"{n} {x!r} {y!r} {z!r}"
        for n, (x, y, z) in zip(numbers, np.asarray(points, float).tolist())
    ]
    lines += ["$EndNodes", "$Elements", len(elements)]
    for n, (code, tag, nodes) in enumerate(elements, 1):
        lines.append(f"{n} {code} 2 {tag} 1 {' '.join(str(numbers[node]) for node in nodes)}")
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])), encoding="utf-8")
    return path


def bricks(count):
    """The points and hexahedra of the unit cube."""
    points = np.array(list(itertools.product(range(count + 1), repeat=3))) / count
    corners = np.vstack([SQUARE, SQUARE + [0, 0, 1]]).astype(int)
    first = np.array(list(itertools.product(range(count), repeat=3)))
    return points, (first[:, None] + corners) @ [(count + 1) ** 2, count + 1, 1]


def cell_measures(tissue):
    """By Gram determinants, independently of the package."""
    spans = tissue.points[tissue.cells[:, 1:]] - tissue.points[tissue.cells[:, :1]]
    return np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1))) / [1, 1, 2, 6][tissue.dimension]


def centroids(tissue):
    return tissue.points[tissue.cells].mean(axis=1)


def centre_of_mass(tissue):
    return np.average(centroids(tissue), axis=0, weights=cell_measures(tissue))
