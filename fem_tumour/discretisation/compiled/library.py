"""Compiles the solvers' loops, and loads them."""

import ctypes
import platform
import subprocess
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import cffi

from fem_tumour.cache import built, compiler
from fem_tumour.errors import RunError

_HERE = Path(__file__).parent
_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-shared", "-w"]
_FFI = cffi.FFI()
data = _FFI.from_buffer
"""A contiguous array, as an argument of a `function`."""


def plain_function(library: ctypes.CDLL, name: str, arguments: str, returns: str = "void") -> Any:
    """A function of the library. cffi passes arrays faster than ctypes does."""
    address = ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
    return _FFI.cast(f"{returns}(*)({arguments})", address)


def function(
    library: ctypes.CDLL,
    name: str,
    context: ctypes.Structure,
    arguments: str,
    returns: str = "void",
) -> Callable[..., Any]:
    """A function of the library, with `context` as its first argument."""
    call = plain_function(library, name, f"void*, {arguments}", returns)
    return partial(call, _FFI.cast("void*", ctypes.addressof(context)))


@cache
def _cpu_features() -> str:
    """What this CPU can run, or nothing where that is not known."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return ""


def solver_library(species: int, comm: Any) -> ctypes.CDLL:
    """Collective. The loops that know nothing of a model but its number of species."""
    loops = (
        "../../stepping/implicit/block_ilu.c",
        "../../stepping/step_control/scarcity.h",
        "../../stepping/step_control/error_floors.c",
    )
    return _compiled("solver", lambda: f"#define SPECIES {species}", loops, species, comm)


def _read(names: Sequence[str]) -> list[str]:
    return [(_HERE / name).read_text(encoding="utf-8") for name in names]


def _compiled(
    name: str, header: Callable[[], str], loops: Sequence[str], key: object, comm: Any
) -> ctypes.CDLL:
    """`key` stands for the header, which is printed only if the cache lacks this code."""
    prelude, *sources = _read(["../../native/prelude.h", *loops])
    flags = [*_FLAGS, *["-march=native"] * bool(_cpu_features())]
    flags += ["-mprefer-vector-width=512"] * ("avx512f" in _cpu_features())

    def build(folder: Path) -> None:
        (folder / f"{name}.c").write_text(
            "\n".join([prelude, header(), *sources]), encoding="utf-8"
        )
        command = [*compiler(), *flags, f"{name}.c", "-o", f"{name}.so", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            complaint = done.stderr.strip()[-600:]
            raise RunError(f"the kernel did not compile with `{' '.join(command)}`: {complaint}")

    identity = repr([key, flags, platform.machine(), _cpu_features(), prelude, sources])
    return ctypes.CDLL(str(built(comm, identity, build) / f"{name}.so"))
