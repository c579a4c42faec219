"""A private, quiet and repeatable gmsh model."""

import ctypes
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_tumour.errors import InputError

SIMPLEX_TYPES = {0: 15, 1: 1, 2: 2, 3: 4}

# gmsh keeps one global state.
_LOCK = threading.RLock()
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.RandomSeed": 1,
    "Mesh.ElementOrder": 1,
}


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[Any]:
    """The gmsh module with an empty model. A session that the caller has open is left as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"gmsh does not load ({error}). Run `pip install gmsh`, and install the system libraries that it needs: "
            "on Debian or Ubuntu, `apt install libglu1-mesa libxcursor1 libxft2 libxinerama1`."
        ) from None
    with _LOCK:
        borrowed = gmsh.isInitialized()
        if not borrowed:
            with _keeping_signals():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
        settings = _OPTIONS | dict(options)
        before, current = (
            {name: gmsh.option.getNumber(name) for name in settings},
            gmsh.model.getCurrent(),
        )
        try:
            for name, value in settings.items():
                gmsh.option.setNumber(name, value)
            gmsh.model.add("fem_tumour")
            yield gmsh
        except Exception as error:
            # gmsh raises the bare class.
            if type(error) is not Exception:
                raise
            raise InputError(
                f"gmsh could not mesh this domain ({error}). Try a smaller mesh size."
            ) from None
        finally:
            if borrowed:
                gmsh.model.remove()
                gmsh.model.setCurrent(current)
                for name, value in before.items():
                    gmsh.option.setNumber(name, value)
            else:
                with _keeping_signals():
                    gmsh.finalize()


@contextmanager
def _keeping_signals() -> Iterator[None]:
    """gmsh's start makes a closed pipe, SIGTERM and SIGHUP fatal. The signal module serves the main thread only."""
    if not hasattr(signal, "SIGPIPE"):
        yield
        return
    get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
        ("PyOS_getsig", ctypes.pythonapi)
    )
    set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
        ("PyOS_setsig", ctypes.pythonapi)
    )
    handlers = {
        number: get_handler(number) for number in (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            set_handler(number, handler)


def simplices_of(gmsh: Any, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The (points, 3) coordinates in use, and the model's simplices of one dimension."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    _, nodes = gmsh.model.mesh.getElementsByType(SIMPLEX_TYPES[dimension])
    used, cells = np.unique(nodes, return_inverse=True)
    order = np.argsort(tags)
    return coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]], cells.reshape(
        -1, dimension + 1
    )
