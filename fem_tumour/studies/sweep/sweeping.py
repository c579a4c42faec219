"""A case over a grid of values."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from fem_tumour.case import Case
from fem_tumour.case.overrides import overridden
from fem_tumour.case.text import read_toml
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import InputError, Interrupted, located
from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.model.values import whole_number
from fem_tumour.parallel import launched_as, on_root, world
from fem_tumour.results.folder_lock import Claim
from fem_tumour.simulation.signals import Signals
from fem_tumour.studies.sweep.grid import POINTS, Point, Source, checked_values, grid_points
from fem_tumour.studies.sweep.on_cores import Cores, available_cores
from fem_tumour.studies.sweep.on_ranks import Ranks
from fem_tumour.studies.sweep.point import Outcome, measures_of, rehearse, work_out
from fem_tumour.studies.sweep.table import Sweep, check_folder

_log = logging.getLogger("fem_tumour")


def sweep(
    case: Case | str | os.PathLike[str],
    vary: Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    stability: bool = False,
    jobs: int | None = None,
    quiet: bool = False,
) -> Sweep:
    """Run a case, or a case file, at every combination of the values, as in `{"parameters.xi": [10, 15, 20]}`.

    Points that `out` holds already are not run again, and one that fails is listed in `failures`. With `stability`
    the points are analysed and not simulated. `jobs` points run at once: by default one for each core, or one for
    each rank under `mpirun`, where the call is collective.
    """
    values = checked_values(vary, overrides or {}, stability)
    comm = _ranks(stability)
    if comm and jobs is not None:
        raise InputError(
            "jobs does nothing under mpirun, where each rank runs one point at a time. Remove it."
        )
    cores = available_cores() if jobs is None else whole_number(jobs, "jobs", 1)

    def once[T](action: Callable[[], T]) -> T:
        return on_root(comm, action) if comm else action()

    folder = once(lambda: Path(os.path.expanduser(out)).absolute())
    points = once(lambda: _points(case, overrides or {}, values, stability, folder))
    with Signals() as signals, ExitStack() as held:
        missing = once(lambda: _missing(points, folder, held, quiet))
        crew = Ranks(comm, folder, signals) if comm else Cores(cores, signals)
        with closing(crew):
            outcomes = _work(crew, missing, quiet)
        result = once(lambda: _tabulated(points, outcomes, values, folder))
    if signals.arrived and result.failures:
        done = len(points) - len(result.failures)
        raise Interrupted(
            f"interrupted with {done} of {len(points)} points finished. The same call goes on from here."
        )
    return result


def _ranks(stability: bool) -> Any:
    """The communicator, if there are several ranks. The theory alone needs no MPI."""
    if stability and launched_as()[0] == 1 and "mpi4py.MPI" not in sys.modules:
        return None
    return world() if world().size > 1 else None


def _points(
    case: Any, overrides: Mapping[str, Any], values: dict[str, list], stability: bool, out: Path
) -> list[Point]:
    """A value that is bad input costs its own points only. Where no point is left, the sweep is refused."""
    with ExitStack() as context:
        if isinstance(case, Case):
            tables, folder = case_tables(case, defaults=False), Path.cwd()
        elif isinstance(case, str | os.PathLike):
            context.enter_context(located(case))
            file = Path(os.path.expanduser(case)).absolute()
            tables, folder = read_toml(file), file.parent
        else:
            raise InputError(
                f"a sweep needs a Case or a case file, and this is a {type(case).__name__}."
            )
        points = grid_points(Source(overridden(tables, overrides), folder), values, stability, out)
        if all(point.refusal for point in points):
            raise InputError(points[0].refusal)
    return points


def _missing(points: list[Point], folder: Path, held: ExitStack, quiet: bool) -> list[Point]:
    held.callback(Claim(folder).release)
    check_folder(folder)
    valid = [point for point in points if point.folder]
    missing = [point for point in valid if measures_of(point) is None]
    for refusal, count in Counter(point.refusal for point in points if point.refusal).items():
        _log.warning(f"{count} of {len(points)} points cannot run: {refusal}")
    if others := len({*(folder / POINTS).glob("*-*")} - {point.folder for point in valid}):
        _log.warning(
            f"{folder} holds points of another case or other values ({others}). The table leaves them out."
        )
    if not quiet:
        _say(
            f"{len(points)} points: {len(valid) - len(missing)} finished already, {len(missing)} to run."
        )
    return missing


def _work(crew: Cores | Ranks, points: Sequence[Point], quiet: bool) -> dict[Path | None, Outcome]:
    def report(index: int, outcome: Outcome) -> None:
        if not quiet:
            _say(
                f"[{index + 1}/{len(points)}] {points[index]}: {outcome.status}. {outcome.message}".strip()
            )

    counts = Counter(point.structure for point in points if not point.stability)
    shared = {point.structure: point for point in reversed(points) if counts[point.structure] > 1}
    if crew.size > 1:
        crew.each(rehearse, list(shared.values()), lambda *_: None)
    return {
        points[index].folder: outcome
        for index, outcome in crew.each(work_out, points, report).items()
    }


def _say(text: str) -> None:
    with suppress(OSError):
        print(f"{text}\n", end="", file=sys.stderr, flush=True)


def _tabulated(
    points: list[Point], outcomes: dict[Path | None, Outcome], values: dict[str, list], out: Path
) -> Sweep:
    rows = []
    for point in points:
        measures = measures_of(point)
        outcome = Outcome("refused", point.refusal) if point.refusal else outcomes.get(point.folder)
        if measures or outcome is None or outcome.status == "finished":
            outcome = Outcome("finished" if measures else "missing")
        place = f"{POINTS}/{point.folder.name}" if point.folder and point.folder.is_dir() else None
        rows.append({**point.settings, **vars(outcome), "folder": place, **(measures or {})})
    if all(row["status"] == "refused" for row in rows):
        raise InputError(rows[0]["message"])
    first = next(point for point in points if point.folder)
    result = Sweep(
        out, values, rows, first.stability, _units(first.source.case(first.settings), values)
    )
    result.write()
    return result


def _units(case: Case, values: Mapping[str, list]) -> dict[str, str]:
    """Those of the columns, in a physical case."""
    units = case.model.units
    if units is None or any(key.lower().startswith("units") for key in values):
        return {}
    dimensions = {
        f"{name}_{end}": name for name in "TEA" for end in ("min", "max", "amplitude", "eq")
    }
    for prefix in ("", "predicted_", "onset_"):
        dimensions |= {
            f"{prefix}wavelength": "length",
            f"{prefix}period": "time",
            f"{prefix}growth": "1/time",
        }
    dimensions |= {"t": "time", "foci_spacing": "length", "tumour_burden": "T"}
    for name, dimension in DIMENSIONS.items():
        if not any(isinstance(value, str) for value in values.get(f"physical.{name}", [""])):
            dimensions[f"physical.{name}"] = dimension
        if name == (case.search.parameter or "chi"):
            dimensions["onset"] = dimension
    return {column: units.label(dimension) for column, dimension in dimensions.items()}
