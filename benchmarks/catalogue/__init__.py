"""Varied cases whose answers owe nothing to fem_tumour, for measuring its true error.

Each is a case file in cases/, with a reference: a closed form, a cosine series, or a fine line of
cells. The references read the same file, with their own reader. To add a case, write its file, list
it here, and see that `python benchmarks/accuracy.py references NAME` finds it converged.
"""

from catalogue.closed_form import ClosedForm
from catalogue.fine_line import FineLine
from catalogue.problem import Problem
from catalogue.spectral import Spectral

_WAVE = ClosedForm({"n": "wave"})
_MOUND = ClosedForm({"n": "mound"})
_FOCI = Spectral((64, 64), dt=0.006)
_FOCI_3D = Spectral((24, 24, 24), dt=0.02)
_SPOTS = Spectral((64, 48), dt=0.05)
_AGGREGATE = FineLine(10, cells=4000, dimension=2)
_LAYERS = {"D": "0.5 - 0.495*(x > 0.5)", "uptake": "4*(x > 0.5)"}

_ON_THEIR_OWN_MESH = [
    Problem("waves-1d", Spectral((384,), dt=0.005)),
    Problem("noise-1d", Spectral((1024,), dt=0.01)),
    Problem("fisher-1d", FineLine(40, cells=8000, atol=1e-20)),
    Problem("bistable-1d", _WAVE),
    Problem("porous-front-1d", _WAVE),
    Problem("keller-segel-1d", Spectral((256,), dt=0.005)),
    Problem("turing-1d", Spectral((256,), dt=0.02)),
    Problem("oscillation-1d", Spectral((256,), dt=0.05)),
    Problem("haptotaxis-1d", FineLine(1, cells=3200)),
    Problem("acid-front-1d", FineLine(2, cells=3200)),
    Problem("jump-1d", FineLine(10, cells=4000)),
    Problem("walls-1d", FineLine(5, cells=2000, switches=(0.5, 3.5))),
    Problem("nadir-1d", FineLine(10, cells=4000, atol=1e-26)),
    Problem("narrow-source-1d", Spectral((512,), dt=0.005)),
    Problem("ceiling-1d", FineLine(10, cells=4000)),
    Problem("foci-2d", _FOCI),
    Problem("noise-2d", Spectral((96, 96), dt=0.04)),
    Problem("fisher-2d", FineLine(15, cells=4000, dimension=2)),
    Problem("barenblatt-2d", _MOUND),
    Problem("keller-segel-2d", _AGGREGATE),
    Problem("turing-2d", _SPOTS),
    Problem("spiral-2d", Spectral((64, 64), dt=0.04)),
    Problem("moving-source-2d", Spectral((80, 80), dt=0.02)),
    Problem("narrow-source-2d", FineLine(6, cells=6000, dimension=2)),
    Problem("radiotherapy-2d", FineLine(7.5, cells=3000, dimension=2)),
    Problem("bistable-2d", _WAVE),
    Problem("haptotaxis-disk", FineLine(0.7, cells=2000, dimension=2)),
    Problem("regions-triangles", FineLine(1, cells=4000), as_formulas=_LAYERS),
    Problem("foci-3d", _FOCI_3D),
    Problem("spheroid-3d", FineLine(7, cells=2000, dimension=3)),
    Problem("bolus-ball", ClosedForm({"c": "bolus"})),
    Problem("bistable-tetrahedra", _WAVE),
]

PROBLEMS = {problem.file: problem for problem in _ON_THEIR_OWN_MESH} | {
    "foci-triangles": Problem("foci-2d", _FOCI, mesh_size=0.16),
    "turing-triangles": Problem("turing-2d", _SPOTS, mesh_size=0.18),
    "keller-segel-triangles": Problem("keller-segel-2d", _AGGREGATE, mesh_size=0.25),
    "barenblatt-triangles": Problem("barenblatt-2d", _MOUND, mesh_size=0.4),
    "bistable-triangles": Problem("bistable-2d", _WAVE, mesh_size=0.3),
    "foci-tetrahedra": Problem("foci-3d", _FOCI_3D, mesh_size=0.25),
}
