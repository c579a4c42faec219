"""`fem-tumour run`: simulate a case into a folder."""

from __future__ import annotations

import argparse
import logging
from typing import TYPE_CHECKING

from fem_tumour.cli.early_signals import interruptible
from fem_tumour.cli.shared_options import add_case, add_folder, add_quiet, case_from
from fem_tumour.cli.terminal import print_if_possible

if TYPE_CHECKING:
    from fem_tumour.results.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_folder(parser, holds="the result", resumes_from="the folder's checkpoint, if it has one")
    parser.add_argument(
        "--check-resolution",
        action="store_true",
        help="then run again on a finer mesh with a tighter tolerance, and say what has converged",
    )
    add_quiet(parser)


@interruptible()
def execute(options: argparse.Namespace) -> None:
    from fem_tumour.simulation import run

    case = case_from(options)
    if options.check_resolution:
        from fem_tumour.studies.finer_case import refined_settings

        # A case that cannot be refined is refused now, and not after the first run.
        refined_settings(case)

    result = run(
        case, options.out, overwrite=options.overwrite, resume=options.resume, quiet=options.quiet
    )
    if not options.quiet:
        _print_outcome(result, options.out)
    if options.check_resolution:
        _check_resolution(result, resume=options.resume, quiet=options.quiet)


def _print_outcome(result: Result, out: str) -> None:
    """The result is in its folder, so a run has not failed if nobody reads this."""
    species = result.summary["species"].values()
    lowest = min(entry["lowest"] for entry in species)
    balance = max(entry["balance"] for entry in species)
    print_if_possible(
        f"Finished in {result.summary['steps']} steps: "
        f"lowest value {lowest:.3g}, mass balanced to {balance:.1e}."
    )
    print_if_possible(f"Open {out}/fields.pvd in ParaView, or run `fem-tumour report {out}`.")


def _check_resolution(result: Result, *, resume: bool, quiet: bool) -> None:
    from fem_tumour.studies.resolution import check_resolution

    check = check_resolution(result, resume=resume, quiet=quiet)
    if not quiet:
        print_if_possible(f"\n{check}")
    elif not check.converged:
        logging.getLogger("fem_tumour").warning(check.headline)
