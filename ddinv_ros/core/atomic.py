"""Writing a file so that it is either complete or untouched."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ddinv_ros.core.errors import DdinvError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block ends without error."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise DdinvError(f'{path} is not a regular file: name a file to write')
    scratch = target.with_name(f'.ddinv-{secrets.token_hex(6)}.tmp')
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise DdinvError(
            f'cannot write {path} ({error.strerror}): choose an existing, writable folder'
        ) from error
    try:
        yield scratch
        with scratch.open('rb+') as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
