"""Measures fields whose answers are known, on the ranks that run this file, and prints them as JSON.

Each is measured twice: spread over the ranks as in a run, and on the whole mesh as for a result.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
from scipy import special

import fem_tumour as ft
from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.pattern import PatternMeter
from fem_tumour.parallel import on_root, world
from fem_tumour.results.mesh_part import MeshPart

comm = world()


def sphere(path):
    """The surface of a ball of radius 2."""
    ball = ft.Ball(2, mesh_size=0.25).tissue()
    faces = np.sort(ball.cells, axis=1)[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(
        -1, 3
    )
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    meshio.write_points_cells(path, ball.points, [("triangle", faces[counts == 1])])


def cones(points, centres, radius):
    """Zero but for a plateau of height 1 and a tip around each centre."""
    distance = np.min(
        [np.linalg.norm(points[:, : len(centre)] - centre, axis=1) for centre in centres], axis=0
    )
    return (distance < radius) * (2 - distance / radius)


def box_fields(points, size):
    phases = np.pi * points[:, : len(size)] / size
    mode = np.cos(phases * [4, 2, 1][: len(size)]).prod(axis=1)
    x, middle = points[:, 0], np.divide(size[1:], 2)
    return {
        "mode": (1, 1 + 0.25 * mode, 1),
        "mixture": (1, 2 + mode + 0.3 * np.cos(phases[:, 0]) + 0.2 * np.cos(7 * phases[:, 0]), 1),
        "uniform": (0.5, 0.3 + 1e-16 * np.cos(x), 0),
        # The middle one lies across the cut between two ranks. Their nearest neighbours are 2.5, 2.5 and 3.5 away.
        "foci": (1, 0.1 + 10 * cones(points, [[at, *middle] for at in (2.5, 5, 8.5)], 0.9), 1),
        "half hot": (x / 10, np.where(x > 5, 0.51, 0.49), 1),
        "no tumour": (0, 1, 1),
    }


def disk_fields(points):
    x, y, _ = points.T
    radial = special.jv(3, special.jnp_zeros(3, 2)[1] * np.hypot(x, y) / 5)
    ring = abs(np.hypot(x, y) - 3) < 0.5
    lattice = [[2.5 * (i + j / 2), 2.5 * j * 0.75**0.5] for i in range(-3, 4) for j in range(-3, 4)]
    return {
        "mode": (1, 1 + radial * np.cos(3 * np.arctan2(y, x)), 1),
        "spots": (1, 0.1 + 30 * cones(points, lattice, 0.4), 1),
        "ring": (1, 0.1 + 10 * ring, 1),
        # The mean is about 1.3: between its three crests, the ridge falls below twice that but not to 1.5 times.
        "ridge": (1, np.where(ring, 2.6 + 0.3 * np.cos(3 * np.arctan2(y, x)), 0.9), 1),
        "crests": (1, np.where(ring, 2.6 + 1.5 * np.cos(3 * np.arctan2(y, x)), 0.9), 1),
    }


def ball_fields(points):
    r = np.linalg.norm(points, axis=1)
    return {"mode": (1, 1 + special.spherical_jn(1, 5.940370 * r / 2) * points[:, 2] / r, 1)}


def sphere_fields(points):
    return {
        "mode": (1, 2 + special.eval_legendre(4, points[:, 0] / np.linalg.norm(points, axis=1)), 1)
    }


def measure(domain, fields):
    from fem_tumour.discretisation.scheme import discretise
    from fem_tumour.mesh.distribute import distribute

    mesh = distribute(domain, comm)
    meter = PatternMeter.of(discretise(ft.TumourImmune(), mesh))
    piece = MeshPart.joined(comm.allgather(MeshPart.of(mesh)))
    whole = replace(
        meter,
        cells=Cells.whole(mesh.dimension, piece.points, piece.connectivity, piece.cell_volume),
    )

    def readings(meter):
        points = meter.cells.centroids[: meter.cells.owned]
        states = {
            name: np.column_stack(np.broadcast_arrays(points[:, 0], *state))
            for name, state in fields(points).items()
        }
        return {name: meter.measure(state[:, 1:], [{"t": 0.0}]) for name, state in states.items()}

    return {"spread": readings(meter), "whole": readings(whole)}


if __name__ == "__main__":
    surface = Path(sys.argv[1], "sphere.vtu")
    on_root(comm, lambda: surface.exists() or sphere(surface))
    boxes = {
        "interval": ft.Interval(10, cells=200),
        "quadrilaterals": ft.Rectangle((10, 4), cells=(100, 50)),
        "hexahedra": ft.Box((10, 3, 2), cells=(50, 18, 14)),
        "triangles": ft.Rectangle((10, 4), mesh_size=0.12),
        "tetrahedra": ft.Box((10, 3, 2), mesh_size=0.3),
    }
    found = {
        name: measure(box, lambda points, box=box: box_fields(points, box.size))
        for name, box in boxes.items()
    }
    found["disk"] = measure(ft.Disk(5, mesh_size=0.2), disk_fields)
    found["ball"] = measure(ft.Ball(2, mesh_size=0.25), ball_fields)
    found["sphere"] = measure(ft.MeshFile(surface), sphere_fields)
    if comm.rank == 0:
        print(json.dumps(found, allow_nan=False))
