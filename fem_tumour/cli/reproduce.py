"""`fem-tumour reproduce`: repeat the paper's experiments, and say which values differ from it."""

import argparse
from pathlib import Path

from fem_tumour.cli.shared_options import add_quiet
from fem_tumour.cli.terminal import is_rank_zero


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder for the figures, table and report"
    )
    parser.add_argument(
        "--only",
        action="append",
        type=int,
        metavar="N",
        help="run only this experiment, 1 to 7; may be repeated",
    )
    add_quiet(parser)


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.paper import reproduce

    rows = reproduce(options.out, options.only, quiet=options.quiet)
    if options.quiet or not is_rank_zero():
        return

    from fem_tumour.paper.publication import REPORT, tally
    from fem_tumour.reports.page import written

    print(tally(rows))
    for row in rows:
        if not row["agrees"]:
            other = f"paper: {written(row['paper'])}"
            if row["setting"] == "equations":
                other = f"equations: {written(row['equations'])}"
            verdict = f"{row['verdict']} ({other}; ours: {written(row['measured'])})"
            print(f"  Experiment {row['experiment']}, {row['quantity']}: {verdict}")
    print(f"Open {Path(options.out, REPORT)}.")
