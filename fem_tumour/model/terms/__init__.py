"""The kinds of term and of boundary condition, one to a file.

The equation of a species c is

    dc/dt = -div(the sum of its terms' fluxes) + the sum of its terms' sources.

A kind of term says how it is read and written, what its flux or source is, how fast it can change
a cell, and what it adds to the mode matrix. The UFL form, the C kernels and the linear theory only
loop over terms. To add one, subclass `Term` in a new file, and list it in `TERMS`.

Numbers such as (3.5) are those of the equations in the paper by Liu, Yu, Su, Wang, Du and Liu.
"""

from fem_tumour.model.terms.boundary_condition import Condition
from fem_tumour.model.terms.diffusion import Diffusion
from fem_tumour.model.terms.dirichlet import Dirichlet
from fem_tumour.model.terms.reaction import Reaction
from fem_tumour.model.terms.robin import Robin
from fem_tumour.model.terms.taxis import Taxis
from fem_tumour.model.terms.term import Term
from fem_tumour.model.terms.velocity import Velocity

TERMS: list[type[Term]] = [Diffusion, Taxis, Velocity, Reaction]
BOUNDARY_CONDITIONS: list[type[Condition]] = [Dirichlet, Robin]
