"""`fem-tumour mesh`: describe the tissue in a file, or build a mesh from it."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_tumour.cli.cells import add_table_arguments, chosen_rows

_MEASURE_OF_DIMENSION = {0: "points", 1: "length", 2: "area", 3: "volume"}
_TITLE_WIDTH = 14


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="{info,build}")

    info = actions.add_parser("info", help="describe the domain that `run` would use")
    info.add_argument("--json", action="store_true", help="print one JSON document")
    _add_file_arguments(info)

    build = actions.add_parser(
        "build", help="mesh a closed surface, a label image or a cell table, or convert a mesh"
    )
    build.add_argument(
        "--out", required=True, type=Path, metavar="MESH.msh", help="the gmsh file to write"
    )
    _add_file_arguments(build)


def _add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments of `MeshFile`. Numbers stay text, which it reads as it does a case file's."""
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a mesh, a closed surface, a label image or a cell table",
    )
    parser.add_argument("--size", metavar="H", help="the width of cells, where the file is no mesh")
    parser.add_argument(
        "--label", metavar="N", action="append", help="use only this label; may be repeated"
    )
    parser.add_argument(
        "--pixel-size", metavar="P", help="the width of a pixel of a PNG, TIFF, BMP or cell table"
    )
    parser.add_argument(
        "--region-array", metavar="NAME", help="the cell array of a mesh that gives its regions"
    )
    parser.add_argument("--scale", metavar="S", default=1, help="multiply the file's coordinates")
    parser.add_argument("--unit", metavar="U", help="the file's unit of length, such as mm or um")
    parser.add_argument("--axes", metavar="A", help="the file's anatomical axes: LPS, RAS, ...")
    parser.add_argument("--refine", metavar="N", default=0, help="halve the cells N times")
    parser.add_argument(
        "--fill",
        action=argparse.BooleanOptionalAction,
        help="whether the tissue is the volume inside a surface",
    )
    add_table_arguments(parser)
    parser.add_argument("--gap", metavar="G", help="the narrowest hole between a table's cells")


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.mesh.building import build_mesh
    from fem_tumour.mesh.description import mesh_info
    from fem_tumour.mesh.mesh_file import MeshFile

    domain = MeshFile(
        options.file,
        scale=options.scale,
        fill=options.fill,
        label=options.label,
        mesh_size=options.size,
        pixel_size=options.pixel_size,
        refine=options.refine,
        unit=options.unit,
        axes=options.axes,
        region_array=options.region_array,
        where=chosen_rows(options),
        columns=options.columns,
        gap=options.gap,
    )
    if options.action == "build":
        build_mesh(domain, options.out)
        print(_description(options.out, mesh_info(domain)))
    elif options.json:
        print(json.dumps(mesh_info(domain), indent=1))
    else:
        print(_description(options.file, mesh_info(domain)))


def _description(path: Path, info: Mapping[str, Any]) -> str:
    """What `mesh_info` gives, as a table for the terminal."""
    dimension = info["dimension"]
    edges = info["edge_length"]
    quality = info["quality"]
    bounds = [
        f"{axis} from {low:.6g} to {high:.6g}" for axis, (low, high) in zip("xyz", info["bounds"])
    ]
    rows = {
        "dimension": dimension,
        "cells": f"{info['cells']:,}, on {info['points']:,} points",
        "pieces": info["pieces"],
        _MEASURE_OF_DIMENSION[dimension]: f"{info['measure']:.10g}",
        "bounds": ", ".join(bounds),
        "axes": info["axes"] or "not stated",
        "unit": info["unit"] or "not stated",
        "edges": f"{edges['min']:.3g} to {edges['max']:.3g}, median {edges['median']:.3g}",
        "quality": (
            f"worst {quality['min']:.3g}, median {quality['median']:.3g} (1 is regular, 0 is flat)"
        ),
        "regions": _listing(info["regions"], dimension),
        "boundaries": _listing(info["boundaries"], dimension - 1),
        "arrays": ", ".join(info["arrays"]) or "none",
    }
    lines = [f"  {title}".ljust(_TITLE_WIDTH) + str(text) for title, text in rows.items()]
    return "\n".join([str(path), *lines])


def _listing(measures: Mapping[str, float], dimension: int) -> str:
    """A line for each name, indented to stand under the first."""
    word = _MEASURE_OF_DIMENSION[dimension]
    line_break = "\n" + " " * _TITLE_WIDTH
    return line_break.join(f"{name}: {word} {size:.7g}" for name, size in measures.items())
