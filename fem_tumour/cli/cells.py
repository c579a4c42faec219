"""`fem-tumour cells`: describe a table of cell positions."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError

_MOST_CLASSES_SHOWN = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="{info}")
    info = actions.add_parser("info", help="show the columns, the unit, the box and the classes")
    info.add_argument(
        "table", type=Path, metavar="TABLE", help="from QuPath, HALO or inForm, AnnData, or plain"
    )
    info.add_argument("--json", action="store_true", help="print one JSON document")
    add_table_arguments(info)


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--columns", nargs=2, metavar=("X", "Y"), help="a cell table's columns of coordinates"
    )
    parser.add_argument(
        "--where",
        metavar="COLUMN=VALUE",
        action="append",
        help="use only these rows of a cell table; may be repeated",
    )


def chosen_rows(options: argparse.Namespace) -> dict[str, list[str]] | None:
    """The key `where`, from the options."""
    where: dict[str, list[str]] = {}
    for choice in options.where or []:
        column, equals, value = choice.partition("=")
        if not equals:
            raise InputError(f"--where {choice} must be COLUMN=VALUE, as in Phenotype=CD8+.")
        where.setdefault(column, []).append(value)
    return where or None


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.formats.cell_tables import cells_info
    from fem_tumour.model.table_values import FromCells, read_coordinate_columns, read_where

    where = read_where(chosen_rows(options), "--where")
    columns = read_coordinate_columns(options.columns, "--columns")
    info = cells_info(FromCells(options.table.expanduser(), where, columns=columns))
    print(json.dumps(info, indent=1) if options.json else _description(options.table, info))


def _description(path: Path, info: Mapping[str, Any]) -> str:
    lines = [str(path), f"  cells  {info['cells']:,}"]
    for (axis, columns), (low, high) in zip(info["columns"].items(), info["box"]):
        source = columns[0] if len(columns) == 1 else f"midway between {' and '.join(columns)}"
        lines.append(f"  {axis}      {source}, from {low:.7g} to {high:.7g}")
    lines.append(f"  unit   {info['unit'] or 'not stated'}")

    for kind in ("images", "classes"):
        for column, counts in info[kind].items():
            shown = list(counts.items())[:_MOST_CLASSES_SHOWN]
            entries = [(text or "(empty)", f"{count:,}") for text, count in shown]
            if len(entries) <= 2:
                listing = ", ".join(f"{text} ({count})" for text, count in entries)
                lines.append(f"  {kind} in {column}: {listing}")
                continue
            lines.append(f"  {kind} in {column}:")
            lines += [f"    {count:>9}  {text}" for text, count in entries]
            if len(counts) > len(shown):
                lines.append(f"    and {len(counts) - len(shown):,} more, which --json lists")
    return "\n".join(lines)
