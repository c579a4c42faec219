"""`fem-tumour run`."""

import argparse

from fem_tumour.cli.options import add_case, case_from
from fem_tumour.parallel import launched_as


def arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the result")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on from the folder's checkpoint, if it has one")
    existing.add_argument("--overwrite", action="store_true", help="replace the folder's result")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.simulation import run

    result = run(
        case_from(options), options.out, overwrite=options.overwrite, resume=options.resume, quiet=options.quiet
    )
    if not options.quiet and launched_as()[1] == 0:
        species = result.summary["species"].values()
        lowest, balance = min(entry["lowest"] for entry in species), max(entry["balance"] for entry in species)
        print(
            f"Finished in {result.summary['steps']} steps: lowest value {lowest:.3g}, mass balanced to {balance:.1e}."
        )
        print(f"Open {options.out}/fields.pvd in ParaView, or run `fem-tumour report {options.out}`.")
