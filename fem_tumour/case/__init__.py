"""A case: everything that defines a run, and the TOML file that holds it.

A file becomes tables (text.py), overrides change them (overrides.py), and the tables become a
checked `Case` (reading.py, definition.py). writing.py goes the other way.
"""

from fem_tumour.case.definition import Case
from fem_tumour.case.reading import load_case

__all__ = ["Case", "load_case"]
