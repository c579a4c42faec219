"""From a `Case` to the tables of a file that gives the same run."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from fem_tumour.case.definition import Case
from fem_tumour.case.reading import FORMAT
from fem_tumour.model.expression import number
from fem_tumour.model.parts import Event, read_species
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import Value, write_value
from fem_tumour.stepping.settings import given_settings


def case_text(case: Case) -> str:
    """The case as a TOML file, with its defaults written out."""
    fit = {"fit": plain(case.fit.as_table())} if case.fit else {}
    return tomli_w.dumps(case_tables(case) | fit)


def case_tables(case: Case, *, defaults: bool = True) -> dict[str, Any]:
    """The tables of a case, with absolute paths. [fit] is not among them, since no run reads it.

    Without `defaults`, a key that follows from others is left out, so that it follows them still
    when they are overridden.
    """
    start = case.start if defaults else case.initial or {}
    tables = {
        "format": FORMAT,
        **_model_tables(case.model),
        "domain": case.domain.as_table(),
        "initial": _written(start) | {"seed": case.seed},
        "time": _time_table(case, defaults),
        "solver": _solver_table(case, defaults),
        "output": {"refined": True} if case.refined else {},
        "stability": case.search.as_table(),
    }
    return plain({name: table for name, table in tables.items() if table})


def plain(value: object) -> Any:
    """The value in the types that TOML has."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value


def _written(values: Mapping[str, Value]) -> dict[str, object]:
    return {name: write_value(value) for name, value in values.items() if "." not in name}


def _time_table(case: Case, defaults: bool) -> dict[str, object]:
    if case.end is None:
        return {}
    if case.save_at is not None:
        return {"end": case.end, "save_at": case.save_at}
    if defaults or case.save_every:
        return {"end": case.end, "save_every": case.interval}
    return {"end": case.end}


def _solver_table(case: Case, defaults: bool) -> Mapping[str, object]:
    if defaults:
        return case.solver.as_table()
    return given_settings(case.solver)


def _model_tables(model: Model) -> dict[str, object]:
    """Of the built-in model, only the species that were added or changed are written."""
    built_in = model.equations if isinstance(model, PaperModel) else {}
    species_tables = {
        name: species.as_table()
        for name, species in model.species.items()
        if name not in built_in or species != read_species(built_in[name], name)
    }
    return {
        "model": "tumour-immune" if built_in else "",
        model.table: _written(model.parameters),
        "units": dict(vars(model.units)) if model.units else {},
        "species": species_tables,
        "boundary": _boundary_tables(model),
        "events": [_event_table(event) for event in model.events],
        "derived": _written(model.derived),
        "compartments": {
            name: {} if rate == number(0) else {"rate": write_value(rate)}
            for name, rate in model.compartments.items()
        },
        "measures": {name: measure.write() for name, measure in model.measures.items()},
    }


def _boundary_tables(model: Model) -> dict[str, dict[str, object]]:
    """For each boundary and species, a Dirichlet `value` or a Neumann or Robin `influx`."""
    tables: dict[str, dict[str, object]] = {}
    for condition in model.conditions:
        table = tables.setdefault(condition.boundary, {})
        table[condition.species] = {condition.kind: write_value(condition.formula)}
    return tables


def _event_table(event: Event) -> dict[str, object]:
    table = {
        "at": [write_value(time) for time in event.at],
        "when": event.when and str(event.when),
        "set": _written(event.changes),
        "stop": event.stop,
    }
    return {key: entry for key, entry in table.items() if entry}
