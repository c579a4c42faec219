"""One point of a sweep: working it out on one process, and reading its measures from its folder."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError, RunError
from fem_tumour.model.spelling import spell
from fem_tumour.parallel import alone
from fem_tumour.results.diagnostics_table import read_rows
from fem_tumour.results.files import read_json, write_json
from fem_tumour.results.result import FORMAT, SUMMARY, TABLE
from fem_tumour.studies.sweep.grid import Point

DOCUMENT = "stability.json"
_DOCUMENT_FORMAT = 1

type Measures = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    status: str
    """`finished`; `refused` for bad input; `failed`; or `missing` after an interruption."""
    message: str = ""


type Action = Callable[[Point], Outcome]
type Report = Callable[[int, Outcome], None]
"""Is told of each outcome as it comes, with the index of its point."""


def work_out(point: Point) -> Outcome:
    """Fill the point's folder. A run that was cut short goes on from its checkpoint."""
    assert point.folder
    try:
        with _without_warnings():
            case = point.source.case(point.settings)
            if point.stability:
                from fem_tumour.prediction.document import stability_document

                document = stability_document(case)
                point.folder.mkdir(parents=True, exist_ok=True)
                write_json(point.folder / DOCUMENT, {"format": _DOCUMENT_FORMAT, **document})
            else:
                from fem_tumour.simulation import run

                run(case, point.folder, resume=True, quiet=True, comm=alone())
    except InputError as error:
        return Outcome("refused", str(error))
    except (RunError, OSError) as error:
        return Outcome("failed", str(error))
    except Exception as error:
        return Outcome("failed", f"{type(error).__name__}: {error}")
    return Outcome("finished")


def rehearse(point: Point) -> Outcome:
    """Run the point for an instant, so that its code is in the cache before several processes want it at once."""
    from fem_tumour.simulation import run

    # Whatever goes wrong here goes wrong again in the real run, and is reported then.
    with suppress(Exception), _without_warnings():
        case = point.source.case(point.settings)
        run(replace(case, end=case.end * 1e-9, save_every=case.end), quiet=True, comm=alone())
    return Outcome("missing")


@contextmanager
def _without_warnings() -> Iterator[None]:
    """A run still lists them in its summary, from where they reach the table."""
    log, handler = logging.getLogger("fem_tumour"), logging.NullHandler()
    propagated, log.propagate = log.propagate, False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.propagate = propagated
        log.removeHandler(handler)


def measures_of(point: Point) -> Measures | None:
    """The point's row of the table, or None unless its folder holds a finished result."""
    if point.folder is None:
        return None
    try:
        if point.stability:
            return _predicted(read_json(point.folder / DOCUMENT, _DOCUMENT_FORMAT), point)
        return _simulated(point.folder, point)
    except (OSError, InputError):
        return None


def _simulated(folder: Path, point: Point) -> Measures | None:
    summary = read_json(folder / SUMMARY, FORMAT)
    if summary["status"] != "finished" or not (rows := read_rows(folder / TABLE)):
        return None
    of_the_step = {
        "dt",
        "residual",
        *(f"{name}_{key}" for name in summary["species"] for key in ("residual", "probe")),
    }
    prediction = summary["prediction"] or {}
    return {
        **_worked_out_values(summary["parameters"], point),
        **{key: value for key, value in rows[-1].items() if key not in of_the_step},
        **{f"predicted_{key}": prediction.get(key) for key in ("growth", "wavelength", "period")},
        **{"steps": summary["steps"], "seconds": round(sum(summary["seconds"].values()), 3)},
        "message": " ".join(summary["warnings"]),
    }


def _predicted(document: Mapping[str, Any], point: Point) -> Measures:
    def in_case_units(part: Mapping[str, Any] | None) -> dict[str, Any]:
        return {**(part or {}), **(part or {}).get("physical", {})}

    states = document["equilibria"]
    stable = [state for state in states if state["stable_without_space"]]
    row = _worked_out_values(in_case_units(document)["parameters"], point)
    row |= {"states": len(states), "stable_states": len(stable)}
    if document["chosen"] is None and len(stable) != 1:
        reason = "Several states are stable" if stable else "No state is stable"
        return row | {
            "message": f"{reason} without space."
            + " Pick one with stability.equilibrium." * bool(states)
        }
    state = in_case_units(stable[0] if document["chosen"] is None else states[document["chosen"]])
    dominant, onset = in_case_units(state["dominant"]), in_case_units(state["onset"])
    return row | {
        **{"kind": state["kind"], "stable_without_space": state["stable_without_space"]},
        **{f"{name}_eq": value for name, value in state["state"].items()},
        **{
            "growth": state["growth"],
            "wavelength": dominant["wavelength"],
            "period": dominant["period"],
        },
        **{
            "onset": onset.get("value"),
            **{f"onset_{key}": onset.get(key) for key in ("kind", "wavelength", "period")},
        },
        "message": " ".join(document["notes"]),
    }


def _worked_out_values(parameters: Mapping[str, float], point: Point) -> Measures:
    """What a varied parameter came to where it was given as text, such as "1.2*xi_c" or "0.2 / day"."""
    named = {
        key: spell(key.partition(".")[2])
        for key, value in point.settings.items()
        if isinstance(value, str)
    }
    return {
        f"value of {key}": parameters[name] for key, name in named.items() if name in parameters
    }
