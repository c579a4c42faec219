"""`fem-tumour mesh`: describe the tissue in a file, or build a mesh from it."""

import argparse
import json
from pathlib import Path
from typing import Any

_MEASURES = {0: "points", 1: "length", 2: "area", 3: "volume"}


def arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="{info,build}")
    info = actions.add_parser("info", help="describe the domain that `run` would use")
    info.add_argument("--json", action="store_true", help="print one JSON document")
    build = actions.add_parser(
        "build", help="mesh a closed surface or a label image, or convert a mesh"
    )
    build.add_argument(
        "--out", required=True, type=Path, metavar="MESH.msh", help="the gmsh file to write"
    )
    for action in (info, build):
        action.add_argument(
            "file", type=Path, metavar="FILE", help="a mesh, a closed surface or a label image"
        )
        action.add_argument(
            "--size", metavar="H", help="the width of cells, for a surface or an image"
        )
        action.add_argument(
            "--label", metavar="N", action="append", help="use only this label; may be repeated"
        )
        action.add_argument(
            "--pixel-size", metavar="P", help="the width of a pixel of a PNG, TIFF or BMP"
        )
        action.add_argument(
            "--scale", metavar="S", default=1, help="multiply the file's coordinates"
        )
        action.add_argument("--refine", metavar="N", default=0, help="halve the cells N times")
        action.add_argument(
            "--fill",
            action=argparse.BooleanOptionalAction,
            help="whether the tissue is the volume inside a surface",
        )


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.mesh.building import build_mesh
    from fem_tumour.mesh.description import mesh_info
    from fem_tumour.mesh.mesh_file import MeshFile

    domain = MeshFile(
        options.file,
        options.scale,
        options.fill,
        options.label,
        options.size,
        options.pixel_size,
        options.refine,
    )
    if options.action == "info":
        info = mesh_info(domain)
        print(json.dumps(info, indent=1) if options.json else _report(options.file, info))
        return
    build_mesh(domain, options.out)
    print(_report(options.out, mesh_info(domain)))


def _report(path: Path, info: dict[str, Any]) -> str:
    def listing(measures: dict[str, float], dimension: int) -> str:
        return f"\n{'':14}".join(
            f"{name}: {_MEASURES[dimension]} {size:.7g}" for name, size in measures.items()
        )

    dimension, edges, quality = info["dimension"], info["edge_length"], info["quality"]
    lines = {
        "dimension": dimension,
        "cells": f"{info['cells']:,}, on {info['points']:,} points",
        "pieces": info["pieces"],
        _MEASURES[dimension]: f"{info['measure']:.10g}",
        "bounds": ", ".join(
            f"{axis} from {low:.6g} to {high:.6g}"
            for axis, (low, high) in zip("xyz", info["bounds"])
        ),
        "edges": f"{edges['min']:.3g} to {edges['max']:.3g}, median {edges['median']:.3g}",
        "quality": f"worst {quality['min']:.3g}, median {quality['median']:.3g} (1 is regular, 0 is flat)",
        "regions": listing(info["regions"], dimension),
        "boundaries": listing(info["boundaries"], dimension - 1),
        "arrays": ", ".join(info["arrays"]) or "none",
    }
    return "\n".join([str(path), *(f"  {title:12}{text}" for title, text in lines.items())])
