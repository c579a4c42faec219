"""From a case file's tables to a Case."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from fem_tumour.case.definition import Case
from fem_tumour.case.overrides import overridden
from fem_tumour.case.text import read_toml
from fem_tumour.errors import InputError, located
from fem_tumour.mesh.domain_table import read_domain, resolve_path
from fem_tumour.model.parts import as_table, fixed_keys
from fem_tumour.model.physical import PhysicalTumourImmune
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import TumourImmune
from fem_tumour.model.values import whole_number
from fem_tumour.stability.search import read_search
from fem_tumour.stepping.settings import Solver

FORMAT = 1
_MODEL_TABLES = ("model", "parameters", "physical", "units", "species", "boundary", "events")
_TABLES = (*_MODEL_TABLES, "domain", "initial", "time", "solver", "stability", "format")


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file. `overrides` has dotted keys, as in {"parameters.xi": 20}."""
    file = Path(os.path.expanduser(path))
    with located(path):
        return read_case(overridden(read_toml(file), overrides or {}), file.absolute().parent)


def read_case(source: Mapping[str, Any], folder: Path) -> Case:
    """A case from its tables. Paths are relative to `folder`."""
    tables = fixed_keys(source, _TABLES, "")
    if whole_number(tables.get("format", FORMAT), "format", 1) > FORMAT:
        raise InputError(
            f"format = {tables['format']} is newer than this release reads. Upgrade fem-tumour."
        )
    if "domain" not in tables:
        raise InputError(
            '[domain] is missing. Give a shape, as in shape = "interval" with size = 10, or a file.'
        )
    for key in ("parameters", "physical", "initial"):
        if key in tables:
            tables[key] = _with_paths(as_table(tables[key], key, f"[{key}]"), folder)
    if "boundary" in tables and "shape" in map(
        str.lower, as_table(tables["domain"], "domain", "[domain]")
    ):
        # A shape's sides are fixed keys, unlike the names in a mesh.
        sides = as_table(tables["boundary"], "boundary", "[boundary.left]")
        tables["boundary"] = fixed_keys(
            sides, ["left", *(name.strip().lower() for name in sides)], "boundary"
        )
    model = _read_model(tables)
    initial = tables.get("initial", {})
    seed = fixed_keys(
        {key: initial.pop(key) for key in list(initial) if key.lower() == "seed"},
        ["seed"],
        "initial",
    )
    time = fixed_keys(tables.get("time", {}), ("end", "save_every"), "time")
    solver = fixed_keys(
        tables.get("solver", {}), [field.name for field in fields(Solver)], "solver"
    )
    if model.units and "dt" in solver:
        solver["dt"] = model.units.magnitude(solver["dt"], "time", "solver.dt")
    return Case(
        model,
        read_domain(tables["domain"], folder, model.units),
        initial=initial,
        solver=Solver(**solver),
        search=read_search(tables.get("stability", {})),
        **seed,
        **time,
    )


def _with_paths(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def anchored(key: str, entry: Any) -> Any:
        if key.lower() != "image" or not isinstance(entry, str):
            return entry
        return str(resolve_path(entry, folder))

    return {
        name: {key: anchored(key, entry) for key, entry in value.items()}
        if isinstance(value, Mapping)
        else value
        for name, value in table.items()
    }


def _read_model(tables: Mapping[str, Any]) -> Model:
    name = str(tables.get("model", "")).strip().lower().replace("_", "-").replace("–", "-")
    if "model" in tables and name not in ("tumour-immune", "tumor-immune"):
        raise InputError(
            f'model = {tables["model"]!r} is unknown. The built-in model is "tumour-immune".'
        )
    if "units" in tables and "physical" not in tables:
        raise InputError("[units] does nothing without [physical]. Remove it.")
    if "physical" in tables and "parameters" in tables:
        raise InputError("[physical] takes the place of [parameters]. Keep one of them.")
    parts = {key: tables[key] for key in ("boundary", "events", "parameters") if key in tables}
    if "species" in tables and not name:
        if "physical" in tables:
            raise InputError(
                '[physical] belongs to the built-in model. Add model = "tumour-immune" at the top.'
            )
        return Model(tables["species"], **parts)
    base = (
        PhysicalTumourImmune(tables["physical"], units=tables.get("units"))
        if "physical" in tables
        else TumourImmune()
    )
    return base.extended(tables.get("species"), **parts)
