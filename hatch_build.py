"""Builds the optional CPU kernels into the wheel. Without a compiler the wheel goes without."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # They are built in the checkout, so that Python finds them when it is started there too.
        builder = runpy.run_path(str(Path(self.root, "hsicd_jax/native/build.py")))
        try:
            libraries = builder["build"]()
        except OSError as error:
            self.app.display_warning(f"The CPU kernels were not built, so XLA's are used: {error}")
            return
        if version != "editable":
            build_data["artifacts"] += [f"hsicd_jax/native/{path.name}" for path in libraries]
            build_data |= {"pure_python": False, "infer_tag": True}
