"""Eight seeds in one process on one core, against `--parallel runs` in two on a core each.

Any other flag goes to `hsicd detect`. It needs Linux and two idle cores.
"""

import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsicd_jax import console
from hsicd_jax.benchmarks import harness
from hsicd_jax.benchmarks.process import detect_command, write_simulated
from hsicd_jax.io.plane import read_plane


class Turn(NamedTuple):
    """The seconds of one process and of two, and how far their scores differ."""

    one: float
    two: float
    difference: float


def seconds_on(cores: list[int], command: list[str], cache: Path, out: Path) -> float:
    """From the start of a process on each core until the last has ended."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
    joining = ["--parallel", "runs", "--coordinator", address, "--num-processes", str(len(cores))]
    environment = os.environ | {"HSICD_CACHE": str(cache), "JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryFile("w+") as log:
        started, processes = time.perf_counter(), []
        for number, core in enumerate(cores):
            words = ["taskset", "--cpu-list", str(core), sys.executable, "-m", *command]
            words += [
                "--out",
                str(out),
                *[*joining, "--process-id", str(number)] * (len(cores) > 1),
            ]
            processes.append(subprocess.Popen(words, env=environment, stdout=log, stderr=log))
        statuses = [process.wait() for process in processes]
        if any(statuses):
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()}")
        return time.perf_counter() - started


def largest_difference(one: Path, two: Path) -> float:
    """Between the scores of the same seeds."""
    files = [path.relative_to(one) for path in one.rglob("score.tif")]
    return max(float(np.abs(read_plane(one / f) - read_plane(two / f)).max()) for f in files)


def one_round(command: list[str], cores: list[int], folder: Path) -> dict[str, Turn]:
    """By the state of the cache, of which each number of processes has its own."""
    turns = {}
    for state in "cold", "warm":
        outs = [folder / f"{state}-{count}" for count in (1, 2)]
        one, two = (
            seconds_on(cores[:count], command, folder / f"cache-{count}", out)
            for count, out in enumerate(outs, 1)
        )
        turns[state] = Turn(one, two, largest_difference(*outs))
    return turns


def summary(turns: list[Turn]) -> harness.Row:
    ratios = [turn.one / turn.two for turn in turns]
    return {
        "one process, s": statistics.median(turn.one for turn in turns),
        "two, s": statistics.median(turn.two for turn in turns),
        "speed-up": statistics.median(ratios),
        "least": min(ratios),
        "most": max(ratios),
        "scores differ by": max(turn.difference for turn in turns),
    }


def main(argv: list[str] | None = None) -> None:
    parser = harness.parser(__doc__, ["stmnet"])
    harness.add_shape(parser)
    parser.add_argument("--seeds", type=harness.count, default=8)
    parser.add_argument("--rounds", type=harness.count, default=3)
    flags, others = parser.parse_known_args(argv)
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        parser.error("this process may use only one core")

    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        files = write_simulated(Path(scratch), tuple(flags.shape))
        for method in flags.methods:
            command = detect_command(method, files, "--seeds", str(flags.seeds), *others)
            rounds = []
            for number in range(1, flags.rounds + 1):
                console.say(f"Timing {method}, round {number}")
                with tempfile.TemporaryDirectory() as folder:
                    rounds.append(one_round(command, cores, Path(folder)))
            rows += [
                {"method": method, "cache": state, **summary([turns[state] for turns in rounds])}
                for state in rounds[0]
            ]
    notes = [
        f"{flags.seeds} seeds on simulated data; whole commands, with their start and files.",
        f"Medians of {flags.rounds} round(s), in each of which one and two took turns.",
    ]
    harness.publish({"Two processes against one": rows}, flags.json, notes)


if __name__ == "__main__":
    main()
