"""The failures that a user is told about, and the wording that their messages share."""

import difflib
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_NAMES_LISTED = 30
_LONGEST_MESSAGE = 900


class InputError(ValueError):
    """Bad input, found before any work. The command line exits with status 2.

    The message names the file or the key, the value, and a remedy. Under MPI, a collective call
    raises it on every rank.

    Example:
        >>> import fem_tumour as ft
        >>> try:
        ...     ft.Case(ft.TumourImmune(), ft.Interval(10, 16), end=-1)
        ... except ft.InputError as error:
        ...     print(error)
        time.end = -1 must be positive.
    """


class RunError(RuntimeError):
    """A run that began and could not finish. The command line exits with status 1.

    The frames that the run saved stay in its output folder. Under MPI, a failure of the solver is
    collective: every rank raises it.

    Example:
        >>> import fem_tumour as ft
        >>> try:
        ...     result = ft.simulate(ft.TumourImmune(), ft.Interval(10, 16), end=0.1, quiet=True)
        ... except ft.RunError as error:
        ...     print(f"The run failed: {error}")
        ... else:
        ...     print(result.summary["status"])
        finished
    """


class Interrupted(KeyboardInterrupt):
    """A run that SIGINT or SIGTERM stopped on all ranks, after it saved a checkpoint.

    The command line exits with status 1.
    """


def describe(error: BaseException) -> str:
    """Any failure, as one message."""
    # PETSc wraps whatever is raised in one of its callbacks.
    if type(error).__module__.startswith("petsc4py") and error.__cause__:
        return describe(error.__cause__)

    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "out of memory. Use a coarser mesh, or more ranks on more machines."
    if isinstance(error, InputError | RunError | OSError | KeyboardInterrupt):
        return str(error) or "interrupted."

    # Anything else is a fault in the program.
    if os.environ.get("FEM_TUMOUR_DEBUG"):
        return "".join(traceback.format_exception(error)).rstrip()
    return f"{type(error).__name__}: {error} (FEM_TUMOUR_DEBUG=1 shows where)"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    if not names:
        return "There is none to choose from."

    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]}?"
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}."


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def abridged() -> Iterator[None]:
    """Cut the middle out of an InputError that quotes a huge value. Its key and remedy stay."""
    try:
        yield
    except InputError as error:
        message = str(error)
        if len(message) <= _LONGEST_MESSAGE:
            raise
        kept = _LONGEST_MESSAGE // 3
        raise InputError(f"{message[:kept]} ... {message[-kept:]}") from None
