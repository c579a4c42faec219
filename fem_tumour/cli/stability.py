"""`fem-tumour stability`: the linear theory of a case.

Will it form a pattern, at which wavelength, and how far is it from the onset?
"""

import argparse
import json
import os
from pathlib import Path

from fem_tumour.cli.shared_options import add_case, case_from
from fem_tumour.errors import located
from fem_tumour.parallel import launched_as

_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "SLURM_STEP_NUM_TASKS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the dispersion relation, as PNG, PDF or SVG"
    )


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.prediction.analysis import analyse
    from fem_tumour.prediction.document import document_of
    from fem_tumour.prediction.wording import verdict_text

    _leave_the_launcher()
    case = case_from(options)
    if options.plot:
        from fem_tumour.plotting.dispersion import plot_dispersion
        from fem_tumour.plotting.figures import checked_destination

        # A file that cannot be written is refused before any work.
        checked_destination(options.plot)

    with located(options.case):
        analysis = analyse(case)

    if options.plot:
        plot_dispersion(analysis, options.plot)
    if options.json:
        print(json.dumps(document_of(analysis), indent=1, allow_nan=False))
    else:
        print(verdict_text(analysis))


def _leave_the_launcher() -> None:
    """Make MPI start as one process.

    Under mpirun only rank 0 gets here. A mesh's modes start MPI, which must not wait for the other
    ranks.
    """
    rank_count, _ = launched_as()
    if rank_count > 1:
        for name in list(os.environ):
            if name.startswith(_LAUNCHER_PREFIXES):
                del os.environ[name]
