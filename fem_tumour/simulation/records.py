"""What is written down about a run: its rows, its summary, and what a checkpoint needs beyond the state."""

import math
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_tumour import __version__
from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.diagnostics.pattern import PatternMeter
from fem_tumour.results.diagnostics_table import Row
from fem_tumour.results.result import FORMAT
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.stepping.stepper import Stepper


class Records:
    ledger: MassBalance

    def __init__(self, prepared: Prepared, stepper: Stepper, warnings: list[str]) -> None:
        self._prepared, self._stepper, self._warnings = prepared, stepper, warnings
        self._mesh, self._names = prepared.operator.scheme.mesh, list(prepared.case.model.species)
        self._meter = PatternMeter.of(prepared.operator.scheme)
        self.seconds = {"setup": 0.0, "solve": 0.0, "output": 0.0}
        self._parts: list[str] = []
        self._since = 0.0

    @contextmanager
    def timed(self, part: str) -> Iterator[None]:
        """Within another part, it books that one's time so far and stops its clock."""
        self._book()
        self._parts.append(part)
        try:
            yield
        finally:
            self._book()
            self._parts.pop()

    def _book(self) -> None:
        now = time.perf_counter()
        if self._parts:
            self.seconds[self._parts[-1]] += now - self._since
        self._since = now

    def restore(self, record: dict[str, Any]) -> None:
        self.ledger, self._stepper.steps = MassBalance(**record["ledger"]), record["steps"]
        self.seconds |= record["seconds"]
        self._warnings += [text for text in record["warnings"] if text not in self._warnings]
        levels = np.array(record["ceilings"])
        self._prepared.operator.scheme.coefficients.raise_ceilings(levels)

    def for_checkpoint(self) -> dict[str, Any]:
        stepper, ceilings = self._stepper, self._prepared.operator.scheme.coefficients.ceilings
        return {
            **{
                "t": stepper.t,
                "steps": stepper.steps,
                "seconds": self.seconds,
                "warnings": self._warnings,
            },
            "ledger": asdict(self.ledger.credited(stepper.supplied)),
            "ceilings": [ceilings.get(i, 0.0) for i in range(len(self._names))],
        }

    def _species(self) -> dict[str, dict[str, float]]:
        statistics = self._stepper.statistics
        balances = self.ledger.credited(self._stepper.supplied).balances(statistics)
        columns = zip(statistics.lowest, statistics.highest, statistics.mass, balances)
        return {
            name: dict(zip(("min", "max", "mass", "balance"), row))
            for name, row in zip(self._names, columns)
        }

    def row(self, state: np.ndarray, residuals: list[float] | None, earlier: list[Row]) -> Row:
        """Collective."""
        absent: list[Any] = [None] * (1 + len(self._names))
        total, *own = residuals or absent
        row = {
            "t": self._stepper.t,
            "dt": self._stepper.dt if residuals else None,
            "residual": total,
        }
        for (name, values), residual in zip(self._species().items(), own):
            row |= {
                f"{name}_{key}": value for key, value in (values | {"residual": residual}).items()
            }
        row |= self._meter.measure(state, [*earlier, row])
        return row | self._masses_by_region(state)

    def _masses_by_region(self, state: np.ndarray) -> dict[str, float]:
        mesh = self._mesh
        if list(mesh.regions) == ["domain"]:
            return {}
        tags, volumes = mesh.cell_regions[: mesh.owned], mesh.volumes[: mesh.owned]
        own = np.array(
            [(volumes * np.isin(tags, chosen)) @ state for chosen in mesh.regions.values()]
        )
        masses = zip(self._names, mesh.comm.allreduce(own).T.tolist())
        return {
            f"{name}_mass[{region}]": mass
            for name, row in masses
            for region, mass in zip(mesh.regions, row)
        }

    def summary(self, status: str, last: Row, message: str | None = None) -> dict[str, Any]:
        """`last` is the latest row. This needs no other rank, so it serves after any failure."""
        case, stepper, mesh = self._prepared.case, self._stepper, self._mesh
        species: dict[str, dict[str, Any]] = self._species()
        for name, lowest in zip(self._names, self.ledger.lowest):
            species[name]["lowest"] = lowest
            if last.get("t") == stepper.t and f"{name}_mass[{next(iter(mesh.regions))}]" in last:
                species[name]["mass_by_region"] = {
                    region: last[f"{name}_mass[{region}]"] for region in mesh.regions
                }
        return _without_nan(
            {
                **{
                    "format": FORMAT,
                    "status": status,
                    "message": message,
                    "t": stepper.t,
                    "ranks": mesh.comm.size,
                },
                **{
                    "cells": mesh.index_map.size_global,
                    "dimension": mesh.dimension,
                    "measure": self._prepared.measure,
                },
                **{
                    "steps": stepper.steps,
                    "species": species,
                    "seconds": self.seconds,
                    "method": stepper.method,
                },
                **{
                    "work": stepper.work,
                    "solver": case.solver.as_table(),
                    "parameters": case.model.constants,
                },
                "switches": [{"t": t, "method": method} for t, method in stepper.switches],
                **({"units": dict(vars(case.model.units))} if case.model.units else {}),
                "regions": {name: list(map(int, tags)) for name, tags in mesh.regions.items()},
                **{
                    "prediction": self._prepared.prediction,
                    "warnings": self._warnings,
                    "versions": _versions(),
                },
            }
        )


def _versions() -> dict[str, str]:
    loaded = (
        name
        for name in ("dolfinx", "ufl", "ffcx", "petsc4py", "mpi4py", "numpy")
        if name in sys.modules
    )
    own = {"fem_tumour": __version__, "python": platform.python_version()}
    library = " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split())
    return own | {name: sys.modules[name].__version__ for name in loaded} | {"mpi": library}


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(entry) for key, entry in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
