"""Reading an .npz that may be damaged or hostile: no pickles, and no allocation on trust."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError

MAX_BYTES = 256 * 2**20


def read_arrays(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Return those of the named arrays that the file holds."""
    if not path.is_file():
        raise ModelError('it is not a file' if path.exists() else 'it does not exist')
    try:
        _check_size(path.stat().st_size)
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                archive.open(member).close()  # A damaged name must not pass for an absent array.
            return {
                member.filename[:-4]: _read_member(archive, member)
                for member in archive.infolist()
                if member.filename.endswith('.npy') and member.filename[:-4] in names
            }
    except ModelError:
        raise
    except PermissionError as error:
        raise ModelError('there is no permission to read it') from error
    except Exception as error:  # zipfile, zlib and numpy's header parser share no error type.
        raise ModelError('it is not an .npz file, or it is truncated or damaged') from error


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ModelError(f'it holds {size >> 20} MiB, above the limit of {MAX_BYTES >> 20} MiB')


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    name = member.filename[:-4]
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise ModelError(f'{name} holds pickled objects, which are never loaded')
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ModelError(f'{name} declares the shape {shape}, which is larger than the file')
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
