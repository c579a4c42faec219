"""The points of a followed sweep: up the values of one parameter, and down again."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from fem_tumour.case import Case
from fem_tumour.errors import InputError
from fem_tumour.model.spelling import spell
from fem_tumour.prediction.resolve import predicted_values
from fem_tumour.studies.sweep.grid import Point
from fem_tumour.studies.sweep.point_folders import PointFolders

LEGS = ("up", "down")


def check_following(
    values: Mapping[str, list[object]], stability: bool, jobs: object, under_mpi: bool
) -> None:
    """Refuse what a chain of runs cannot serve."""
    if stability:
        raise InputError("follow needs runs, and stability simulates nothing. Remove one of them.")
    if under_mpi:
        raise InputError(
            "follow does not work under mpirun: each run waits for the last. Start it without."
        )
    if jobs is not None:
        raise InputError("jobs does nothing with follow: each run waits for the last. Remove it.")
    if len(values) > 1:
        raise InputError(f"follow varies one parameter, not {' and '.join(values)}.")


def parameter_of(key: str, case: Case) -> str | None:
    """The name of the parameter that a dotted key sets, if it sets one."""
    table, _, name = spell(key).strip().partition(".")
    return name if table.lower() == case.model.table and name in case.model.parameters else None


def parameter_values(points: Sequence[Point], key: str) -> list[float]:
    """What the followed parameter comes to at each point, in the case's own units."""
    numbers = []
    for point in points:
        case = point.case()
        name = parameter_of(key, case)
        if name is None:
            raise InputError(
                f"follow varies a parameter, such as {case.model.table}.NAME, and {key} is none."
            )
        if name not in case.model.constants:
            wanted = case.predicted_names
            case = case.resolved(predicted_values(case.model, case.domain, case.search, wanted))
        if name not in case.model.constants:
            raise InputError(f"follow needs a constant, and {point} varies in place or time.")
        numbers.append(case.model.constants[name])
    return numbers


def chained_points(points: Sequence[Point], key: str, out: Path) -> list[Point]:
    """Each point on the way up and on the way down, in the order in which they run.

    A folder's checksum covers all the runs before it, since they give its start.
    """
    for point in points:
        if point.refusal:
            raise InputError(f"follow cannot pass {point}: {point.refusal}")
    numbers = parameter_values(points, key)
    if len(numbers) < 2 or any(low >= high for low, high in pairwise(numbers)):
        listed = ", ".join(f"{number:g}" for number in numbers)
        raise InputError(f"follow needs two or more rising values, and {key} has {listed}.")

    folders = PointFolders(out, stability=False)
    chain: list[Point] = []
    checksum = ""
    for leg, of_leg in zip(LEGS, (points, points[::-1])):
        for point in of_leg:
            history = checksum + folders.checksum(point.case())
            checksum = hashlib.sha256(history.encode()).hexdigest()[:12]
            point = replace(point, leg=leg)
            chain.append(
                replace(
                    point,
                    folder=folders.folder(checksum, point.labels),
                    previous=chain[-1].folder if chain else None,
                    first=chain[0].folder if chain else None,
                )
            )
    return chain


def in_table_order(chain: Sequence[Point]) -> list[Point]:
    """The way up and then the way down, each with rising values."""
    turn = len(chain) // 2
    return [*chain[:turn], *reversed(chain[turn:])]
