"""Keeps the scratch memory of a large CPU program from piling up."""

import ctypes
import platform
import time
from collections.abc import Callable
from typing import Any

import jax
from jax.stages import Compiled

_LARGE = 32 * 2**20
_SECONDS_TO_FREE = 0.02


def with_one_scratch(program: Compiled, devices: tuple[Any, ...]) -> Callable[..., Any]:
    """`program`, with the pages of one scratch block in memory however often it is called.

    XLA asks glibc for an aligned block in every call, and the hole of the last one is often a few
    bytes too small for that. A process that keeps its freed memory would grow by a block each time.
    So a trial allocation shows where the block will lie, and if it has moved the holes are emptied.
    """
    if devices[0].platform != "cpu" or platform.libc_ver()[0] != "glibc":
        return program
    size = getattr(program.memory_analysis(), "temp_size_in_bytes", 0)
    if size < _LARGE:
        return program
    libc, last = ctypes.CDLL(None), 0
    libc.malloc.restype = ctypes.c_void_p

    def next_place() -> int:
        place = libc.malloc(ctypes.c_size_t(size + 256)) or 0
        libc.free(ctypes.c_void_p(place))
        return place

    def call(*arguments: Any) -> Any:
        nonlocal last
        # XLA frees a block a moment after its results are ready.
        deadline = time.monotonic() + _SECONDS_TO_FREE
        while abs((place := next_place()) - last) > size // 4 and last:
            if time.monotonic() > deadline:
                libc.malloc_trim(0)
                break
            time.sleep(1e-4)
        last = place
        return jax.block_until_ready(program(*arguments))

    return call
