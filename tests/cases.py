"""Small case files that the tests of whole runs share.

Both are below the onset, so runs of them can be compared.
"""

import csv
import json

GRID = """
[parameters]
xi = 6
[domain]
shape = "rectangle"
size = [4, 3]
cells = [12, 9]
[initial]
u = "0.3 + 0.4*random()"
v = "0.5 + 0.2*cos(pi*x/4)"
w = "0.4*random()"
[time]
end = 2
save_every = 0.5
"""
BALL = GRID.replace(
    '"rectangle"\nsize = [4, 3]\ncells = [12, 9]', '"ball"\nradius = 2\nmesh_size = 0.9'
)


def saved(folder, text=GRID):
    """Write a case file into the folder, and return its path."""
    (folder / "input.toml").write_text(text)
    return folder / "input.toml"


def settings(*pairs):
    """The command's words for each KEY=VALUE."""
    return [word for pair in pairs for word in ("--set", pair)]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def rows_of(folder):
    """The rows of a run's diagnostics.csv, as text by column."""
    with open(folder / "diagnostics.csv", newline="") as file:
        return list(csv.DictReader(file))
