"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from invgym.runtime.errors import InputError
from invgym.runtime.numba_internals import cached, common_type, data_pointer, machine_code, speed_options

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_KERNEL_OPTIONS = {**_OPTIONS, **speed_options(called_from_python=True)}
_HELPER_OPTIONS = {**_OPTIONS, **speed_options(called_from_python=False), "forceinline": True}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from|import) (invgym[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
BLOCK = 128
"""Kernels pass several times over a block of this many copies, which fits in the processor's cache."""


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(function, **_HELPER_OPTIONS))


def fused(function: Function) -> Function:
    """Compile a helper that may fuse multiplications with additions. Its last bits then depend on the
    processor, so it is for expected costs, never for what an episode does."""
    return cast(Function, numba.njit(function, fastmath={"contract"}, **_HELPER_OPTIONS))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk wherever numba finds a writable folder."""
    # numba notices a change to the kernel's own file only, not to the helpers and constants that it imports.
    version = _source_digest(Path(function.__code__.co_filename))
    return cast(Function, cached(function, version, **_KERNEL_OPTIONS))


def require_compiler() -> None:
    """Kernels read the fields of NumPy records as attributes, which works in compiled code only."""
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, and invgym's simulators run only when compiled; unset it")


def entry_point(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """Return the kernel's machine code for these arguments' types, which skips the dispatch on each call."""
    return machine_code(function, tuple(numba.typeof(argument) for argument in arguments))


@cache
def _source_digest(path: Path) -> str:
    """Hash this file and every file of invgym that it imports, directly or not."""
    files = [path]
    for file in files:
        files += [imported for imported in _read_module(file)[1] if imported not in files]
    return hashlib.sha256(b"".join(_read_module(file)[0] for file in files)).hexdigest()[:8]


@cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """Return the source, and the files that it imports at the top level. A kernel can use no other import."""
    source, modules = path.read_bytes(), []
    for module, names in _IMPORT.findall(source.decode()):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    stems = [_ROOT.joinpath(*module.split(".")) for module in dict.fromkeys(modules)]
    files = (file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    return source, [file for file in files if file.is_file()]


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.gep(data_pointer(context, builder, array, arguments[0]), [arguments[1]])
        number, address = ir.IntType(32), builder.bitcast(entry, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, number(0), number(3), number(1)])  # for reading, into every cache

    return numba.void(array, numba.int64), generate


prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
"""In a kernel, this has the processor start to load ``array[index]``. An index out of range does no harm."""


def _select(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = common_type(typing_context, if_true, if_false)
    return kind(numba.boolean, kind, kind), generate


select: Callable[[bool, Any, Any], Any] = intrinsic(_select)
"""In a kernel, this is ``if_true if condition else if_false``, with no branch to predict."""


def _short_loop(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return numba.void(), generate


short_loop: Callable[[], None] = intrinsic(_short_loop)
"""In a loop of few iterations, this empty piece of assembly keeps the compiler from unrolling or vectorising
the loop, which would cost more to set up than it saves."""


def _new_list(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():  # in a loop, the stack would otherwise grow at each turn
            return builder.alloca(ir.IntType(64), size=BLOCK + 1)

    return numba.types.CPointer(numba.uint64)(), generate


new_list: Callable[[], Any] = intrinsic(_new_list)
"""In a kernel, this reserves room on the stack for ``BLOCK + 1`` indices, until the function returns."""
