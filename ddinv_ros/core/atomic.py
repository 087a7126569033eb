"""Writing a file so that it is either complete or untouched, even if the process is killed."""

from __future__ import annotations

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ddinv_ros.core.errors import DdinvError

_DIGITS = 12
_OPEN_FILES = Path('/proc/self/fd')


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block ends without error.

    Where the file system allows, the scratch file has no name until it is complete, so a kill
    leaves nothing. Elsewhere the next write to the folder removes what a kill has left.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise DdinvError(f'{path} is not a regular file: name a file to write')
    _remove_abandoned(target.parent)
    named = target.with_name(f'.ddinv-{secrets.token_hex(_DIGITS // 2)}.tmp')
    with ExitStack() as stack:
        try:
            scratch = _create(named, stack)
        except OSError as error:
            raise DdinvError(
                f'cannot write {path} ({error.strerror}): choose an existing, writable folder'
            ) from error
        stack.callback(named.unlink, missing_ok=True)
        yield scratch
        with scratch.open('rb+') as file:
            os.fsync(file.fileno())
        if scratch != named:
            # Only with a folder's descriptor does Python link to the file behind /proc's link.
            os.link(scratch.name, named, src_dir_fd=_open(_OPEN_FILES, os.O_RDONLY, stack))
        if target.exists():
            shutil.copymode(target, named)
        named.replace(target)


def _create(named: Path, stack: ExitStack) -> Path:
    """Return the path of a new file, which is `named` only if it must have a name."""
    if sys.platform == 'linux' and _OPEN_FILES.is_dir():
        with suppress(OSError):
            descriptor = _open(named.parent, os.O_TMPFILE | os.O_RDWR, stack)
            _lock(descriptor)
            return _OPEN_FILES / str(descriptor)
    named.touch(exist_ok=False)
    if sys.platform != 'win32':
        _lock(_open(named, os.O_RDWR, stack))
    return named


def _remove_abandoned(folder: Path) -> None:
    """Remove the scratch files that no living writer has locked."""
    for path in folder.glob(f'.ddinv-{"[0-9a-f]" * _DIGITS}.tmp'):
        with suppress(OSError), ExitStack() as stack:
            if path.is_file() and _lock(_open(path, os.O_RDWR, stack)):
                path.unlink()


def _open(path: Path, flags: int, stack: ExitStack) -> int:
    descriptor = os.open(path, flags, 0o666)
    stack.callback(os.close, descriptor)
    return descriptor


def _lock(descriptor: int) -> bool:
    """Lock a file until it is closed or its process dies, and say whether that worked."""
    with suppress(ImportError, OSError):  # Windows and some network drives have no such locks.
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False
