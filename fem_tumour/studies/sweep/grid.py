"""The points of a sweep: every combination of the values, each with a folder that is named after its whole case."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fem_tumour.case import Case
from fem_tumour.case.overrides import overridden
from fem_tumour.case.reading import read_case
from fem_tumour.case.writing import case_tables, plain
from fem_tumour.discretisation.reduced_model import reduce_model
from fem_tumour.errors import InputError
from fem_tumour.limits import check_limit
from fem_tumour.model.spelling import spell

POINTS = "points"
_ONLY_FOR_RUNS = ("initial", "time", "solver", "events")
# Formats whose data lie beside the file that a case names.
_COMPANIONS = (".h5", ".raw", ".raw.gz", ".img")


@dataclass(frozen=True)
class Source:
    """A case before any value is varied. Its paths are relative to `folder`."""

    tables: Mapping[str, Any]
    folder: Path

    def case(self, settings: Mapping[str, Any]) -> Case:
        return read_case(overridden(self.tables, settings), self.folder)


@dataclass(frozen=True)
class Point:
    source: Source
    settings: Mapping[str, Any]
    stability: bool
    folder: Path | None = None
    """None where the settings give no valid case."""
    refusal: str = ""
    structure: int = 0
    """Equal for the points of a sweep that share their compiled code."""

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value_text(value)}" for key, value in self.settings.items())


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def checked_values(vary: Any, fixed: Iterable[str], stability: bool) -> dict[str, list[Any]]:
    """The values of each key, as plain lists. `fixed` are the keys that are set for all points."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            'a sweep needs keys with values to vary, as in {"parameters.xi": [10, 15, 20]}.'
        )
    for key, values in vary.items():
        if (
            not isinstance(key, str)
            or isinstance(values, str | Mapping)
            or not hasattr(values, "__len__")
        ):
            raise InputError(
                f'{key} needs a list of values to vary over, as in {{"parameters.xi": [10, 15, 20]}}.'
            )
        if not len(values):
            raise InputError(f"{key} has no values to vary over. Give one or more.")
        if _spelled(key) in map(_spelled, fixed):
            raise InputError(f"{key} is both set and varied. Remove one of the two.")
        if stability and re.split(r"[.\[]", key.strip().lower())[0] in _ONLY_FOR_RUNS:
            raise InputError(
                f"varying {key} does nothing in a sweep of the stability. Remove it, or simulate."
            )
    check_point_count(math.prod(float(len(values)) for values in vary.values()))
    return {key: [plain(value) for value in values] for key, values in vary.items()}


def _spelled(key: str) -> str:
    table, _, rest = spell(key).strip().partition(".")
    return (
        f"{table.lower()}.{rest.lower() if table.lower() in ('domain', 'time', 'solver') else rest}"
    )


def check_point_count(count: float) -> None:
    check_limit("SWEEP_POINTS", count, f"the sweep has {count:,.0f} points", "Vary fewer values")


def grid_points(
    source: Source, values: Mapping[str, list[Any]], stability: bool, out: Path
) -> list[Point]:
    """The last key varies fastest. A point finds its folder from any earlier sweep that held the same case."""
    earlier = {path.name.rpartition("-")[2]: path for path in (out / POINTS).glob("*-*")}
    checksum_of, structures = cache(_file_checksum), dict[str, int]()
    points, seen = [], dict[str, Point]()
    for combination in itertools.product(*values.values()):
        settings = dict(zip(values, combination))
        try:
            case = source.case(settings)
            if case.end is None and not stability:
                raise InputError(
                    "time.end is missing. Say when the runs end, as in [time] with end = 20."
                )
        except InputError as error:
            points.append(Point(source, settings, stability, refusal=str(error)))
            continue
        tables = {
            key: table
            for key, table in case_tables(case).items()
            if not (stability and key in ("time", "solver"))
        }
        text = json.dumps([stability, _by_content(tables, checksum_of)])
        checksum = hashlib.sha256(text.encode()).hexdigest()[:12]
        folder = earlier.get(checksum) or out / POINTS / f"{_label(settings)}-{checksum}"
        structure = 0 if stability else structures.setdefault(_structure(case), len(structures))
        points.append(Point(source, settings, stability, folder, structure=structure))
        if seen.setdefault(checksum, points[-1]) is not points[-1]:
            raise InputError(
                f"two points are the same case: {seen[checksum]}, and {points[-1]}. List each value once."
            )
    return points


def _label(settings: Mapping[str, Any]) -> str:
    """For people to find a folder by. Any file system takes it."""
    words = (
        f"{key.rpartition('.')[2]}={value_text(value).replace('*', 'x')}"
        for key, value in settings.items()
    )
    return "_".join(
        re.sub(r"[^A-Za-z0-9.=+-]+", "_", word.replace(" ", "")).strip("_.") for word in words
    )[:80]


def _by_content(value: Any, checksum_of: Any) -> Any:
    """The tables with a checksum for each path, so that a changed mesh is noticed and a moved one is not."""
    if not isinstance(value, dict):
        return value
    return {
        key: checksum_of(entry)
        if key in ("file", "image") and isinstance(entry, str)
        else _by_content(entry, checksum_of)
        for key, entry in value.items()
    }


def _file_checksum(name: str) -> str:
    checksums = []
    for path in filter(
        os.path.isfile, [name, *(os.path.splitext(name)[0] + suffix for suffix in _COMPANIONS)]
    ):
        with open(path, "rb") as file:
            checksums.append(hashlib.file_digest(file, "sha256").hexdigest())
    return " ".join(checksums) or name


def _structure(case: Case) -> str:
    model, domain, solver = case.model, case.domain, case.solver
    terms = reduce_model(
        model, [model.conditions], solver.taxis_flux == "exponential", solver.allows_negative_values
    )
    cells = type(domain), domain.grid is None, getattr(domain, "file", None)
    return repr(
        (terms.structure, cells, solver.assembly, solver.assembly == "ufl" and solver.method)
    )
