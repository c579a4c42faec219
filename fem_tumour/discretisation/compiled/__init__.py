"""The scheme as C: formulas printed from the model, inside hand-written loops over facets or a stencil."""
