"""The `hsicd` command. It imports a subcommand only to run it, so `--help` is instant."""

import importlib
import os
import sys
from collections.abc import Callable

from hsicd_jax.cli import process
from hsicd_jax.errors import InputError
from hsicd_jax.version import __version__

_COMMANDS = {
    "detect": ("T1 T2", "map what changed between two images"),
    "apply": ("RUN_DIR T1 T2", "map another pair with a trained model"),
    "compare": ("T1 T2 | --dataset NAME", "run many methods on one pair"),
    "evaluate": ("MAP LABELS", "score a change map"),
    "info": ("FILE [T2]", "show how a file, or a pair, is understood"),
    "datasets": ("[download NAME]", "list or fetch the benchmark scenes"),
}


def main(argv: list[str] | None = None) -> int:
    return guarded(_dispatch, argv)


def guarded(command: Callable[[list[str]], None], argv: list[str] | None = None) -> int:
    """Runs a command. A user's mistake becomes one line on stderr and exit status 2."""
    if argv is None:
        process.tune()
    try:
        command(sys.argv[1:] if argv is None else argv)
    except InputError as error:
        print("error:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory; cut the scene into parts, or allow more", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(str(interrupt) or "Interrupted.", file=sys.stderr, flush=True)
        if argv is None and not interrupt.args:
            # An orderly exit would wait for the steps in flight and a checkpoint half written.
            sys.stdout.flush()
            os._exit(130)
        return 130
    except BrokenPipeError:  # Such as `hsicd detect --help | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _dispatch(argv: list[str]) -> None:
    name, *rest = argv or ["--help"]
    if name in ("-h", "--help"):
        print("usage: hsicd COMMAND [OPTIONS]\n\nHyperspectral change detection in JAX.\n")
        for command, (arguments, summary) in _COMMANDS.items():
            print(f"  {command + ' ' + arguments:32} {summary}")
        print("\nhsicd COMMAND --help lists a command's options.")
    elif name == "--version":
        print("hsicd-jax", __version__)
    elif name in _COMMANDS:
        importlib.import_module(f"hsicd_jax.cli.{name}").main(rest)
    else:
        raise InputError(f"unknown command {name!r}; choose one of {', '.join(_COMMANDS)}")
