"""The same case on a finer mesh, with tighter tolerances in time.

Values that belong to single cells, which are random draws and arrays, are carried over from the
coarse mesh. A fresh draw would start another pattern, and noise on smaller cells holds less of
each mode.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.reading import read_case
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import located
from fem_tumour.limits import check_limit
from fem_tumour.mesh.domain import Domain
from fem_tumour.model.parser import parse
from fem_tumour.model.system import Model
from fem_tumour.model.values import PerCell, Value, names_in
from fem_tumour.parallel import on_root, together
from fem_tumour.results.mesh_part import in_original_order
from fem_tumour.stepping.settings import Solver
from fem_tumour.studies.prolongation import prolongation

if TYPE_CHECKING:
    from mpi4py import MPI

    from fem_tumour.discretisation.scheme import Scheme

type CaseKey = tuple[str, str]
"""A table of the case and a name in it, such as ("initial", "u")."""


class _Tightening(NamedTuple):
    divisor: int
    smallest: float


_TIGHTENINGS = {
    "rtol": _Tightening(divisor=10, smallest=1e-14),
    "atol": _Tightening(divisor=10, smallest=0.0),
    "newton_tolerance": _Tightening(divisor=10, smallest=1e-16),
    "accuracy": _Tightening(divisor=2, smallest=1e-8),
    "dt": _Tightening(divisor=2, smallest=0.0),
    "euler_safety": _Tightening(divisor=2, smallest=1e-6),
}


def refined_settings(case: Case) -> tuple[Domain, Solver]:
    """The finer domain and the tighter solver.

    They cost nothing to find, so a check that is too large can be refused before any run.
    """
    settings = case.solver.as_table()
    for key, (divisor, smallest) in _TIGHTENINGS.items():
        if key in settings:
            # Fifteen digits make a tenth of 1e-5 exactly 1e-6.
            tighter = float(f"{settings[key] / divisor:.15g}")
            settings[key] = max(tighter, smallest)

    with located("the resolution check halves the cells and the step"):
        if "dt" in settings and case.end:
            steps = case.end / settings["dt"]
            check_limit("STEPS", steps, f"that gives {steps:.3g} steps", "Take longer steps")
        return case.domain.refined(), Solver(**settings)


def refined_case(case: Case, comm: MPI.Comm) -> tuple[Case, str]:
    """Collective. The finer case, and the end of a sentence on what else has changed."""
    from fem_tumour.simulation.preparation import prepare, with_predicted_values

    domain, solver = refined_settings(case)
    # With numbers in place of names such as `xi_c`, so that both runs have the same.
    case = with_predicted_values(case, comm)
    prepared = prepare(case, comm)
    carried = _carried_values(case, prepared.start, prepared.operator.scheme, domain, comm)

    tables = case_tables(case) | {"domain": domain.as_table(), "solver": solver.as_table()}
    for (table, name), values in carried.items():
        tables[table][name] = values
    for name in _unused_parameters(case, carried):
        del tables[case.model.table][name]

    finer = replace(read_case(tables, Path()), domain=domain, refined=False)
    return finer, _remarks(case, solver, carried)


def _carried_values(
    case: Case, start: np.ndarray, scheme: Scheme, fine: Domain, comm: MPI.Comm
) -> dict[CaseKey, np.ndarray]:
    """Collective. The starts and parameters that belong to single cells, on all the fine cells."""
    model = case.model
    mesh = scheme.mesh

    on_owned_cells: dict[CaseKey, np.ndarray] = {}
    for index, name in enumerate(model.species):
        if is_per_cell(case.start[name]):
            on_owned_cells["initial", name] = start[:, index]
    with together(comm):
        for name in _per_cell_parameters(model):
            if not model.varies_in_time([name]):
                values = scheme.values(parse(name, name), name)
                on_owned_cells[model.table, name] = values[: mesh.owned]
    if not on_owned_cells:
        return {}

    # Only rank 0 receives these.
    indices = comm.gather(mesh.original[: mesh.owned]) or []
    parts = comm.gather(on_owned_cells) or []

    def on_fine_cells() -> dict[CaseKey, np.ndarray]:
        prolong = prolongation(case.domain, fine, mesh.dimension)
        carried = {}
        for key in on_owned_cells:
            on_coarse_cells = in_original_order(indices, [part[key] for part in parts])
            carried[key] = prolong(on_coarse_cells)
        return carried

    return on_root(comm, on_fine_cells)


def is_per_cell(value: Value) -> bool:
    """Whether it is an array or a random draw, and so belongs to the cells of one mesh."""
    return isinstance(value, PerCell) or "random" in names_in(value)


def _per_cell_parameters(model: Model) -> list[str]:
    return [name for name, value in model.parameters.items() if is_per_cell(value)]


def _unused_parameters(case: Case, carried: Collection[CaseKey]) -> list[str]:
    """The parameters that served only formulas that arrays replace. A case may not keep them."""
    model = case.model
    mentioned: set[str] = set()
    for _, formula in model.formulas():
        mentioned.update(formula.names)
    for name, value in case.start.items():
        if ("initial", name) not in carried:
            mentioned.update(names_in(value))

    # One parameter's formula may mention others.
    used: set[str] = set()
    while newly_used := (mentioned & model.parameters.keys()) - used:
        used |= newly_used
        for name in newly_used:
            if (model.table, name) not in carried:
                mentioned.update(names_in(model.parameters[name]))

    return [name for name in model.parameters if name not in used and not model.may_be_idle(name)]


def _remarks(case: Case, solver: Solver, carried: Collection[CaseKey]) -> str:
    """What differs between the two runs beside the cells, and what has been kept the same."""
    before = case.solver.as_table()
    after = solver.as_table()
    tightened = [key for key in _TIGHTENINGS if key in before]
    changes = [f"{key} from {before[key]:g} to {after[key]:g}" for key in tightened]
    remarks = f"{', '.join(changes)}."

    if carried:
        names = ", ".join(name for _, name in carried)
        remarks += f" Both runs have the same cell values for {names}."

    model = case.model
    redrawn = [name for name in _per_cell_parameters(model) if (model.table, name) not in carried]
    redrawn += [place for place, formula in model.formulas() if "random" in formula.names]
    if redrawn:
        remarks += (
            f" The random draws in {', '.join(redrawn)} differ between the runs, "
            "and add to the changes."
        )
    return remarks
