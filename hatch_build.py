"""Builds the optional CPU kernels into the wheel. Without a compiler the wheel goes without."""

import os
import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # In the checkout if it can be written, so that Python finds them when started there too.
        native = Path(self.root, "hsicd_jax/native")
        into = native if os.access(native, os.W_OK) else Path(tempfile.mkdtemp())
        try:
            libraries = runpy.run_path(str(native / "build.py"))["build"](into)
        except OSError as error:
            self.app.display_warning(f"The CPU kernels were not built, so XLA's are used: {error}")
            return
        if version != "editable":
            build_data["force_include"] |= {str(p): f"hsicd_jax/native/{p.name}" for p in libraries}
            build_data |= {"pure_python": False, "infer_tag": True}
