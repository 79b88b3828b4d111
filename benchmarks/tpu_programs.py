"""What the TPU compiler says of a network's programs, without hardware."""

import collections
import math
import re
import time
from importlib import metadata
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.pod_time import SLICES
from hsicd_jax import console
from hsicd_jax.benchmarks.workload import Workload, workload
from hsicd_jax.compiling.program import remembered
from hsicd_jax.errors import InputError
from hsicd_jax.patches.tiling import Mosaic
from hsicd_jax.scene import Tiles
from hsicd_jax.training.devices import Devices
from hsicd_jax.training.stage import Stage
from hsicd_jax.training.step import compiled_steps, first_state

_COLLECTIVE = re.compile(
    r"= (.*?) (all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter)(-start)?\("
)
_ARRAY = re.compile(r"[a-z]+(\d*)\[([\d,]*)\]")
_CLOCK_HERTZ = 1.5e9  # A v5e's 197 TFLOP/s are four 128 x 128 multiply-add units at this rate.


class Call(NamedTuple):
    """One call of a compiled program."""

    megabytes: float
    """On each chip."""
    compute_seconds: float
    collectives: dict[str, list[int]]
    compile_seconds: float
    """Of this machine's CPU."""


Calls = tuple[int, Call]
"""How often a run makes that call."""


class Network(NamedTuple):
    stages: dict[int, list[Calls]]
    """By the number of chips that share each step."""
    scorer: Calls
    """On one chip."""


def compile_network(method: str, slices: list[int]) -> Network:
    """Each program is kept in the cache, since a wide network takes many minutes."""
    work = workload(method, "paper")
    # TRAMNet validates once an epoch, but that branch's cycles would be counted for every step.
    work.variables.pop("validation", None)

    def kept(stage: Stage | None, chips: int) -> Calls:
        name = stage.name if stage else f"the scorer of {method}"

        def compute() -> tuple[Any, ...]:
            console.say(f"Compiling {name} for {chips} chip(s)")
            devices = tpu_devices(chips)
            count, call = step_calls(work, stage, devices) if stage else scorer_calls(work, devices)
            return count, *call

        count, *call = remembered((method, name, chips, metadata.version("libtpu")), compute)
        return count, Call(*call)

    stages = work.recipe.stages(work.batches)
    return Network({chips: [kept(s, chips) for s in stages] for chips in slices}, kept(None, 1))


def tpu_devices(chips: int) -> Devices:
    from jax.experimental import topologies

    name = "v5e:{}x{}".format(*(max(side, 2) for side in SLICES[chips]))
    try:
        return Devices(tuple(topologies.get_topology_desc(name, "tpu").devices[:chips]))
    except RuntimeError as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"libtpu does not start, as when another process has it: {cause}"
        ) from error


def step_calls(work: Workload, stage: Stage, devices: Devices) -> Calls:
    arguments = devices.abstract((first_state(stage, work.variables, (0,)), work.batches))
    return stage.steps, _compiled(compiled_steps(stage, devices).jitted, arguments)


def scorer_calls(work: Workload, devices: Devices) -> Calls:
    *shape, bands = work.scene.t1.shape
    mosaic = Mosaic(work.recipe.tiling(), *shape)
    count = -(-len(mosaic) // mosaic.tiling.batch)
    valid: Any = jax.ShapeDtypeStruct((-(-len(mosaic) // count), *mosaic.tile_shape), bool)
    date: Any = jax.ShapeDtypeStruct((*valid.shape, bands), np.float32)
    arguments = work.recipe.finish(work.variables, work.scene), Tiles(date, date, valid)
    return count, _compiled(devices.jit(work.recipe.score), devices.abstract(arguments))


def _compiled(jitted: Any, arguments: tuple[Any, ...]) -> Call:
    started = time.process_time()
    program = jitted.lower(*arguments).compile()
    seconds, memory = time.process_time() - started, program.memory_analysis()
    hlo = program.as_text()
    cycles = sum(map(int, re.findall(r'"estimated_cycles":"(\d+)"', hlo)))
    size = memory.argument_size_in_bytes + memory.temp_size_in_bytes
    return Call(size / 1e6, cycles / _CLOCK_HERTZ, collectives(hlo), seconds)


def collectives(hlo: str) -> dict[str, list[int]]:
    """The bytes of each collective in a compiled program, by kind."""
    found = collections.defaultdict(list)
    for result, kind, asynchronous in _COLLECTIVE.findall(hlo):
        sizes = [
            int(bits or 8) // 8 * math.prod(map(int, filter(None, shape.split(","))))
            for bits, shape in _ARRAY.findall(result)
        ]
        # An asynchronous operation's result lists its operand too.
        found[kind].append(max(sizes) if asynchronous and kind != "all-reduce" else sum(sizes))
    return dict(found)
