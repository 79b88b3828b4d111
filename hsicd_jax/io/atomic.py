"""The writers of `writing.atomic`, under their shorter path."""

from hsicd_jax.io.writing.atomic import (
    atomic_path,
    require_writable,
    to_json,
    write_json,
    write_text,
)

__all__ = ["atomic_path", "require_writable", "to_json", "write_json", "write_text"]
