"""The points of a sweep: one for each combination of the varied values."""

import itertools
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_tumour.case import Case
from fem_tumour.case.overrides import overridden
from fem_tumour.case.reading import read_case
from fem_tumour.case.writing import plain
from fem_tumour.discretisation.reduced_model import reduce_model
from fem_tumour.errors import InputError
from fem_tumour.limits import check_limit
from fem_tumour.model.spelling import spell
from fem_tumour.studies.sweep.point_folders import PointFolders

LEG = "leg"
"""The column that tells the two ways of a followed sweep apart."""

_TABLES_ONLY_FOR_RUNS = ("initial", "time", "solver", "events")
# The other tables hold the user's own names, in which letter case matters.
_TABLES_WITH_FIXED_KEYS = ("domain", "time", "solver")
_EXAMPLE = '{"parameters.xi": [10, 15, 20]}'


@dataclass(frozen=True)
class BaseCase:
    """A case before any value is varied. Its paths are relative to `folder`."""

    tables: Mapping[str, Any]
    folder: Path

    def with_settings(self, settings: Mapping[str, object]) -> Case:
        return read_case(overridden(self.tables, settings), self.folder)


@dataclass(frozen=True)
class Point:
    """One combination of the values. It is small, so that it can be sent to another process."""

    base: BaseCase
    settings: Mapping[str, object]
    """The value of each varied key."""
    stability: bool
    """Whether it is analysed by linear theory, and not simulated."""
    folder: Path | None = None
    """None where the settings give no valid case."""
    refusal: str = ""
    """Why they give none."""
    code_group: int = 0
    """Equal for the points of a sweep that share their compiled code."""
    leg: str = ""
    """`up` or `down` in a followed sweep."""
    previous: Path | None = None
    """In a followed sweep, the folder of the run whose end is this one's start."""
    first: Path | None = None
    """And that of the first run, whose start gives a new seed its shape."""

    @property
    def coordinates(self) -> dict[str, object]:
        """Its place in the table."""
        return {**({LEG: self.leg} if self.leg else {}), **self.settings}

    @property
    def labels(self) -> dict[str, str]:
        return {key: value_text(value) for key, value in self.coordinates.items()}

    def case(self) -> Case:
        return self.base.with_settings(self.settings)

    def __str__(self) -> str:
        return ", ".join(f"{key} = {text}" for key, text in self.labels.items())


def value_text(value: object) -> str:
    """A varied value, as messages and the table show it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def checked_values(
    vary: Mapping[str, Collection[object]], fixed: Iterable[str], stability: bool
) -> dict[str, list[object]]:
    """The values of each key, as plain lists. `fixed` are the keys that are set for all points."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"a sweep needs keys with values to vary, as in {_EXAMPLE}.")

    for key, values in vary.items():
        is_list = hasattr(values, "__len__") and not isinstance(values, str | Mapping)
        if not isinstance(key, str) or not is_list:
            raise InputError(f"{key} needs a list of values to vary over, as in {_EXAMPLE}.")
        if len(values) == 0:
            raise InputError(f"{key} has no values to vary over. Give one or more.")
        if _canonical_key(key) in map(_canonical_key, fixed):
            raise InputError(f"{key} is both set and varied. Remove one of the two.")

        table = re.split(r"[.\[]", key.strip().lower())[0]
        if stability and table in _TABLES_ONLY_FOR_RUNS:
            raise InputError(
                f"varying {key} does nothing in a sweep of the stability. Remove it, or simulate."
            )

    check_point_count(math.prod(float(len(values)) for values in vary.values()))
    return {key: list(map(plain, values)) for key, values in vary.items()}


def _canonical_key(key: str) -> str:
    """One spelling for the keys that mean the same, such as Parameters.α and parameters.alpha."""
    table, _, rest = spell(key).strip().partition(".")
    table = table.lower()
    if table in _TABLES_WITH_FIXED_KEYS:
        rest = rest.lower()
    return f"{table}.{rest}"


def check_point_count(count: float) -> None:
    check_limit("SWEEP_POINTS", count, f"the sweep has {count:,.0f} points", "Vary fewer values")


def grid_points(
    base: BaseCase, values: Mapping[str, list[object]], stability: bool, out: Path
) -> list[Point]:
    """Every combination of the values. The last key varies fastest."""
    folders = PointFolders(out, stability)
    code_groups: dict[str, int] = {}
    point_of_checksum: dict[str, Point] = {}

    points = []
    for combination in itertools.product(*values.values()):
        settings = dict(zip(values, combination))
        try:
            case = _complete_case(base, settings, stability)
        except InputError as error:
            points.append(Point(base, settings, stability, refusal=str(error)))
            continue

        checksum = folders.checksum(case)
        texts = {key: value_text(value) for key, value in settings.items()}
        group = 0 if stability else code_groups.setdefault(_code_key(case), len(code_groups))
        point = Point(base, settings, stability, folders.folder(checksum, texts), code_group=group)

        if twin := point_of_checksum.get(checksum):
            raise InputError(
                f"two points are the same case: {twin}, and {point}. List each value once."
            )
        point_of_checksum[checksum] = point
        points.append(point)
    return points


def _complete_case(base: BaseCase, settings: Mapping[str, object], stability: bool) -> Case:
    case = base.with_settings(settings)
    if case.end is None and not stability:
        raise InputError("time.end is missing. Say when the runs end, as in [time] with end = 20.")
    return case


def _code_key(case: Case) -> str:
    """All that the compiled code of a case depends on."""
    model = case.model
    domain = case.domain
    solver = case.solver

    is_exponential = solver.taxis_flux == "exponential"
    terms = reduce_model(model, [model.conditions], is_exponential, solver.allows_negative_values)
    kind_of_cells = (type(domain), domain.grid is None, getattr(domain, "file", None))
    method = solver.method if solver.assembly == "ufl" else None
    return repr((terms.structure, kind_of_cells, solver.assembly, solver.taxis_flux, method))
