"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: it would cost more than the simulation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS))


def fused(function: Function) -> Function:
    """A helper that may fuse multiplications with additions. Its last bits then depend on the processor, so
    it is for expected costs, never for what an episode does."""
    options = {**_OPTIONS, "fastmath": {"contract"}}
    return cast(Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **options))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk wherever numba finds a writable folder."""
    # numba would notice a change to the kernel's own file only, not to the helpers that it inlines.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:
        return cast(Function, numba.njit(function, **_OPTIONS))


def entry_point(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """The kernel's machine code for arguments of just these types, which skips the dispatch on each call."""
    signature = tuple(numba.typeof(argument) for argument in arguments)
    return cast(Callable[..., Any], cast(Any, function).compile(signature))


def _prefetch(typing_context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number, address = ir.IntType(32), builder.bitcast(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, number(1), number(3), number(1)])  # for writing, into every cache
        return context.get_dummy_value()

    return numba.void(record), generate


prefetch: Callable[[Any], None] = intrinsic(_prefetch)
"""In a kernel: have the processor start to load a record that will soon be needed."""


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted((Path(__file__).parent / "simulators").rglob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if b"@helper" in source)).hexdigest()[:8]
