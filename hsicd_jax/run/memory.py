"""How the process gets its memory."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8  # From glibc's malloc.h.


def keep_freed_memory() -> None:
    """Makes glibc reuse large blocks, unless HSICD_MALLOC=system.

    XLA allocates a step's scratch space anew for each call. By default glibc gets so large a block
    from the kernel and hands it back, and every page of it faults again in the next step.
    """
    if platform.libc_ver()[0] == "glibc" and os.environ.get("HSICD_MALLOC") != "system":
        libc = ctypes.CDLL(None)
        for option, value in (_M_ARENA_MAX, 1), (_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, -1):
            libc.mallopt(option, value)
