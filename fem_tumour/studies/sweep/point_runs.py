"""What one process does with one point of a sweep: simulate it, analyse it or compile its code."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from fem_tumour.case import Case
from fem_tumour.errors import InputError, RunError
from fem_tumour.parallel import alone
from fem_tumour.results.files import write_json
from fem_tumour.results.result import load_result
from fem_tumour.studies.sweep.grid import Point
from fem_tumour.studies.sweep.next_start import continued

DOCUMENT = "stability.json"
DOCUMENT_FORMAT = 1


@dataclass(frozen=True)
class Outcome:
    """How a point ended. It is `refused` for bad input, and `missing` after an interruption."""

    status: Literal["finished", "refused", "failed", "missing"]
    message: str = ""


def run_point(point: Point) -> Outcome:
    """Fill the point's folder. A run that was cut short goes on from its checkpoint."""
    assert point.folder
    try:
        with _without_warnings():
            if point.stability:
                _analyse(point.case(), point.folder)
            else:
                _simulate(_case_to_run(point), point.folder)
    except InputError as error:
        return Outcome("refused", str(error))
    except (RunError, OSError) as error:
        return Outcome("failed", str(error))
    except Exception as error:
        return Outcome("failed", f"{type(error).__name__}: {error}")
    return Outcome("finished")


def _case_to_run(point: Point) -> Case:
    if point.previous and point.first:
        return continued(point.case(), load_result(point.previous), load_result(point.first))
    return point.case()


def _analyse(case: Case, folder: Path) -> None:
    from fem_tumour.prediction.document import stability_document

    document = stability_document(case)
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / DOCUMENT, {"format": DOCUMENT_FORMAT, **document})


def _simulate(case: Case, folder: Path) -> None:
    from fem_tumour.simulation import run

    run(case, folder, resume=True, quiet=True, comm=alone())


def compile_point(point: Point) -> Outcome:
    """Run the point for an instant, so that its code is cached before several processes want it."""
    from fem_tumour.simulation import run

    # Whatever goes wrong here goes wrong again in the real run, and is reported then.
    with suppress(Exception), _without_warnings():
        case = point.case()
        instant = replace(case, end=case.end * 1e-9, save_every=case.end, save_at=None)
        run(instant, quiet=True, comm=alone())
    return Outcome("missing")


@contextmanager
def _without_warnings() -> Iterator[None]:
    """A run still lists them in its summary, from where they reach the table."""
    log = logging.getLogger("fem_tumour")
    did_propagate = log.propagate
    handler = logging.NullHandler()

    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.propagate = did_propagate
        log.removeHandler(handler)
