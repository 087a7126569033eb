"""The parser for a set of commands."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import NoReturn

from ddinv_ros import __version__
from ddinv_ros.cli.console import printable

BAD_INPUT = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f'{self.prog}: {printable(message)}; see `{self.prog} --help`\n')


def parse(modules: Iterable[ModuleType], words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. The result also has its `words`."""
    return parser_of(modules).parse_args(words, argparse.Namespace(words=list(words)))


def parser_of(modules: Iterable[ModuleType]) -> argparse.ArgumentParser:
    """Return a parser whose result has the chosen module's `run`."""
    parser = _Parser(
        prog='ddinv',
        description="Reconstruct a robot's actuator inputs from its sensors, and find faults.",
        epilog='example: ddinv demo',
    )
    parser.add_argument('--version', action='version', version=f'ddinv {__version__}')
    commands = parser.add_subparsers(dest='command', required=True, metavar='COMMAND')
    for module in modules:
        command = commands.add_parser(
            module.__name__.rpartition('.')[2],
            help=module.__doc__,
            description=module.__doc__,
            epilog=f'example:\n  {module.EXAMPLE}',
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser
