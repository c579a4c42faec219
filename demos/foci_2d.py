"""Grow immune foci on a square, measure them, and draw the picture of the README."""

import argparse
from pathlib import Path

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse grid, and stop early")
parser.add_argument("--out", type=Path, default="results/foci_2d", metavar="DIR")
options = parser.parse_args()

overrides = {"domain.cells": [32, 32], "time.end": 7} if options.small else {}
case = ft.load_case(Path(__file__).with_suffix(".toml"), overrides)
result = ft.run(case, options.out, overwrite=True)

pattern = ft.measure_pattern(result)
print(f"{pattern['foci_count']} foci; {pattern['hot_share']:.0%} of the tumour is infiltrated.")
ft.plot(result, options.out / "foci.webp")
