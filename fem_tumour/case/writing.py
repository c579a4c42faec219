"""From a Case to the tables of a file that gives the same run."""

import os
from typing import Any

import numpy as np
import tomli_w

from fem_tumour.case.definition import Case
from fem_tumour.case.reading import FORMAT
from fem_tumour.model.parts import Species, read_species
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.model.values import write_value


def case_tables(case: Case, *, defaults: bool = True) -> dict[str, Any]:
    """The case with absolute paths. Without `defaults`, a key that follows from others is left to follow them."""
    tables: dict[str, Any] = {
        "format": FORMAT,
        **_model_tables(case.model),
        "domain": case.domain.as_table(),
    }
    start = case.start if defaults else case.initial or {}
    tables["initial"] = {name: write_value(value) for name, value in start.items()} | {
        "seed": case.seed
    }
    if case.end is not None:
        tables["time"] = {"end": case.end} | (
            {"save_every": case.interval} if defaults or case.save_every else {}
        )
    given = {key: value for key, value in vars(case.solver).items() if value is not None}
    tables |= {
        "solver": case.solver.as_table() if defaults else given,
        "stability": case.search.as_table(),
    }
    return plain({key: table for key, table in tables.items() if table})


def case_text(case: Case) -> str:
    return tomli_w.dumps(case_tables(case))


def plain(value: Any) -> Any:
    """The value in the types that TOML has."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _model_tables(model: Model) -> dict[str, Any]:
    built_in = model.equations if isinstance(model, PaperModel) else {}
    changed = {
        n: s
        for n, s in model.species.items()
        if n not in built_in or s != read_species(built_in[n], n)
    }
    boundary: dict[str, Any] = {}
    for condition in model.conditions:
        boundary.setdefault(condition.boundary, {})[condition.species] = {
            condition.kind: write_value(condition.formula)
        }
    events = [
        {
            "at": list(map(write_value, event.at)),
            "set": {name: write_value(f) for name, f in event.changes.items()},
        }
        for event in model.events
    ]
    return {
        "model": "tumour-immune" if built_in else "",
        model.table: {name: write_value(value) for name, value in model.parameters.items()},
        "units": dict(vars(model.units)) if model.units else {},
        "species": {name: _species_table(species) for name, species in changed.items()},
        "boundary": boundary,
        "events": events,
    }


def _species_table(species: Species) -> dict[str, Any]:
    table = {
        "diffusion": write_value(species.diffusion),
        "taxis": {
            signal: write_value(sensitivity) for signal, sensitivity in species.taxis.items()
        },
        "reaction": write_value(species.reaction),
    }
    return table if species.ceiling is None else table | {"ceiling": write_value(species.ceiling)}
