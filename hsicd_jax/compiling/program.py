"""`jax.jit`, but compiled in the background, and neither traced nor compiled by a later run."""

import contextlib
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from hsicd_jax.compiling import keys, store

WAITED = "/hsicd/compile/wait"
"""The `jax.monitoring` event for time that a caller has waited for the compiler."""

_MOST_VERSIONS = 16
_background = ThreadPoolExecutor(3, "hsicd-compile")


class Program:
    """`jitted` as compiled for each shape of its arguments.

    `meaning` holds all that the function closes over. If `keys.describe` can put that into words,
    a stored program is found without tracing. Otherwise it is found by its trace.
    """

    def __init__(self, jitted: Any, meaning: object, devices: tuple[Any, ...]) -> None:
        self.jitted, self._meaning, self._devices = jitted, meaning, devices
        self._versions: dict[Hashable, Future[Compiled]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)(*arguments)

    def compiled(self, *arguments: Any) -> Compiled:
        """For many calls with arguments like these."""
        future, started = self.start(*arguments), time.time()
        if not future.done():
            wait([future])
            jax.monitoring.record_event_time_span(WAITED, started, time.time())
        return future.result()

    def result_types(self, *arguments: Any) -> Any:
        """Sets the compiler going, and does not wait for it."""
        future = self.start(*arguments)
        return future.result().out_info if future.done() else self.jitted.eval_shape(*arguments)

    def start(self, *arguments: Any) -> Future[Compiled]:
        """Sets the compiler going. The arguments may be `jax.ShapeDtypeStruct`s."""
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((kind.shape, kind.dtype) for kind in map(jax.typeof, leaves))
        signature = structure, types, jax.config.values["jax_default_matmul_precision"]
        future = self._versions.pop(signature, None)
        if future is None or (future.done() and future.exception()):
            future = self._find(arguments, repr(signature))
        self._versions[signature] = future  # The last in the order is the last used.
        for stale in list(self._versions)[:-_MOST_VERSIONS]:
            self._versions.pop(stale, None)
        return future

    def _find(self, arguments: tuple[Any, ...], signature: str) -> Future[Compiled]:
        # Hosts must compile a shared program together, which they would not if only some had it.
        shared = len({device.process_index for device in self._devices}) > 1
        if shared or not store.is_open():
            return _background.submit(self.jitted.lower(*arguments).compile)
        # Tracing stays on the caller's thread, whose JAX settings it depends on.
        name = keys.describe(self._meaning)
        lowered = None if name else self.jitted.lower(*arguments)
        if lowered:
            name = f"{jax.tree.structure(lowered.out_info)} {lowered.as_text()}"
        where = [keys.describe_device(device) for device in self._devices]
        key = f"{name} {signature} {where} {keys.surroundings()}"

        started = time.time()
        with contextlib.suppress(Exception):  # Absent, or refused by XLA in one of many ways.
            code, inputs, outputs = store.get(key)
            found: Future[Compiled] = Future()
            client, devices = self._devices[0].client, self._devices
            found.set_result(deserialize_and_load(code, inputs, outputs, client, devices))
            jax.monitoring.record_event_time_span(WAITED, started, time.time())
            return found
        return _background.submit(_compile, lowered or self.jitted.lower(*arguments), key)


def _compile(lowered: Lowered, key: str) -> Compiled:
    compiled = lowered.compile()
    with contextlib.suppress(Exception):  # A program with callbacks, say, cannot be stored.
        store.put(key, serialize(compiled))
    return compiled


def remembered(meaning: object, compute: Callable[[], Any]) -> Any:
    """The result of `compute`, from an earlier run if one had the same `meaning`."""
    name = store.is_open() and keys.describe(meaning)
    if not name:
        return compute()
    key = f"{name} {keys.surroundings()}"
    if (value := store.get(key)) is None:
        store.put(key, value := compute())
    return value
