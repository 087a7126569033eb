"""One line, with a remedy, for what is wrong with the installation or with the program itself."""

from __future__ import annotations

import io
import os
import shlex
import sys
import sysconfig
import traceback
import warnings
from contextlib import redirect_stderr
from importlib import import_module
from pathlib import Path

from ddinv_ros.core.errors import DdinvError

_BUILT_ON_NUMPY = ('scipy', 'matplotlib')


def missing_package(purpose: str, module: str | None, packages: str) -> DdinvError:
    """Return the error for a module that these packages from PyPI would provide."""
    name = (module or packages).partition('.')[0]
    # The pin keeps the numpy that apt's packages were built for.
    pin = f' numpy=={_version("numpy")}' if _is_system_python() else ''
    return DdinvError(f'{purpose} needs the package {name}: run `{_pip()} {packages}{pin}`')


def check_scipy() -> None:
    """Raise now if scipy cannot load. Later, numpy would print pages before the error."""
    with warnings.catch_warnings(record=True) as complaints, redirect_stderr(io.StringIO()):
        warnings.simplefilter('always', UserWarning)
        import_module('scipy')
        if complaints:  # It was built for another numpy, which it may survive.
            for part in ('linalg', 'signal'):
                import_module(f'scipy.{part}')


def explain_failure(error: Exception) -> str:
    """Describe an error that is no `DdinvError`. With DDINV_TRACEBACK set, raise it instead."""
    if os.environ.get('DDINV_TRACEBACK'):
        raise error
    if isinstance(error, MemoryError):
        return 'out of memory: choose fewer channels, or a shorter part with --start and --end'
    if isinstance(error, ModuleNotFoundError) and error.name in ('numpy', 'scipy'):
        return f'{error.name} is not installed: run `{_pip()} {error.name}`'
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package = frame.f_globals.get('__name__', '').partition('.')[0]
        if package in _BUILT_ON_NUMPY and frame.f_code.co_name == '<module>':
            return (
                f'{package} {_version(package)} cannot load with numpy {_version("numpy")}: run '
                f'`{_pip()} --upgrade {package}`, or uninstall the numpy that pip added'
            )
    reason = ' '.join(str(error).split())[:200]
    return (
        f'unexpected {type(error).__name__} ({reason}): please report it, with what the same '
        'command prints when DDINV_TRACEBACK=1 is set'
    )


def _is_system_python() -> bool:
    """Say whether the system's package manager owns this Python, as on Ubuntu 24.04."""
    marker = Path(sysconfig.get_path('stdlib'), 'EXTERNALLY-MANAGED')
    return sys.prefix == sys.base_prefix and marker.is_file()


def _pip() -> str:
    """A system's Python refuses a bare install. With these flags pip writes only below ~/.local."""
    flags = ' --user --break-system-packages' if _is_system_python() else ''
    return f'{shlex.quote(sys.executable)} -m pip install{flags}'


def _version(package: str) -> str:
    from importlib import metadata  # Slow to import.

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return '(unknown version)'
