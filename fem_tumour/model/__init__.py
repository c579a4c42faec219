"""Models as symbols: species, their terms, and the parameters that the terms name.

Every term is a formula. These modules read formulas and reason about them, with no mesh:

- `parser` reads text into the tree of `expression`, which any `algebra` can evaluate.
- `values` and `units` read what a parameter can be, and convert it.
- `singularities` and `rounding` keep a formula finite where a species is absent.
- `intervals` and `slopes` bound a formula over whole ranges of its names.
- `switches`, `time_courses` and `fast_changes` find the jumps and brief doses of a treatment.
"""
