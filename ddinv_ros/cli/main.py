"""Choosing the command, and turning errors into one line and an exit status."""

from __future__ import annotations

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from ddinv_ros import DdinvError, __version__
from ddinv_ros.cli import demo, fit, info, play, replay
from ddinv_ros.cli.console import printable

_COMMANDS = {'fit': fit, 'replay': replay, 'info': info, 'play': play, 'demo': demo}
_BAD_INPUT = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f'{self.prog}: {message}; see `{self.prog} --help`\n')


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(
        prog='ddinv',
        description="Reconstruct a robot's actuator inputs from its sensors, and find faults.",
        epilog='example: ddinv demo',
    )
    parser.add_argument('--version', action='version', version=f'ddinv {__version__}')
    commands = parser.add_subparsers(dest='command', required=True, metavar='COMMAND')
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f'example:\n  {module.EXAMPLE}',
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 1 for a fault under --fail-on-fault, 2 for bad input."""
    arguments = build_parser().parse_args(argv)
    if argv is None:
        gc.set_threshold(50_000)  # Samples form no cycles, and searching them slows a replay.
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that scratch files go.
        sys.stdout.reconfigure(errors='backslashreplace')  # type: ignore[union-attr]
    try:
        return int(_COMMANDS[arguments.command].run(arguments))
    except KeyboardInterrupt:
        problem, status = 'interrupted', 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except DdinvError as error:
        problem, status = str(error), _BAD_INPUT
    except OSError as error:
        problem, status = f'{error}; check the path, its permissions and the free space', _BAD_INPUT
    print(f'ddinv {arguments.command}: {printable(problem)}', file=sys.stderr)
    return status
