"""The finite-volume scheme in space: facet fluxes, their UFL forms, and the kernel compiled from the same symbols."""
