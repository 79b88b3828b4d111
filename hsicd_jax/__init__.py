"""Fast hyperspectral change detection in JAX.

    result = hsicd_jax.detect("before.tif", "after.tif")
    result.save("runs/mine")

The names in `__all__` are the public API. JAX is imported when one of them is first used.
"""

from typing import TYPE_CHECKING, Any

from hsicd_jax.errors import InputError
from hsicd_jax.version import __version__ as __version__

if TYPE_CHECKING:
    from hsicd_jax.run.api import Detector, Result, detect, load

__all__ = ["Detector", "InputError", "Result", "detect", "load"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hsicd_jax.run import api

    return getattr(api, name)
