"""What must stay the same for a run to be resumed."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import InputError
from fem_tumour.mesh.distribute import Mesh
from fem_tumour.parallel import on_root

_FREE = ("format", "domain", "time", "solver", "stability")


def identity(case: Case, mesh: Mesh) -> dict[str, str]:
    """Collective. The model, the start and the scheme by dotted key. A file counts by its content alone."""
    tables = {key: table for key, table in case_tables(case).items() if key not in _FREE}
    if case.predicted_names:
        tables["stability"] = case.search.as_table()
    entries = {"the mesh": mesh.fingerprint, **dict(_flat(tables, "", mesh.comm))}
    entries["the mesh's regions"] = str(
        {name: sorted(map(int, mesh.regions[name])) for name in sorted(mesh.regions)}
    )
    for name, values in mesh.arrays.items():
        entries[f"the mesh's array {name}"] = _over_cells(
            mesh, np.arange(mesh.owned), values[: mesh.owned]
        )
    for name, facets in mesh.boundaries.items():
        entries[f"the mesh's boundary {name}"] = _over_cells(
            mesh, facets[:, 0], np.ones(len(facets))
        )
    return entries | {"solver.taxis_flux": case.solver.taxis_flux}


def _over_cells(mesh: Mesh, cells: np.ndarray, values: np.ndarray) -> str:
    """A checksum of values on these own cells: a sum of whole numbers, so the same on any partition."""
    bits = values.astype(float).view(np.uint64) + mesh.original[cells].astype(
        np.uint64
    ) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return f"one with the checksum {mesh.comm.allreduce(int(bits.sum())) % 2**64 >> 16:012x}"


def _of_file(path: str) -> str:
    with open(path, "rb") as file:
        return f"a file with the checksum {hashlib.file_digest(file, 'sha256').hexdigest()[:12]}"


def _flat(value: Any, place: str, comm: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _flat(entry, f"{place}.{key}".lstrip("."), comm)
    elif place == "events":
        for i, event in enumerate(value):
            yield from _flat(event, f"events[{i}]", comm)
    elif place.endswith(".image") and on_root(
        comm, lambda: os.path.isabs(str(value)) and os.path.isfile(value)
    ):
        yield place, on_root(comm, lambda: _of_file(value))
    else:
        text = str(value)
        yield (
            place,
            text
            if len(text) < 300
            else f"{text[:40]}... (checksum {hashlib.sha256(text.encode()).hexdigest()[:12]})",
        )


def check_same(before: Mapping[str, str], now: Mapping[str, str]) -> None:
    differences = [
        f"{key} was {before.get(key, 'not given')} and is now {now.get(key, 'not given')}"
        for key in {**before, **now}
        if before.get(key) != now.get(key)
    ]
    if differences:
        raise InputError(
            f"cannot resume, since the case is another: {'; '.join(differences[:6])}. "
            "Only [time] and the solver's settings may change. Choose another output folder, or use --overwrite."
        )
