"""Command-line options that several commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fem_tumour.case import Case


def add_case(parser: argparse.ArgumentParser) -> None:
    """Add the case file and `--set`."""
    parser.add_argument("case", metavar="CASE", help="the case file (TOML)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override one key, as in parameters.xi=20",
    )


def add_folder(parser: argparse.ArgumentParser, *, holds: str, resumes_from: str) -> None:
    """Add `--out`, and the two things that may be done to a folder that is in use."""
    parser.add_argument("--out", required=True, metavar="DIR", help=f"the folder for {holds}")
    if_in_use = parser.add_mutually_exclusive_group()
    if_in_use.add_argument("--resume", action="store_true", help=f"go on from {resumes_from}")
    if_in_use.add_argument("--overwrite", action="store_true", help=f"replace {holds}")


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def overrides_from(options: argparse.Namespace) -> dict[str, object]:
    """The value of each `--set`, by its dotted key."""
    from fem_tumour.case.overrides import setting_value, split_setting

    return {key: setting_value(text) for key, text in map(split_setting, options.set)}


def case_from(options: argparse.Namespace) -> Case:
    """The case file, with `--set` applied."""
    from fem_tumour.case import load_case

    return load_case(options.case, overrides_from(options))
