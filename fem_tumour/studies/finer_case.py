"""The same case on a finer mesh, with a tighter tolerance.

What is tied to the cells, random draws and arrays, is carried over from the coarse mesh. A fresh draw would start
another pattern, and noise on smaller cells holds less of each mode.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.reading import read_case
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import located
from fem_tumour.limits import check_limit
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.parser import parse
from fem_tumour.model.values import PerCell, Value, names_in
from fem_tumour.parallel import on_root, together
from fem_tumour.results.mesh_part import in_original_order
from fem_tumour.stepping.settings import Solver

_TIGHTEST = {"rtol": 1e-14, "atol": 0.0, "newton_tolerance": 1e-16, "dt": 0.0, "euler_safety": 1e-6}


def refined_settings(case: Case) -> tuple[Domain, Solver]:
    """They cost nothing to find, so a check that is too large can be refused before any run."""
    table = case.solver.as_table()
    factors = {key: 2 if key in ("dt", "euler_safety") else 10 for key in _TIGHTEST if key in table}
    tighter: dict[str, Any] = {
        key: max(float(f"{table[key] / factor:.15g}"), _TIGHTEST[key])
        for key, factor in factors.items()
    }
    with located("the resolution check halves the cells and the step"):
        if "dt" in tighter and case.end:
            steps = case.end / tighter["dt"]
            check_limit("STEPS", steps, f"that gives {steps:.3g} steps", "Take longer steps")
        return case.domain.refined(), Solver(**(table | tighter))


def refined_case(case: Case, comm: Any) -> tuple[Case, str]:
    """Collective. The finer case, and the end of a sentence on what else has changed."""
    from fem_tumour.simulation.preparation import prepare

    domain, solver = refined_settings(case)
    prepared = prepare(case, comm)
    # With numbers in place of names such as `xi_c`, so that both runs have the same.
    case, scheme = prepared.case, prepared.operator.scheme
    model, mesh = case.model, scheme.mesh
    tied = [name for name, value in model.parameters.items() if _is_tied(value)]
    own = {
        ("initial", name): prepared.start[:, i]
        for i, name in enumerate(model.species)
        if _is_tied(case.start[name])
    }
    with together(comm):
        for name in (name for name in tied if not model.varies_in_time([name])):
            own[model.table, name] = scheme.values(parse(name, name), name)[: mesh.owned]
    indices, parts = comm.gather(mesh.original[: mesh.owned]), comm.gather(own)

    def carried() -> dict[tuple[str, str], np.ndarray]:
        transfer = _transfer(case.domain, domain, mesh.dimension)
        return {
            key: transfer(in_original_order(indices, [part[key] for part in parts])) for key in own
        }

    tables = case_tables(case) | {"domain": domain.as_table(), "solver": solver.as_table()}
    for (table, name), values in (on_root(comm, carried) if own else {}).items():
        tables[table][name] = values
    for name in _left_idle(case, own):
        del tables[model.table][name]

    before, after = case.solver.as_table(), solver.as_table()
    changes = (
        f"{key} from {before[key]:g} to {after[key]:g}" for key in _TIGHTEST if key in before
    )
    remarks = f"{', '.join(changes)}."
    if own:
        remarks += f" Both runs have the same cell values for {', '.join(name for _, name in own)}."
    fresh = [name for name in tied if (model.table, name) not in own]
    fresh += [place for place, formula in model.formulas() if "random" in formula.names]
    if fresh:
        remarks += f" The random draws in {', '.join(fresh)} differ between the runs, and add to the changes."
    return replace(read_case(tables, Path()), domain=domain), remarks


def _is_tied(value: Value) -> bool:
    return isinstance(value, PerCell) or "random" in names_in(value)


def _left_idle(case: Case, replaced: dict[tuple[str, str], Any]) -> list[str]:
    """The parameters that served only the formulas that arrays replace. A case may not keep them."""
    model = case.model
    named = {name for _, formula in model.formulas() for name in formula.names}
    named.update(
        *(
            names_in(value)
            for name, value in case.start.items()
            if ("initial", name) not in replaced
        )
    )
    used: set[str] = set()
    while waiting := (named & model.parameters.keys()) - used:
        used |= waiting
        named.update(
            *(
                names_in(model.parameters[name])
                for name in waiting
                if (model.table, name) not in replaced
            )
        )
    return [name for name in model.parameters if name not in used and not model.may_be_idle(name)]


def _transfer(coarse: Domain, fine: Domain, dimension: int) -> Callable[[np.ndarray], np.ndarray]:
    """From values on the coarse cells to values on the fine ones, both in their original order."""
    if coarse.grid is not None:
        shape = coarse.grid[1]
        return lambda values: np.kron(values.reshape(shape), np.ones([2] * dimension)).ravel()
    if isinstance(coarse, MeshFile):
        return lambda values: np.repeat(values, 2**dimension)
    return _remapping(coarse.tissue(), fine.tissue())


def _remapping(coarse: Tissue, fine: Tissue) -> Callable[[np.ndarray], np.ndarray]:
    """Between meshes that are not nested: an average of the nearest coarse cells.

    The weights are balanced until each coarse cell hands on its own mass, so noise keeps its share of each long mode.
    """
    from scipy.spatial import KDTree

    def measured(tissue: Tissue) -> tuple[np.ndarray, np.ndarray]:
        corners = tissue.points[tissue.cells]
        volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return corners.mean(axis=1), volumes / volumes.sum()

    (sources, supply), (targets, demand) = measured(coarse), measured(fine)
    distances, nearest = KDTree(sources).query(
        targets, k=np.arange(min(len(sources), 2 * coarse.dimension + 2)) + 1
    )
    weights = (distances / distances[:, -1:] + 0.1) ** -4
    for _ in range(30):
        handed = np.bincount(nearest.ravel(), (weights * demand[:, None]).ravel(), len(sources))
        weights *= supply[nearest] / handed[nearest]
        weights /= weights.sum(axis=1, keepdims=True)
    return lambda values: (weights * values[nearest]).sum(axis=1)
