"""`fem-tumour sweep`: run a case, or its linear theory, over a grid of values."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fem_tumour.cli.shared_options import add_case, add_quiet, overrides_from
from fem_tumour.cli.terminal import is_rank_zero
from fem_tumour.errors import InputError, RunError

if TYPE_CHECKING:
    from fem_tumour.studies.sweep.table import Sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help="a key with its values, or with FROM:TO:COUNT even steps; several keys make a grid",
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder; points that it holds are not rerun"
    )
    parser.add_argument(
        "--stability", action="store_true", help="sweep the linear theory, and simulate nothing"
    )
    parser.add_argument(
        "--follow",
        action="store_true",
        help="start each run from the last one's end, up the values of a parameter and down again",
    )
    parser.add_argument(
        "--jobs", metavar="N", help="how many points run at once (default: one for each core)"
    )
    add_quiet(parser)


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.studies.sweep.diagrams import BIFURCATION, PHASES
    from fem_tumour.studies.sweep.grid import value_text
    from fem_tumour.studies.sweep.sweeping import sweep
    from fem_tumour.studies.sweep.table import PLOT, TABLE

    result = sweep(
        options.case,
        _values_by_key(options.vary),
        options.out,
        overrides=overrides_from(options),
        stability=options.stability,
        follow=options.follow,
        jobs=options.jobs,
        quiet=options.quiet,
    )

    table = f"{options.out}/{TABLE}"
    if failures := result.failures:
        first = failures[0]
        point = ", ".join(f"{key} = {value_text(first[key])}" for key in result.values)
        raise RunError(
            f"{len(failures)} of {len(result.rows)} points did not finish; "
            f"{table} lists them with the rest. At {point}: {first['message']}"
        )
    if not options.quiet and is_rank_zero():
        print(f"Finished {len(result.rows)} points. See {table} and {options.out}/{PLOT}.")
        for name, kind in ((BIFURCATION, "bifurcation"), (PHASES, "phase")):
            if (result.folder / name).exists():
                print(f"The {kind} diagram is {options.out}/{name}.")
        if options.follow:
            print(_findings(result))


def _findings(followed: Sweep) -> str:
    """Where the two legs differ, and how many runs cannot be taken at their word."""
    key = list(followed.values)[-1]
    rows = followed.rows
    differing = [str(row[key]) for row in rows[: len(rows) // 2] if row["hysteresis"]]
    sentences = ["No hysteresis was found."]
    if differing:
        sentences = [f"There is hysteresis at {key} = {', '.join(differing)}."]
    if count := sum(not row["settled"] for row in rows):
        sentences.append(f"Not settled: {count} of the runs. Raise time.end, or save more frames.")
    if count := sum(row["resolution"] != "resolved" for row in rows):
        sentences.append(f"Not resolved: {count} of the runs. The column message says why.")
    return "\n".join(sentences)


def _values_by_key(settings: list[str]) -> dict[str, Sequence[object]]:
    """Read each `--vary`: KEY=A,B,C or KEY=FROM:TO:COUNT."""
    from fem_tumour.case.overrides import setting_values, split_setting

    values: dict[str, Sequence[object]] = {}
    for setting in settings:
        key, text = split_setting(setting, "--vary")
        place = f"--vary {key}"
        if key in values:
            raise InputError(f"{place} is given twice. List all its values in one.")

        is_range = text.count(":") == 2 and "," not in text
        values[key] = _even_steps(text, place) if is_range else setting_values(text, place)
    return values


def _even_steps(text: str, place: str) -> Sequence[float]:
    """The values of FROM:TO:COUNT, as integers if all are whole."""
    from fem_tumour.model.plain_entries import plain_number, whole_number
    from fem_tumour.studies.sweep.grid import check_point_count

    first_text, last_text, count_text = text.split(":")
    first = plain_number(first_text, place)
    last = plain_number(last_text, place)
    count = whole_number(count_text, f"{place}: in FROM:TO:COUNT, the count", 2)
    check_point_count(count)

    gaps = count - 1
    unrounded = [(first * (gaps - k) + last * k) / gaps for k in range(count)]
    # Fourteen digits make 0.30000000000000004 the 0.3 that a later call may name.
    values = [float(f"{value:.14g}") for value in unrounded]
    if all(value.is_integer() and abs(value) < 1e15 for value in values):
        return [int(value) for value in values]
    return values
