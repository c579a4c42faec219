"""Read a tissue from a mesh file, find its onset, and grow a pattern on it."""

import argparse
from pathlib import Path

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="stop early, and do not refine")
parser.add_argument("--out", type=Path, default="results/mesh_file", metavar="DIR")
options = parser.parse_args()

tissue = ft.MeshFile(Path(__file__).parent.parent / "meshes" / "lobed_section.msh")
model = ft.TumourImmune()
onset = ft.stability.onset(model, tissue)
print(f"On this tissue, patterns start at xi = {onset.value:.4f}.")

result = ft.simulate(
    model.with_parameters(xi=1.6 * onset.value),
    tissue,
    end=1 if options.small else 22,
    solver=ft.Solver(method="auto", accuracy=None if options.small else 0.03),
    out=options.out,
    overwrite=True,
)
ft.plot(result, options.out / "fields.png")
