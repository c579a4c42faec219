"""What must stay the same for a run to be resumed."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

from fem_tumour.case import Case
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import InputError
from fem_tumour.geometry.distribute import Mesh

_FREE = ("format", "domain", "time", "solver", "stability")


def identity(case: Case, mesh: Mesh) -> dict[str, str]:
    """The model, the start and the scheme by their dotted keys, and the mesh itself wherever its file now lies."""
    tables = {key: table for key, table in case_tables(case).items() if key not in _FREE}
    return {"the mesh": mesh.fingerprint, **dict(_flat(tables, "")), "solver.taxis_flux": case.solver.taxis_flux}


def _flat(value: Any, place: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _flat(entry, f"{place}.{key}".lstrip("."))
    elif place == "events":
        for i, event in enumerate(value):
            yield from _flat(event, f"events[{i}]")
    else:
        text = str(value)
        yield (
            place,
            text if len(text) < 300 else f"{text[:40]}... (checksum {hashlib.sha256(text.encode()).hexdigest()[:12]})",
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
