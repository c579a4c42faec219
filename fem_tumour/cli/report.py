"""`fem-tumour report`: write a page of pictures for a run or a fit."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="the folder of a run, finished or not, or of a finished fit"
    )
    parser.add_argument(
        "--out", metavar="FILE.html", help="the page to write, in place of DIR/report.html"
    )


def execute(options: argparse.Namespace) -> None:
    from fem_tumour.results.fit_result import holds_fit, load_fit
    from fem_tumour.results.result import load_result

    if holds_fit(options.folder):
        fit = load_fit(options.folder)

        from fem_tumour.reports.fit_page import fit_report

        print(fit_report(fit, options.out))
        return

    # A wrong folder is refused before the slow import of the plotting libraries.
    result = load_result(options.folder)

    from fem_tumour.reports.run_page import REPORT, report

    page = Path(options.folder, REPORT) if options.out is None else options.out
    print(report(result, page))
