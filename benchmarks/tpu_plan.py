"""Estimates the time of ten seeds, and of a study, on TPU slices.

The real compiler gives each `paper` program's compute and collectives, without hardware.
It needs `libtpu` (the `tpu` extra), Linux and two idle cores.
"""

import importlib.util
import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.pod_time import SLICES, Run, communication, efficiency, spread_seconds
from benchmarks.tpu_programs import Call, Calls, Network, compile_network
from hsicd_jax.benchmarks import harness
from hsicd_jax.benchmarks.harness import NETWORKS, Row
from hsicd_jax.benchmarks.process import detect_command, write_simulated
from hsicd_jax.benchmarks.workload import FARMLAND
from hsicd_jax.cli.guard import guarded
from hsicd_jax.errors import InputError
from hsicd_jax.run import runtime

_OFFLINE = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "JAX_PLATFORMS": "cpu",
    "HSICD_OFFLINE_PLAN": "1",
}


class Host(NamedTuple):
    """Seconds, as in `Run`."""

    alone: float
    hindrance: float


def time_host(shape: tuple[int, int, int] = FARMLAND, rounds: int = 16) -> Host:
    """Runs that train nothing, from files to files: one at a time, and then two at a time."""
    seconds = []
    with tempfile.TemporaryDirectory() as scratch:
        command = detect_command("cva", write_simulated(Path(scratch), shape), "--parallel", "runs")
        for devices in 1, 2:
            out, seeds = Path(scratch, str(devices)), devices * (rounds + 2)
            subprocess.run(
                [sys.executable, "-m", *command, "--seeds", str(seeds), "--out", out],
                env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)},
                capture_output=True,
                check=True,
            )
            records = (json.loads(path.read_text()) for path in out.glob("*/result.json"))
            starts = sorted(record["timing"]["started"] for record in records)
            seconds.append((starts[-devices] - starts[devices]) / rounds)  # The first compiles.
    return Host(seconds[0], max(seconds[1] - seconds[0], 0))


def tables(networks: Mapping[str, Network], host: Host) -> dict[str, list[Row]]:
    each_step, ten_seeds, runs = [], [], {}
    for method, (stages, scorer) in networks.items():
        programs = [*stages[1], scorer]
        run = Run(_seconds(programs, 1), *host)
        runs[method] = run._replace(compiling=sum(call.compile_seconds for _, call in programs))
        for chips, steps in stages.items():
            row = {"method": method, "chips": chips}
            each_step += [row | {"steps": n, **_step_row(step, chips)} for n, step in steps]
            scoring = -(-scorer[0] // chips) * scorer[1].compute_seconds
            shared = 10 * (_seconds(steps, chips) + scoring + host.alone)
            ten_seeds.append(row | {"jit, s": shared, "runs, s": spread_seconds([run] * 10, chips)})
    studies = {f"seeds of {method}": [run] * 64 for method, run in runs.items()}
    if len(runs) > 1:
        studies["all of these, mixed"] = list(itertools.islice(itertools.cycle(runs.values()), 64))
    efficiencies = [
        {
            "64 runs": name,
            "efficiency %": 100 * efficiency([run._replace(compiling=0) for run in study], 64),
            "with compiling %": 100 * efficiency(study, 64),
        }
        for name, study in studies.items()
    ]
    return {
        "One step, estimated": each_step,
        "Ten seeds by --parallel, estimated, without compiling": ten_seeds,
        "A study on 64 chips with --parallel runs, estimated": efficiencies,
    }


def _seconds(programs: list[Calls], chips: int) -> float:
    return sum(
        count * (call.compute_seconds + communication(call.collectives, SLICES[chips]))
        for count, call in programs
    )


def _step_row(step: Call, chips: int) -> Row:
    return {
        "MB per chip": step.megabytes,
        "compute ms": 1e3 * step.compute_seconds,
        "communication ms": 1e3 * communication(step.collectives, SLICES[chips]),
        "compile s": step.compile_seconds,
        "collectives": ", ".join(
            f"{len(sizes)} {kind} ({sum(sizes) / 1e6:.3g} MB)"
            for kind, sizes in sorted(step.collectives.items())
        ),
    }


def main(argv: list[str]) -> None:
    parser = harness.parser(__doc__, NETWORKS)
    parser.add_argument(
        "--chips", nargs="+", type=int, choices=SLICES, default=SLICES, help="1 is always compiled"
    )
    flags = parser.parse_args(argv)
    if not importlib.util.find_spec("libtpu"):
        raise InputError("the TPU compiler is missing; install it with: pip install '.[tpu]'")
    if any(os.environ.get(name) != value for name, value in _OFFLINE.items()):
        # libtpu would ask a cloud metadata server. It is told not to, and has no network.
        command = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0), sys.executable]
        os.execvpe("unshare", [*command, "-m", __spec__.name, *argv], os.environ | _OFFLINE)

    runtime.configure()
    host, slices = time_host(), sorted({1, *flags.chips})
    networks = {method: compile_network(method, slices) for method in flags.methods}
    notes = [
        "Estimates for the paper preset at Farmland's size on v5e chips; nothing ran on a TPU.",
        f"Timed on this machine: the compiling, a run's host work ({host.alone:.2f} s), and what "
        f"another run on the host adds to that ({host.hindrance:.2f} s).",
        "The processes' start, the copies to the chips and TRAMNet's validation are left out.",
    ]
    harness.publish(tables(networks, host), flags.json, notes)


if __name__ == "__main__":
    sys.exit(guarded(main))
