"""`fem-tumour report`."""

import argparse
from pathlib import Path


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="the folder of a run: finished, interrupted or failed"
    )
    parser.add_argument(
        "--out", metavar="FILE.html", help="the page to write, in place of DIR/report.html"
    )


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.results.result import load_result

    result = load_result(options.folder)
    from fem_tumour.reports.run_page import REPORT, report

    print(report(result, Path(options.folder, REPORT) if options.out is None else options.out))
