"""Choosing the command, and turning errors into one line and an exit status."""

from __future__ import annotations

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence

from ddinv_ros import DdinvError
from ddinv_ros.cli import demo, evaluate, fit, info, play, replay
from ddinv_ros.cli.console import printable
from ddinv_ros.cli.parsing import BAD_INPUT, parse, parser_of
from ddinv_ros.core.remedies import check_scipy, explain_failure

_COMMANDS = (fit, replay, evaluate, info, play, demo)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    return parser_of(_COMMANDS)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 1 for a fault under --fail-on-fault, 2 for bad input."""
    arguments = parse(_COMMANDS, sys.argv[1:] if argv is None else argv)
    if argv is None:
        gc.set_threshold(50_000)  # Samples form no cycles, and searching them slows a replay.
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that scratch files go.
        sys.stdout.reconfigure(errors='backslashreplace')  # type: ignore[union-attr]
    try:
        check_scipy()
        return int(arguments.run(arguments))
    except KeyboardInterrupt:
        problem, status = 'interrupted', 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except DdinvError as error:
        problem, status = str(error), BAD_INPUT
    except OSError as error:
        problem, status = f'{error}; check the path, its permissions and the free space', BAD_INPUT
    except Exception as error:
        problem, status = explain_failure(error), BAD_INPUT
    print(f'ddinv {arguments.command}: {printable(problem)}', file=sys.stderr)
    return status
