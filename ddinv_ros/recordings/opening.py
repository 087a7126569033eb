"""Telling the kinds of recording apart."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ddinv_ros.core.remedies import missing_package
from ddinv_ros.recordings import snapshot
from ddinv_ros.recordings.bags.bag_file import SUFFIXES, kind_of
from ddinv_ros.recordings.recording import Recording, RecordingError
from ddinv_ros.recordings.tables.table import TableRecording

if TYPE_CHECKING:
    from ddinv_ros.recordings.bags.bag import BagRecording

# The first bytes and the suffix of each kind of flight log, its name, and how to convert it.
_FLIGHT_LOGS = (
    (b'ULog\x01', '.ulg', 'a PX4 ULog', "pyulog's `ulog2csv -o FOLDER FILE`"),
    (
        b'\xa3\x95\x80',
        '.bin',
        'an ArduPilot DataFlash log',
        "pymavlink's `mavlogdump.py --format csv --types TYPE FILE > FOLDER/TYPE.csv`",
    ),
)


def open_recording(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    assumed_rate: float | None = None,
    message_paths: Sequence[Path] = (),
) -> Recording:
    """Open a bag, a CSV file, a folder of CSV files or a snapshot of the node.

    Args:
        path: A bag's folder, one of its files, a table, or a folder with one table a topic.
        rate: The rows a second of a table that has no usable time column.
        assumed_rate: The same without `rate`, but only if there is no time column at all. Either
            settles a time column's unit, where that is in doubt.
        message_paths: Folders with the .msg files of types that a bag does not define.
    """
    path = Path(path)
    if path.suffix == snapshot.SUFFIX:
        return snapshot.SnapshotRecording(path)
    is_table = path.is_file() and path.suffix not in SUFFIXES and path.name != 'metadata.yaml'
    if is_table and not kind_of(path):
        _refuse_flight_log(path)
        return TableRecording(path, [path], rate, assumed_rate)
    files = sorted(path.glob('[!.]*')) if path.is_dir() else []
    tables = [file for file in files if file.suffix.lower() in ('.csv', '.tsv')]
    if tables and not any(f.suffix in SUFFIXES or f.name == 'metadata.yaml' for f in files):
        return TableRecording(path, tables, rate, assumed_rate)
    return open_bag(path, message_paths)


def open_bag(path: Path, message_paths: Sequence[Path] = ()) -> BagRecording:
    """Open a bag's folder, or one of its files."""
    if not (path.is_dir() or path.is_file()):
        flaw = 'is not a regular file' if path.exists() else 'does not exist'
        raise RecordingError(f'{path} {flaw}: give the path of a recording')
    files = [*filter(Path.is_file, path.iterdir())] if path.is_dir() else [path]
    for file in files if not any(map(kind_of, files)) else ():
        _refuse_flight_log(file)
    if path.name == 'metadata.yaml':
        path = path.parent
    try:
        from ddinv_ros.recordings.bags.bag import BagRecording
    except ModuleNotFoundError as error:
        raise missing_package('reading bags', error.name, 'rosbags mcap') from error
    return BagRecording(path, message_paths)


def _refuse_flight_log(path: Path) -> None:
    with path.open('rb') as file:
        head = file.read(16)
    for magic, suffix, name, converter in _FLIGHT_LOGS:
        if head.startswith(magic) or path.suffix.lower() == suffix:
            raise RecordingError(f'{path} is {name}: convert it with {converter}, and give FOLDER')
