"""The user's PETSc options, kept apart from those of any other run in the process."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.errors import InputError
from fem_tumour.stepping.settings import PetscValue

_run_numbers = itertools.count()


class Options:
    """Entries of PETSc's database, under a prefix of their own.

    Attributes:
        given: Those of `solver.petsc`.
        values: All that are set, the defaults included.
    """

    def __init__(self, defaults: Mapping[str, PetscValue], given: Mapping[str, PetscValue]) -> None:
        self.prefix = f"fem_tumour_{next(_run_numbers)}_"
        self.given = given
        self.values: dict[str, PetscValue] = {}
        self._database = PETSc.Options(self.prefix)
        self.add({**defaults, **given})

    def add(self, options: Mapping[str, PetscValue]) -> None:
        self.values |= options
        for name, value in options.items():
            self._database[name] = str(value).lower() if isinstance(value, bool) else value

    def integer(self, name: str) -> int:
        """As PETSc reads it. Its words, such as "unlimited", stand for negative numbers."""
        try:
            return self._database.getInt(name)
        except KeyError:
            raise InputError(f"solver.petsc.{name} is empty. Give it a whole number.") from None

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A failure of PETSc in here is the fault of the user's options, if there are any."""
        try:
            yield
        except PETSc.Error as error:
            if not self.given:
                raise
            # The first line is the error's code, and those with "() at" are the stack.
            lines = [line for line in str(error).splitlines()[1:] if "() at " not in line]
            reason = ". ".join(line.partition("] ")[2] for line in lines).rstrip(".")
            raise InputError(f"solver.petsc: PETSc refuses these options: {reason}.") from None

    def refuse_unused(self, comm: MPI.Comm) -> None:
        """Collective. Call it after a step, by when PETSc has read all that it will."""
        used_here = [name for name in self.given if PETSc.Options().used(self.prefix + name)]
        used = comm.allreduce(used_here)
        for name in self.given:
            if name not in used:
                raise InputError(
                    f"solver.petsc.{name} does nothing: no part of the chosen solver reads it. "
                    "Check its spelling against PETSc's manual, or remove it."
                )

    def close(self) -> None:
        for name in self.values:
            del self._database[name]
