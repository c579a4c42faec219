"""From a case file's tables to a `Case`.

Each table is checked by the class that it describes. This module only hands the tables out, and
checks that they fit together.
"""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from fem_tumour.case.definition import Case
from fem_tumour.case.fit_table import PATH_KEYS
from fem_tumour.case.overrides import overridden
from fem_tumour.case.text import read_toml
from fem_tumour.errors import InputError, abridged, located
from fem_tumour.mesh.domain_table import read_domain, resolve_path
from fem_tumour.model.parts import as_table, fixed_keys
from fem_tumour.model.physical import PhysicalTumourImmune
from fem_tumour.model.plain_entries import whole_number
from fem_tumour.model.system import Model
from fem_tumour.model.table_values import names_table
from fem_tumour.model.tumour_immune import TumourImmune
from fem_tumour.stability.search import read_search
from fem_tumour.stepping.settings import Solver

FORMAT = 1
"""The version of case files that is written, and the newest that is read."""

# Each of these is an argument of `Model`.
_PARTS = ("boundary", "events", "parameters", "derived", "compartments", "measures")
_MODEL_TABLES = ("model", "physical", "units", "species", *_PARTS)
_RUN_TABLES = ("domain", "initial", "time", "solver", "output")
_TABLES = (*_MODEL_TABLES, *_RUN_TABLES, "stability", "fit", "format")
_TIME_KEYS = ("end", "save_every", "save_at")
_TABLES_WITH_IMAGES = ("parameters", "physical", "initial")


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Case:
    """Read and check a case file.

    It is not collective: each rank that calls it reads the file itself.

    Args:
        path: The TOML file. Paths inside it are relative to its folder.
        overrides: Values that replace the file's, by dotted key, as `--set` gives them:
            `{"parameters.xi": 20}`. A key such as `events[0].at` reaches into a list, and the
            value None removes a key.

    Returns:
        The case. Nothing has been meshed or compiled yet.

    Raises:
        InputError: The file cannot be read, or a key or a value in it is wrong. The message names
            the file, the place and a remedy.

    Example:
        >>> import fem_tumour as ft
        >>> with open("case.toml", "w") as file:
        ...     print('domain = { shape = "interval", size = 10, cells = 16 }', file=file)
        ...     print("time.end = 20", file=file)
        >>> case = ft.load_case("case.toml", {"time.save_every": 10})
        >>> case.saved_times
        [0.0, 10.0, 20.0]
    """
    file = Path(os.path.expanduser(path))
    with located(path):
        tables = overridden(read_toml(file), overrides or {})
        return read_case(tables, folder=file.absolute().parent)


@abridged()
def read_case(source: Mapping[str, Any], folder: Path) -> Case:
    """A case from its tables. Paths are relative to `folder`."""
    tables: dict[str, Any] = fixed_keys(source, _TABLES, "")
    if whole_number(tables.get("format", FORMAT), "format", 1) > FORMAT:
        raise InputError(
            f"format = {tables['format']} is newer than this release reads. Upgrade fem-tumour."
        )
    if "domain" not in tables:
        raise InputError(
            '[domain] is missing. Give a shape, as in shape = "interval" with size = 10, or a file.'
        )

    for name in _TABLES_WITH_IMAGES:
        if name in tables:
            table = as_table(tables[name], name, f"[{name}]")
            tables[name] = {key: _with_image_found(value, folder) for key, value in table.items()}
    if isinstance(tables.get("species"), Mapping):
        tables["species"] = {
            name: {key: _with_image_found(entry, folder) for key, entry in table.items()}
            if isinstance(table, Mapping)
            else table
            for name, table in tables["species"].items()
        }
    if "boundary" in tables and _is_shape(tables["domain"]):
        tables["boundary"] = _with_sides_in_lower_case(tables["boundary"])

    model = _read_model(tables)
    initial, seed = _initial_values_and_seed(tables.get("initial", {}))
    time: dict[str, Any] = fixed_keys(tables.get("time", {}), _TIME_KEYS, "time")
    output: dict[str, Any] = fixed_keys(tables.get("output", {}), ["refined"], "output")
    solver_settings = _solver_settings(tables.get("solver", {}), model)
    return Case(
        model,
        read_domain(tables["domain"], folder, model.units),
        initial=initial,
        seed=seed,
        end=time.get("end"),
        save_every=time.get("save_every"),
        save_at=time.get("save_at"),
        solver=Solver(**solver_settings),
        search=read_search(tables.get("stability", {})),
        refined=output.get("refined", False),
        fit=_with_data_found(tables.get("fit"), folder),
    )


def _with_data_found(value: Any, folder: Path) -> Any:
    """A part of [fit], with paths that work from anywhere."""
    if isinstance(value, list):
        return [_with_data_found(entry, folder) for entry in value]
    if not isinstance(value, Mapping):
        return value

    table = dict(value)
    for key, entry in value.items():
        if key.lower() in PATH_KEYS and isinstance(entry, str):
            table[key] = str(resolve_path(entry, folder))
        elif key.lower() not in ("columns", "where", "units", "sigma"):
            table[key] = _with_data_found(entry, folder)
    return table


def _with_image_found(value: object, folder: Path) -> object:
    """The value, with a path that works from anywhere if it is an image or a table."""
    if not isinstance(value, Mapping):
        return value

    table = dict(value)
    for key, entry in value.items():
        if (key.lower() == "image" and isinstance(entry, str)) or names_table(key, entry):
            table[key] = str(resolve_path(entry, folder))
    return table


def _is_shape(domain: object) -> bool:
    return any(key.lower() == "shape" for key in as_table(domain, "domain", "[domain]"))


def _with_sides_in_lower_case(boundary: object) -> dict[str, Any]:
    """A shape's sides are fixed keys, unlike the names in a mesh. The domain knows which exist."""
    sides = as_table(boundary, "boundary", "[boundary.left]")
    names = [name.strip().lower() for name in sides]
    # `fixed_keys` takes the first name as its example, so there must be one.
    return fixed_keys(sides, ["left", *names], "boundary")


def _initial_values_and_seed(table: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    values = {key: entry for key, entry in table.items() if key.lower() != "seed"}
    seeds = {key: entry for key, entry in table.items() if key.lower() == "seed"}
    settings: dict[str, Any] = fixed_keys(seeds, ["seed"], "initial")
    return values, settings.get("seed", 0)


def _solver_settings(table: object, model: Model) -> dict[str, Any]:
    """The arguments of `Solver`, with the step in the model's unit of time."""
    settings = fixed_keys(table, [field.name for field in fields(Solver)], "solver")
    if model.units and "dt" in settings:
        settings["dt"] = model.units.magnitude(settings["dt"], "time", "solver.dt")
    return settings


def _read_model(tables: Mapping[str, Any]) -> Model:
    """The built-in model with the file's changes, or a model from [species] tables alone."""
    if "model" in tables:
        _check_model_name(tables["model"])
    if "units" in tables and "physical" not in tables:
        raise InputError("[units] does nothing without [physical]. Remove it.")
    if "physical" in tables and "parameters" in tables:
        raise InputError("[physical] takes the place of [parameters]. Keep one of them.")

    parts = {key: tables[key] for key in _PARTS if key in tables}
    is_own_model = "species" in tables and "model" not in tables
    if is_own_model:
        if "physical" in tables:
            raise InputError(
                '[physical] belongs to the built-in model. Add model = "tumour-immune" at the top.'
            )
        return Model(tables["species"], **parts)

    built_in: Model
    if "physical" in tables:
        built_in = PhysicalTumourImmune(tables["physical"], units=tables.get("units"))
    else:
        built_in = TumourImmune()
    return built_in.extended(tables.get("species"), **parts)


def _check_model_name(source: object) -> None:
    name = str(source).strip().lower().replace("_", "-").replace("–", "-")
    if name not in ("tumour-immune", "tumor-immune"):
        raise InputError(f'model = {source!r} is unknown. The built-in model is "tumour-immune".')
