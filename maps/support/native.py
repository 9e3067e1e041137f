"""The interface between Python and the C kernels. Types and shapes are checked here, since C cannot."""

from __future__ import annotations

import ctypes
import functools
import importlib.resources
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int32, "d": ctypes.c_double, "": None}


@functools.cache
def _library(package: str) -> ctypes.CDLL:
    path = importlib.resources.files(package) / "_kernels.so"
    try:
        return ctypes.CDLL(str(path))  # CDLL releases the GIL for the length of each call
    except OSError as error:
        raise ImportError(f"piloc's C kernels are not built ({error}); install piloc with pip") from error


def kernel(package: str, name: str, takes: str, returns: str = "") -> Callable[..., Any]:
    """A C function. Each letter of its signature is a `p`ointer, an `i`nt32 or a `d`ouble."""
    function = getattr(_library(package), name)
    function.argtypes = [_TYPES[letter] for letter in takes.replace(" ", "")]
    function.restype = _TYPES[returns]
    return function  # type: ignore[no-any-return]


def address(array: NDArray[Any], dtype: DTypeLike, *shape: int) -> int:
    """Where a packed array of this type and shape starts. The caller keeps the array alive."""
    if array.dtype != dtype or array.shape != shape or not array.flags.c_contiguous:
        raise ValueError(f"expected packed {np.dtype(dtype)} {shape}, not {array.dtype} {array.shape}")
    return array.ctypes.data


def resident(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros whose pages are allocated now. `np.zeros` would let memory creep up as they come into use."""
    return np.full(shape, 0, dtype)
