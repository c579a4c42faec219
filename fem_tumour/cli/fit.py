"""`fem-tumour fit`: estimate a case's parameters from measurements."""

import argparse

from fem_tumour.cli.early_signals import interruptible
from fem_tumour.cli.shared_options import add_case, add_folder, add_quiet, case_from
from fem_tumour.cli.terminal import print_if_possible


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_folder(
        parser,
        holds="fit.json, the report and best/",
        resumes_from="the runs that the folder has recorded",
    )
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="how many runs at once; by default one for each core, if the runs are long enough",
    )
    add_quiet(parser)


@interruptible()
def execute(options: argparse.Namespace) -> None:
    from fem_tumour.studies.fit import fit

    found = fit(
        case_from(options),
        options.out,
        overwrite=options.overwrite,
        resume=options.resume,
        jobs=options.jobs,
        quiet=options.quiet,
    )
    if not options.quiet:
        print_if_possible(f"{found}\nOpen {options.out}/report.html.")
