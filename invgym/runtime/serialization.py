"""Results as JSON and raw bytes, from which they come back just as they were. Nothing in them can run.

A result is made of None, numbers, strings, arrays, lists, dicts, tuples and invgym's named tuples.
"""

import ast
import json
import sys
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from invgym.runtime.types import Array

_ALIGNMENT = 64
_LENGTH_BYTES = 8


def pack(result: Any) -> list[Array]:
    """Return blocks of bytes to store one after another. A result of another kind raises `TypeError`."""
    blocks: list[Array] = []
    text = json.dumps(_describe(result, blocks)).encode()
    return [*blocks, np.frombuffer(text + len(text).to_bytes(_LENGTH_BYTES, "little"), np.uint8)]


def unpack(data: Array) -> Any:
    """Rebuild the result in these bytes. Its arrays share their memory."""
    length = int.from_bytes(data[-_LENGTH_BYTES:].tobytes(), "little")
    return _rebuild(json.loads(data[-_LENGTH_BYTES - length : -_LENGTH_BYTES].tobytes()), data)


def _describe(value: Any, blocks: list[Array]) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is np.ndarray:
        return ["array", *_describe_array(value, blocks)]
    if isinstance(value, np.generic):
        return ["scalar", _describe(np.asarray(value), blocks)]
    if kind in (dict, list, tuple):
        entries = value.items() if kind is dict else value
        return [kind.__name__, [_describe(each, blocks) for each in entries]]
    if _is_named_tuple(kind):
        return ["named", kind.__module__, kind.__name__, [_describe(each, blocks) for each in value]]
    raise TypeError(f"a {kind.__name__} cannot be packed")


def _rebuild(description: Any, data: Array) -> Any:
    match description:
        case ["array", dtype, shape, strides, offset, writeable]:
            array: Array = np.ndarray(shape, _rebuild_dtype(dtype), data, offset, strides)
            array.flags.writeable = writeable
            return array
        case ["scalar", inner]:
            return _rebuild(inner, data)[()]
        case [name, entries]:
            return {"dict": dict, "list": list, "tuple": tuple}[name](_rebuild(e, data) for e in entries)
        case ["named", module, name, entries]:
            if not _is_named_tuple(kind := getattr(sys.modules[module], name)):
                raise TypeError(f"{module}.{name} cannot be unpacked")
            return kind(*(_rebuild(each, data) for each in entries))
    return description


def _is_named_tuple(kind: Any) -> bool:
    return issubclass(kind, tuple) and hasattr(kind, "_fields") and kind.__module__.startswith("invgym.")


def _describe_array(array: Array, blocks: list[Array]) -> list[Any]:
    """The strides are kept, since they decide the order of later sums, and the type that a kernel sees."""
    dtype, start = _describe_dtype(array.dtype), sum(map(len, blocks))
    if not array.size:
        return [dtype, array.shape, None, 0, array.flags.writeable]
    low, high = byte_bounds(array)
    first = array.ctypes.data - low
    if array.flags.c_contiguous:
        block = array.reshape(-1).view(np.uint8)
    else:
        block = np.zeros(high - low, np.uint8)
        np.ndarray(array.shape, array.dtype, block, first, array.strides)[...] = array
    blocks += [block, np.zeros(-len(block) % _ALIGNMENT, np.uint8)]
    return [dtype, array.shape, array.strides, start + first, array.flags.writeable]


def _describe_dtype(dtype: np.dtype[Any]) -> str:
    """NumPy prints a record's type as a literal, with its offsets and its alignment."""
    if dtype.hasobject:
        raise TypeError("an array of objects cannot be packed")
    return str(dtype) if dtype.names else repr(dtype.str)


def _rebuild_dtype(description: str) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(ast.literal_eval(description))
    if dtype.hasobject:
        raise TypeError("an array of objects cannot be unpacked")
    return dtype
