"""Compiles C code into the cache, and calls it through cffi.

A struct or a function that Python uses is declared once, in an *interface*: a header that both the
C compiler and cffi read. Python then fills a struct by the names of its fields.
"""

import ctypes
import platform
import runpy
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stdout
from functools import cache, partial
from io import StringIO
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from mpi4py import MPI

from fem_tumour.cache import built, compiler, cpu_features
from fem_tumour.errors import RunError

type CData = Any
"""A struct, a pointer or a function of cffi's. Its attributes come from the interface."""

_PRELUDE = Path(__file__).with_name("prelude.h")
_OPTIMISATION = ("-O3", "-fno-math-errno", "-fno-trapping-math")
_WARNINGS = ("-Wall", "-Wextra")
_C_TYPES = {"float64": "double", "int32": "int32_t", "int64": "int64_t", "uint8": "uint8_t"}


class Library:
    """One compiled library.

    Attributes:
        functions: Those that the interface declares, as attributes.
        doubles: Passes a contiguous float64 array to a function. It is quick, and checks nothing.
    """

    def __init__(
        self,
        name: str,
        comm: MPI.Comm,
        *,
        interface: Path,
        sources: Sequence[Path],
        constants: Mapping[str, int] | None = None,
        printed: Callable[[], str] = str,
        printed_from: object = None,
        gcc_flags: Sequence[str] = (),
    ) -> None:
        """Collective. Load the library, and compile it first if the cache lacks it.

        Args:
            name: That of its files in the cache.
            comm: The ranks that need it.
            interface: The header with the structs and functions for Python. It has no `#` lines.
            sources: The C files, which are joined in this order.
            constants: Macros, which the interface may use as the lengths of arrays.
            printed: Gives generated C, which goes before the sources. It is called only to compile.
            printed_from: All that the generated C depends on. Its `repr` is part of the key.
            gcc_flags: Further ones, which are dropped if the compiler refuses them.
        """
        macros = "".join(f"#define {macro} {value}\n" for macro, value in (constants or {}).items())
        declarations = macros + interface.read_text(encoding="utf-8")
        prelude, *bodies = (path.read_text(encoding="utf-8") for path in (_PRELUDE, *sources))

        def build(folder: Path) -> None:
            code = "\n".join([prelude, declarations, printed(), *bodies])
            _compile(folder, name, code, gcc_flags)
            _write_bindings(folder, declarations)

        machine = [platform.machine(), cpu_features(), _flags(), *gcc_flags, cffi.__version__]
        identity = repr([printed_from, machine, prelude, declarations, bodies])
        self._folder = built(comm, identity, build)
        self.ffi = runpy.run_path(str(self._folder / "bindings.py"))["ffi"]
        self.functions = self.ffi.dlopen(str(self._folder / f"{name}.so"))
        self.doubles = partial(self.ffi.from_buffer, self.ffi.typeof("double[]"))
        # A struct holds bare pointers, so what they point to stays alive with the library.
        self._kept: list[CData] = []

    @property
    def warnings(self) -> str:
        """What the compiler said."""
        return (self._folder / "warnings.txt").read_text(encoding="utf-8")

    def struct(self, kind: str, **fields: object) -> CData:
        """A pointer to a new struct. Fields that are not named are zero.

        Args:
            kind: The struct's name in the interface.
            fields: Its values. A pointer takes an array of the same type, or an address.
        """
        struct = self.ffi.new(f"{kind} *")
        types = {name: field.type for name, field in self.ffi.typeof(kind).fields}
        for name, value in fields.items():
            if types[name].kind in ("pointer", "function"):
                if isinstance(value, np.ndarray):
                    value = self.pointer(value)
                elif isinstance(value, int):
                    value = self.ffi.cast(types[name], value)
                self._kept.append(value)
            setattr(struct, name, value)
        return struct

    def pointer(self, array: np.ndarray) -> CData:
        """To a contiguous array. cffi refuses it wherever the interface declares another type."""
        return self.ffi.from_buffer(f"{_C_TYPES[array.dtype.name]}[]", array)


def petsc_address(function: str) -> int:
    """That of a C function, in the PETSc that petsc4py is linked to."""
    address = ctypes.cast(getattr(_petsc(), function), ctypes.c_void_p).value
    assert address is not None
    return address


@cache
def _petsc() -> ctypes.CDLL:
    from petsc4py import PETSc

    return ctypes.CDLL(PETSc.__file__)


def _flags() -> list[str]:
    flags = [*_OPTIMISATION, *_WARNINGS, "-fPIC", "-shared"]
    # Code for this very CPU is safe only if the cache can tell it from code for another.
    if cpu_features():
        flags.append("-march=native")
    if "avx512f" in cpu_features():
        flags.append("-mprefer-vector-width=512")
    return flags


def _flags_to_try(gcc_flags: Sequence[str]) -> list[list[str]]:
    """The best first. A compiler may lack -march=native, or be older than the CPU."""
    for_any_cpu = [flag for flag in _flags() if not flag.startswith("-m")]
    for_gcc = [[*_flags(), *gcc_flags]] if gcc_flags else []
    return [*for_gcc, _flags(), for_any_cpu, ["-O2", "-fPIC", "-shared"]]


def _compile(folder: Path, name: str, code: str, gcc_flags: Sequence[str]) -> None:
    (folder / f"{name}.c").write_text(code, encoding="utf-8")
    for flags in _flags_to_try(gcc_flags):
        command = [*compiler(), *flags, f"{name}.c", "-o", f"{name}.so", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode == 0:
            break
    if done.returncode:
        complaint = done.stderr.strip()[-600:]
        raise RunError(f"the kernel did not compile with `{' '.join(command)}`: {complaint}")
    (folder / "warnings.txt").write_text(done.stderr, encoding="utf-8")


def _write_bindings(folder: Path, declarations: str) -> None:
    """Parse the interface now, so that a later run starts without a C parser."""
    builder = cffi.FFI()
    builder.cdef(declarations)
    builder.set_source("bindings", None)
    # cffi prints the name of the file.
    with redirect_stdout(StringIO()):
        builder.emit_python_code(str(folder / "bindings.py"))
