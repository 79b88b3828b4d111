import importlib.util
import platform

import pytest

from tests.tiny import finish, start

SCRIPT = """
import ctypes, threading
from hsicd_jax.cli import process

process.tune()
thread = threading.Thread(target=bytearray, args=(10_000,))
thread.start()
thread.join()
ctypes.CDLL(None).malloc_stats()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it concerns glibc alone")
@pytest.mark.skipif(
    any(map(importlib.util.find_spec, ("libtpu", "jax_plugins"))), reason="it concerns CPUs alone"
)
@pytest.mark.parametrize(
    ("flags", "heaps"),
    [("", 2), ("--preset fast --out paper", 2), ("--preset paper", 1), ("--preset=paper", 1)],
)
def test_threads_share_a_heap_only_for_the_paper_preset(flags, heaps):
    assert finish(start("-c", SCRIPT, *flags.split()))[1].count("Arena ") == heaps
