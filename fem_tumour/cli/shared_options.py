"""Command-line options that several commands share."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fem_tumour.case import Case


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="the case file (TOML)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override one key, as in parameters.xi=20",
    )


def overrides_from(options: argparse.Namespace) -> dict[str, Any]:
    from fem_tumour.case.overrides import setting_value, split_setting

    return {key: setting_value(value) for key, value in map(split_setting, options.set)}


def case_from(options: argparse.Namespace) -> "Case":
    from fem_tumour.case import load_case

    return load_case(options.case, overrides_from(options))
