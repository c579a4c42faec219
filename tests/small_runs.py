"""Small real runs, made once for all the tests of measures, pictures and reports."""

import itertools

import meshio
import numpy as np
import pytest

import fem_tumour as ft

PHYSICAL = {
    "d_T": "0.002 mm^2/day",
    "d_E": "0.02 mm^2/day",
    "d_A": "0.2 mm^2/day",
    "chi": "3.5 mm^2/day/nM",
    "r": "0.2/day",
    "mu": "0.06/day",
    "lambda": "0.2/day",
    "K": "1e8 cells/cm^3",
    "eta": "1 nM",
    "L": "1 mm",
    "kappa": "2e-8 cm^3/cells/day",
    "rho": "8e-10 cm^3/cells/day",
    "s0": "2e5 cells/cm^3/day",
    "s1": "1e6 cells/cm^3/day",
    "alpha_T": "1e-9 nM*cm^3/cells/day",
    "alpha_C": "1e-16 nM*cm^6/cells^2/day",
}


def decay(rate=1):
    """One species. Every rate shares the same compiled code."""
    return ft.Model({"n": {"diffusion": 0.1, "reaction": "-k*n"}}, parameters={"k": rate})


def mesh_file(path, points, kind, cells):
    """A domain of one kind of cell, through a gmsh file, which is the quickest to read."""
    tags = [np.ones(len(cells), int)]
    cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, [(kind, cells)], cell_data=cell_data).write(path, file_format="gmsh22")
    return ft.MeshFile(path)


def _tube(folder):
    """The side of a cylinder of radius 1 and height 2."""
    around, along = np.indices((40, 9)).reshape(2, -1)
    angles = around * np.pi / 20
    points = np.column_stack([np.cos(angles), np.sin(angles), along / 4])

    triangles = []
    for i, j in itertools.product(range(40), range(8)):
        here = i * 9 + j
        beside = (i + 1) % 40 * 9 + j
        triangles += [[here, beside, beside + 1], [here, beside + 1, here + 1]]
    return mesh_file(folder / "tube.msh", points, "triangle", triangles)


def _arc(folder):
    """Half a unit circle, with its cells shuffled."""
    angles = np.linspace(0, np.pi, 51)
    points = np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
    order = np.random.default_rng(0).permutation(50)
    return mesh_file(folder / "arc.msh", points, "line", np.column_stack([order, order + 1]))


def _linear(domain, out):
    """The first frame is a known function of position."""
    start = {"n": "20 + x + 2*y + 3*z"}
    return ft.simulate(decay(), domain, initial=start, end=1, save_every=0.5, out=out, quiet=True)


def _mode(out):
    """Mode 6 at 1.6 times the onset, seeded so weakly that it stays linear."""
    model = ft.TumourImmune(xi=1.6 * 12.478675518727)
    line = ft.Interval(10, cells=96)
    start = {"u": "u_eq", "v": "v_eq * (1 + 1e-5*cos(6*pi*x/10))", "w": "w_eq"}
    return ft.simulate(model, line, initial=start, end=24, save_every=0.5, out=out, quiet=True)


def _physical(out):
    """One focus of effector cells, in physical units."""
    model = ft.PhysicalTumourImmune(PHYSICAL)
    disk = ft.Disk(3, mesh_size=0.4)
    start = {"T": "T_eq", "E": "E_eq * (1 + 20*exp(-4*(x - 1)^2 - 4*y^2))", "A": "A_eq"}
    return ft.simulate(model, disk, initial=start, end=1, save_every=0.5, out=out, quiet=True)


def _baseline(domain, out):
    """Noise that dies away."""
    return ft.simulate(ft.TumourImmune(), domain, end=30, save_every=15, out=out, quiet=True)


_RECIPES = {
    "mode": _mode,
    "physical": _physical,
    "strip": lambda out: _baseline(ft.Rectangle((20, 1), cells=(40, 2)), out),
    "tower": lambda out: _baseline(ft.Rectangle((1, 4), cells=(3, 12)), out),
    "slab": lambda out: _baseline(ft.Box((10, 4, 1), cells=(10, 4, 2)), out),
    "grid": lambda out: _linear(ft.Rectangle((3, 2), cells=(30, 16)), out),
    "triangles": lambda out: _linear(ft.Disk(2, mesh_size=0.15), out),
    "bricks": lambda out: _linear(ft.Box((3, 2, 2), cells=(18, 14, 16)), out),
    "tetrahedra": lambda out: _linear(ft.Ball(1.5, mesh_size=0.25), out),
    "tube": lambda out: _linear(_tube(out.parent), out),
    "arc": lambda out: _linear(_arc(out.parent), out),
}
# Each folder of tests has its own instance of the fixture, and they share these.
_made = {}


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """Gives a result by the name of its recipe."""

    def run(name):
        if name not in _made:
            _made[name] = _RECIPES[name](tmp_path_factory.mktemp(name) / name)
        return _made[name]

    return run
