"""`fem-tumour sweep`."""

import argparse
from typing import Any

from fem_tumour.cli.shared_options import add_case, overrides_from
from fem_tumour.errors import InputError, RunError
from fem_tumour.parallel import launched_as


def arguments(parser: argparse.ArgumentParser) -> None:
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
        "--jobs", metavar="N", help="how many points run at once (default: one for each core)"
    )
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.studies.sweep.grid import value_text
    from fem_tumour.studies.sweep.sweeping import sweep
    from fem_tumour.studies.sweep.table import PLOT, TABLE

    result = sweep(
        options.case,
        _varied(options.vary),
        options.out,
        overrides=overrides_from(options),
        stability=options.stability,
        jobs=options.jobs,
        quiet=options.quiet,
    )
    if failures := result.failures:
        first = ", ".join(f"{key} = {value_text(failures[0][key])}" for key in result.values)
        raise RunError(
            f"{len(failures)} of {len(result.rows)} points did not finish; {options.out}/{TABLE} lists them with the "
            f"rest. At {first}: {failures[0]['message']}"
        )
    if not options.quiet and launched_as()[1] == 0:
        print(
            f"Finished {len(result.rows)} points. See {options.out}/{TABLE} and {options.out}/{PLOT}."
        )


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    from fem_tumour.case.overrides import setting_values, split_setting

    varied = {}
    for key, text in (split_setting(text, "--vary") for text in texts):
        if key in varied:
            raise InputError(f"--vary {key} is given twice. List all its values in one.")
        is_range = text.count(":") == 2 and "," not in text
        varied[key] = (
            _even_steps(text, f"--vary {key}")
            if is_range
            else setting_values(text, f"--vary {key}")
        )
    return varied


def _even_steps(text: str, place: str) -> list[float]:
    from fem_tumour.model.values import plain_number, whole_number
    from fem_tumour.studies.sweep.grid import check_point_count

    *ends, last = text.split(":")
    start, stop = (plain_number(end, place) for end in ends)
    count = whole_number(last, f"{place}: in FROM:TO:COUNT, the count", 2)
    check_point_count(count)
    # Fourteen digits make 0.30000000000000004 the 0.3 that a later call may name.
    steps = [
        float(f"{(start * (count - 1 - k) + stop * k) / (count - 1):.14g}") for k in range(count)
    ]
    return (
        [int(step) for step in steps]
        if all(step.is_integer() and abs(step) < 1e15 for step in steps)
        else steps
    )
