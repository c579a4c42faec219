"""A private, quiet and repeatable gmsh model, and the simplices that it gives."""

import ctypes
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.msh_writing import SIMPLEX_TYPES

# gmsh keeps one global state.
_LOCK = threading.RLock()
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.RandomSeed": 1,
    "Mesh.ElementOrder": 1,
}


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[ModuleType]:
    """The gmsh module with an empty model. A session that the caller has open is left as it was."""
    gmsh = _import_gmsh()
    options = _OPTIONS | dict(options)
    with _LOCK:
        is_callers_session = gmsh.isInitialized()
        if not is_callers_session:
            with _keeping_signal_handlers():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
        callers_options = {name: gmsh.option.getNumber(name) for name in options}
        callers_model = gmsh.model.getCurrent()

        try:
            _set_options(gmsh, options)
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
            if is_callers_session:
                gmsh.model.remove()
                gmsh.model.setCurrent(callers_model)
                _set_options(gmsh, callers_options)
            else:
                with _keeping_signal_handlers():
                    gmsh.finalize()


def simplices_of(gmsh: ModuleType, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The (points, 3) coordinates in use, and the model's simplices of one dimension."""
    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    _, corner_tags = gmsh.model.mesh.getElementsByType(SIMPLEX_TYPES[dimension])
    used_tags, cells = np.unique(corner_tags, return_inverse=True)

    # gmsh lists its nodes in no particular order of their tags.
    order = np.argsort(node_tags)
    used_nodes = order[np.searchsorted(node_tags[order], used_tags)]
    return coordinates.reshape(-1, 3)[used_nodes], cells.reshape(-1, dimension + 1)


def _import_gmsh() -> ModuleType:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"gmsh does not load ({error}). Run `pip install gmsh`, and install the system "
            "libraries that it needs: on Debian or Ubuntu, "
            "`apt install libglu1-mesa libxcursor1 libxft2 libxinerama1`. "
            "For Linux on ARM, PyPI has no gmsh: use conda-forge's python-gmsh."
        ) from None
    return gmsh


def _set_options(gmsh: ModuleType, options: Mapping[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


@contextmanager
def _keeping_signal_handlers() -> Iterator[None]:
    """gmsh's start makes a closed pipe, SIGTERM and SIGHUP fatal. This undoes that.

    It calls Python's C API, since the signal module serves the main thread only.
    """
    if not hasattr(signal, "SIGPIPE"):
        yield
        return
    getter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)
    setter = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    get_handler = getter(("PyOS_getsig", ctypes.pythonapi))
    set_handler = setter(("PyOS_setsig", ctypes.pythonapi))

    signals = (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP)
    handlers = {number: get_handler(number) for number in signals}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            set_handler(number, handler)
