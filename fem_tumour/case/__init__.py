"""A case: everything that defines a run, and the TOML file that holds it."""

from fem_tumour.case.definition import Case
from fem_tumour.case.reading import load_case

__all__ = ["Case", "load_case"]
