"""A sweep from start to end: list the points, run those that are missing, and write the table."""

from __future__ import annotations

import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fem_tumour.case import Case
from fem_tumour.case.overrides import overridden
from fem_tumour.case.text import read_toml
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import InputError, Interrupted, located
from fem_tumour.model.plain_entries import whole_number
from fem_tumour.parallel import launched_as, on_root, world
from fem_tumour.parallel.sudden_exit import sharing_chores
from fem_tumour.results.folder_lock import FolderLock
from fem_tumour.simulation.signals import Signals
from fem_tumour.studies.sweep.diagrams import draw_diagrams
from fem_tumour.studies.sweep.following import LEGS, chained_points, check_following, in_table_order
from fem_tumour.studies.sweep.grid import LEG, BaseCase, Point, checked_values, grid_points
from fem_tumour.studies.sweep.on_cores import WorkerPool, available_cores
from fem_tumour.studies.sweep.on_ranks import RankPool
from fem_tumour.studies.sweep.point_folders import POINTS, stored_folders
from fem_tumour.studies.sweep.point_measures import column_units, measures_of
from fem_tumour.studies.sweep.point_runs import Outcome, compile_point, run_point
from fem_tumour.studies.sweep.settling import with_hysteresis
from fem_tumour.studies.sweep.table import Sweep, check_folder

if TYPE_CHECKING:
    from mpi4py import MPI

_log = logging.getLogger("fem_tumour")


def sweep(
    case: Case | str | os.PathLike[str],
    vary: Mapping[str, Collection[object]],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    stability: bool = False,
    follow: bool = False,
    jobs: int | None = None,
    quiet: bool = False,
) -> Sweep:
    """Run a case at every combination of some values, and write one table and one plot.

    Points that `out` holds already are not run again. A point that fails raises no error: it is
    listed in the result's `failures`. Under MPI the call is collective, and each rank runs one
    point at a time.

    Args:
        case: A case, or a case file.
        vary: The values of each dotted key, as in `{"parameters.xi": [10, 15, 20]}`.
        out: The folder for `sweep.csv`, `sweep.png` and the result of each point.
        overrides: Changes for all points, by dotted key.
        stability: Analyse each point by linear theory, and simulate none.
        follow: Start each run from the last one's end, up the rising values of one parameter and
            down again, and draw a bifurcation diagram. The table's first axis is then `leg`. Not
            for use under MPI.
        jobs: How many points run at once. By default one for each core. Not for use under MPI.
        quiet: Print no progress.

    Returns:
        The table, with a row for each point.

    Raises:
        InputError: The values or options are wrong, no point is a valid case, or `out` is in use.
        KeyboardInterrupt: SIGINT or SIGTERM stopped the sweep. The same call goes on from there.

    Example:
        >>> import fem_tumour as ft
        >>> case = ft.Case(ft.TumourImmune(), ft.Interval(10))
        >>> vary = {"parameters.xi": [10, 15]}
        >>> table = ft.sweep(case, vary, "theory", stability=True, jobs=1, quiet=True)
        >>> table["growth"] > 0
        array([False,  True])
    """
    overrides = overrides or {}
    values = checked_values(vary, overrides, stability)
    comm = _communicator(stability)
    if follow:
        check_following(values, stability, jobs, under_mpi=comm is not None)
    if comm and jobs is not None:
        raise InputError(
            "jobs does nothing under mpirun, where each rank runs one point at a time. Remove it."
        )
    workers = available_cores() if jobs is None else whole_number(jobs, "jobs", 1)

    def once[T](action: Callable[[], T]) -> T:
        """On one rank, for all."""
        return on_root(comm, action) if comm else action()

    folder = once(lambda: _absolute(out))
    points = once(lambda: _points(case, overrides, values, stability, folder))
    if follow:
        points = chained_points(points, next(iter(values)), folder)

    with Signals() as signals, ExitStack() as locks:
        once(lambda: _lock(folder, locks))
        if comm:
            locks.enter_context(sharing_chores(comm))
        missing = once(lambda: _missing_points(points, folder, quiet))
        pool = RankPool(comm, folder, signals) if comm else WorkerPool(workers, signals)
        with closing(pool):
            if follow:
                outcomes = _run_in_turn(pool, missing, quiet)
            else:
                _compile_shared_code(pool, missing)
                outcomes = _run_points(pool, missing, quiet)
        result = once(lambda: _write_table(points, outcomes, values, folder))

    if signals.arrived and result.failures:
        finished = len(points) - len(result.failures)
        raise Interrupted(
            f"interrupted with {finished} of {len(points)} points finished. "
            "The same call goes on from here."
        )
    return result


def _communicator(stability: bool) -> MPI.Comm | None:
    """That of all ranks, if there are several. The theory alone needs no MPI."""
    launched_ranks, _ = launched_as()
    if stability and launched_ranks == 1 and "mpi4py.MPI" not in sys.modules:
        return None
    return world() if world().size > 1 else None


def _absolute(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path)).absolute()


def _points(
    case: Case | str | os.PathLike[str],
    overrides: Mapping[str, object],
    values: Mapping[str, list[object]],
    stability: bool,
    out: Path,
) -> list[Point]:
    """A bad value costs only its own points. Where no point is left, the sweep is refused."""

    def points_of(base: BaseCase) -> list[Point]:
        points = grid_points(base, values, stability, out)
        if all(point.refusal for point in points):
            raise InputError(points[0].refusal)
        return points

    if isinstance(case, Case):
        tables = overridden(case_tables(case, defaults=False), overrides)
        return points_of(BaseCase(tables, Path.cwd()))
    if isinstance(case, str | os.PathLike):
        with located(case):
            file = _absolute(case)
            tables = overridden(read_toml(file), overrides)
            return points_of(BaseCase(tables, file.parent))
    raise InputError(f"a sweep needs a Case or a case file, and this is a {type(case).__name__}.")


def _lock(folder: Path, locks: ExitStack) -> None:
    """Take the output folder until `locks` closes."""
    locks.callback(FolderLock(folder).release)
    check_folder(folder)


def _missing_points(points: Sequence[Point], folder: Path, quiet: bool) -> list[Point]:
    """The valid points that have no finished result yet. It warns of what will be left out."""
    valid = [point for point in points if point.folder]
    missing = [point for point in valid if measures_of(point) is None]

    refusals = Counter(point.refusal for point in points if point.refusal)
    for refusal, count in refusals.items():
        _log.warning(f"{count} of {len(points)} points cannot run: {refusal}")

    others = set(stored_folders(folder)) - {point.folder for point in valid}
    if others:
        _log.warning(
            f"{folder} holds points of another case or other values ({len(others)}). "
            "The table leaves them out."
        )

    if not quiet:
        finished = len(valid) - len(missing)
        _say(f"{len(points)} points: {finished} finished already, {len(missing)} to run.")
    return missing


def _compile_shared_code(pool: WorkerPool | RankPool, points: Sequence[Point]) -> None:
    """Compile once what several points need, so that the workers do not all compile it at once."""
    if pool.size == 1:
        return
    group_sizes = Counter(point.code_group for point in points if not point.stability)
    first_of_group = {
        point.code_group: point for point in reversed(points) if group_sizes[point.code_group] > 1
    }
    pool.map(compile_point, list(first_of_group.values()), lambda *_: None)


def _run_points(
    pool: WorkerPool | RankPool, points: Sequence[Point], quiet: bool
) -> dict[Path | None, Outcome]:
    """The outcomes, by the folders of their points."""
    outcomes = pool.map(run_point, points, partial(_show_progress, points, quiet))
    return {points[index].folder: outcome for index, outcome in outcomes.items()}


def _run_in_turn(
    pool: WorkerPool | RankPool, points: Sequence[Point], quiet: bool
) -> dict[Path | None, Outcome]:
    """As `_run_points`, but one after the other, and only until one does not finish."""
    outcomes: dict[Path | None, Outcome] = {}
    for index, point in enumerate(points):
        outcome = pool.map(run_point, [point], lambda *_: None).get(0)
        if outcome is None:
            break
        outcomes[point.folder] = outcome
        _show_progress(points, quiet, index, outcome)
        if outcome.status != "finished":
            cause = f"it comes after {point}, which did not finish: {outcome.message}"
            outcomes |= {later.folder: Outcome("missing", cause) for later in points[index + 1 :]}
            break
    return outcomes


def _show_progress(points: Sequence[Point], quiet: bool, index: int, outcome: Outcome) -> None:
    if not quiet:
        place = f"[{index + 1}/{len(points)}] {points[index]}"
        _say(f"{place}: {outcome.status}. {outcome.message}".strip())


def _say(text: str) -> None:
    # In one write, so that the lines of several ranks do not mix.
    with suppress(OSError):
        print(f"{text}\n", end="", file=sys.stderr, flush=True)


def _write_table(
    points: Sequence[Point],
    outcomes: Mapping[Path | None, Outcome],
    values: Mapping[str, list[object]],
    out: Path,
) -> Sweep:
    is_followed = bool(points[0].leg)
    if is_followed:
        points = in_table_order(points)
        values = {LEG: list(LEGS), **values}
    rows = [_row(point, outcomes.get(point.folder)) for point in points]
    if is_followed:
        rows = with_hysteresis(rows)
    if all(row["status"] == "refused" for row in rows):
        raise InputError(rows[0]["message"])

    first_valid = next(point for point in points if point.folder)
    units = column_units(first_valid.case(), values)
    table = Sweep(out, values, rows, first_valid.stability, units)
    table.write()
    draw_diagrams(table, points)
    return table


def _row(point: Point, outcome: Outcome | None) -> dict[str, object]:
    """`outcome` is None unless the point has just run. Only its folder shows that it finished."""
    measures = measures_of(point)
    if measures:
        outcome = Outcome("finished")
    elif point.refusal:
        outcome = Outcome("refused", point.refusal)
    elif outcome is None or outcome.status == "finished":
        outcome = Outcome("missing")

    folder = None
    if point.folder and point.folder.is_dir():
        folder = f"{POINTS}/{point.folder.name}"
    return {**point.coordinates, **asdict(outcome), "folder": folder, **(measures or {})}
