"""The user's PETSc options, kept apart from those of any other run in the process."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from fem_tumour.errors import InputError

_numbers = itertools.count()


class Options:
    def __init__(self, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        self.prefix, self.given, self.values = (
            f"fem_tumour_{next(_numbers)}_",
            given,
            dict[str, Any](),
        )
        self._database = PETSc.Options(self.prefix)
        self.add({**defaults, **given})

    def add(self, options: Mapping[str, Any]) -> None:
        self.values |= options
        for name, value in options.items():
            self._database[name] = str(value).lower() if isinstance(value, bool) else value

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A failure of PETSc in here is the fault of the user's options, if there are any."""
        try:
            yield
        except PETSc.Error as error:
            if not self.given:
                raise
            lines = [
                line.partition("] ")[2]
                for line in str(error).splitlines()[1:]
                if "() at " not in line
            ]
            raise InputError(
                f"solver.petsc: PETSc refuses these options: {'. '.join(lines).rstrip('.')}."
            ) from None

    def refuse_unused(self, comm: Any) -> None:
        """Collective. Call it after a step, by when PETSc has read all that it will."""
        used = comm.allreduce(
            [name for name in self.given if PETSc.Options().used(self.prefix + name)]
        )
        for name in self.given:
            if name not in used:
                raise InputError(
                    f"solver.petsc.{name} does nothing: no part of the chosen solver reads it. "
                    "Check its spelling against PETSc's manual, or remove it."
                )

    def close(self) -> None:
        for name in self.values:
            del self._database[name]
