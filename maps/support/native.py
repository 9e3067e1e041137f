"""The interface between Python and the C kernels. Types and shapes are checked here, since C cannot."""

from __future__ import annotations

import ctypes
import functools
import importlib.resources
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

_Mirror = TypeVar("_Mirror", bound=type[ctypes.Structure])


class _Reference:
    from_param = ctypes.byref


_LETTERS = {"p": ctypes.c_void_p, "s": _Reference, "i": ctypes.c_int32, "d": ctypes.c_double, "": None}
_MEMBERS: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int32}
_first_byte: Callable[[Any], Any] = ctypes.c_char.from_buffer


@functools.cache
def _library(package: str, brief: bool) -> ctypes.CDLL:
    path = importlib.resources.files(package) / "_kernels.so"
    try:
        return (ctypes.PyDLL if brief else ctypes.CDLL)(str(path))
    except OSError as error:
        raise ImportError(f"piloc's C kernels are not built ({error}); install piloc with pip") from error


def kernel(
    package: str, name: str, takes: str, returns: str = "", *, brief: bool = False
) -> Callable[..., Any]:
    """A C function. Each letter of its signature is a `p`ointer, a `s`tructure, an `i`nt32 or a `d`ouble.

    Other threads run during a call, unless it is `brief`: a few microseconds, less than handing the GIL over.
    """
    function = getattr(_library(package, brief), name)
    function.argtypes = [_LETTERS[letter] for letter in takes.replace(" ", "")]
    function.restype = _LETTERS[returns]
    return function  # type: ignore[no-any-return]


def mirrored(cls: _Mirror) -> _Mirror:
    """Lays a structure out by its annotations: each float is a double, and each int an int32."""
    members = inspect.get_annotations(cls, eval_str=True).items()
    cls._fields_ = [(name, _MEMBERS.get(kind) or kind) for name, kind in members]
    return cls


def address(array: NDArray[Any], dtype: DTypeLike, *shape: int) -> int:
    """Where a packed array of this type and shape starts. The caller keeps the array alive."""
    if array.dtype != dtype or array.shape != shape or not array.flags.c_contiguous:
        layout = "packed" if array.flags.c_contiguous else "strided"
        raise ValueError(
            f"expected packed {np.dtype(dtype)} {shape}, not {layout} {array.dtype} {array.shape}"
        )
    return start_of(array)


def start_of(array: NDArray[Any]) -> int:
    """`address` without the checks, for an array that the caller has just made."""
    try:
        return ctypes.addressof(_first_byte(array))  # a third of the time of the usual way
    except (TypeError, ValueError):  # It is read-only, or empty.
        return array.ctypes.data


def resident(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros whose pages are allocated now. `np.zeros` would let memory creep up as they come into use."""
    return np.full(shape, 0, dtype)
