"""Fails if any module imports itself by way of others, in a function or for typing included.

import-linter's contracts compare a package's children, and so miss a circle through `__init__`.
"""

import graphlib
import sys

import grimp

sys.path.insert(0, ".")
graph = grimp.build_graph("hsicd_jax", "experiments", "benchmarks", cache_dir=None)
importers = {module: graph.find_modules_that_directly_import(module) for module in graph.modules}
try:
    graphlib.TopologicalSorter(importers).prepare()
except graphlib.CycleError as error:
    sys.exit(f"Import circle: {' -> '.join(error.args[1])}")
print(f"No import circles among {len(importers)} modules.")
