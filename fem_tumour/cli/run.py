"""`fem-tumour run`."""

import argparse
import logging
import os
import sys

from fem_tumour.cli.early_signals import interruptible
from fem_tumour.cli.shared_options import add_case, case_from
from fem_tumour.parallel import launched_as


def arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the result")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help="go on from the folder's checkpoint, if it has one"
    )
    existing.add_argument("--overwrite", action="store_true", help="replace the folder's result")
    parser.add_argument(
        "--check-resolution",
        action="store_true",
        help="then run again on a finer mesh with a tighter tolerance, and say what has converged",
    )
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


@interruptible()
def execute(options: argparse.Namespace) -> None:
    from fem_tumour.simulation import run

    case = case_from(options)
    if options.check_resolution:
        from fem_tumour.studies.finer_case import refined_settings

        refined_settings(case)
    result = run(
        case, options.out, overwrite=options.overwrite, resume=options.resume, quiet=options.quiet
    )
    if not options.quiet:
        species = result.summary["species"].values()
        lowest, balance = (
            min(entry["lowest"] for entry in species),
            max(entry["balance"] for entry in species),
        )
        _tell(
            f"Finished in {result.summary['steps']} steps: lowest value {lowest:.3g}, mass balanced to {balance:.1e}."
        )
        _tell(
            f"Open {options.out}/fields.pvd in ParaView, or run `fem-tumour report {options.out}`."
        )
    if options.check_resolution:
        from fem_tumour.studies.resolution import check_resolution

        check = check_resolution(result, resume=options.resume, quiet=options.quiet)
        if not options.quiet:
            _tell(f"\n{check}")
        elif not check.converged:
            logging.getLogger("fem_tumour").warning(check.headline)


def _tell(text: str) -> None:
    """The result is in its folder, so a run has not failed if nobody reads this."""
    try:
        if launched_as()[1] == 0:
            print(text, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
