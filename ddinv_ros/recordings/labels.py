"""Label files: the stretches of recordings that are faults, or are to be ignored."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.recording import Recording

_COLUMNS = ('recording', 'start', 'end', 'label')
_KINDS = ('fault', 'ignore')


class Label(NamedTuple):
    """A stretch of one recording, in seconds from its start.

    Attributes:
        end: Infinite if the stretch lasts to the end of the recording.
        kind: 'fault' or 'ignore'.
        channel: The part at fault, if the file names it.
        origin: The file and the line, for messages.
    """

    start: float
    end: float
    kind: str
    channel: str | None
    origin: str


def read_labels(path: Path | None, recordings: Sequence[Path]) -> list[list[Label]]:
    """Return the labels of each recording. Those of other recordings that exist are passed over.

    Raises:
        DdinvError: With the number of the first bad line, and its cause.
    """
    labels: list[list[Label]] = [[] for _ in recordings]
    if path is None:
        return labels
    for origin, row in _rows(path):
        start = _seconds(row, 'start', 0.0, origin)
        end = _seconds(row, 'end', math.inf, origin)
        if end <= start:
            raise DdinvError(f'{origin}: the end is {end:g}; give one after the start, {start:g}')
        if (kind := row['label'].lower()) not in _KINDS:
            raise DdinvError(f'{origin}: the label is {row["label"]!r}; write fault or ignore')
        for number in _matching(row['recording'], recordings, path.parent, origin):
            labels[number].append(Label(start, end, kind, row.get('channel') or None, origin))
    return labels


def check_labels(labels: Sequence[Label], recording: Recording) -> None:
    """Refuse a label that lies beyond its recording, as one in another unit of time would."""
    for label in labels:
        if label.start > recording.duration:
            raise DdinvError(
                f'{label.origin}: the start is {label.start:g}, but {recording.path} lasts '
                f'{recording.duration:.6g} s; give seconds from the start of the recording'
            )


def _rows(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield the origin and the cells, by column, of each line that is not empty."""
    with path.open(newline='', encoding='utf-8-sig', errors='replace') as file:
        separator = max(',;\t', key=file.readline().count)
        file.seek(0)
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            header = [name.strip().lower() for name in next(reader, [])]
            if missing := [name for name in _COLUMNS if name not in header]:
                raise DdinvError(
                    f'{path}, line 1: the header lacks {", ".join(missing)}; begin the file with '
                    f'{",".join(_COLUMNS)}'
                )
            least = 1 + max(map(header.index, _COLUMNS))
            for cells in filter(lambda cells: ''.join(cells).strip(), reader):
                origin = f'{path}, line {reader.line_num}'
                if not least <= len(cells) <= len(header):
                    raise DdinvError(
                        f'{origin}: it has {len(cells)} cells; give one for each of '
                        f'{",".join(header)}'
                    )
                row = dict(zip(header, map(str.strip, cells), strict=False))
                if separator == ';':  # Spreadsheets use it where the comma is the decimal mark.
                    row |= {name: row[name].replace(',', '.') for name in ('start', 'end')}
                yield origin, row
        except csv.Error as error:
            raise DdinvError(f'{path}, line {reader.line_num}: {error}; save it as CSV') from error


def _seconds(row: dict[str, str], column: str, default: float, origin: str) -> float:
    try:
        seconds = float(row[column] or default)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise DdinvError(
            f'{origin}: the {column} is {row[column]!r}; give seconds from the start of the '
            'recording, or leave it empty'
        )
    return seconds


def _matching(name: str, recordings: Sequence[Path], folder: Path, origin: str) -> list[int]:
    """Return the numbers of the recordings that have this path, or else this name."""
    if not Path(name).parts or '\0' in name:
        raise DdinvError(f'{origin}: it names no recording; give its path or its name')
    wanted, paths = Path(name), [_resolved(recording) for recording in recordings]
    places = {_resolved(wanted), _resolved(folder / wanted)}
    found = [n for n, path in enumerate(paths) if path in places] or [
        number
        for number, given in enumerate(recordings)
        for path in {paths[number], given.absolute(), given.absolute().parent / given.stem}
        if path.parts[-len(wanted.parts) :] == wanted.parts
    ]
    if len(distinct := sorted({str(paths[number]) for number in found})) > 1:
        raise DdinvError(f'{origin}: {name} may be {" or ".join(distinct[:2])}; give its path')
    # A misspelt name would turn a fault into healthy data without a word.
    places.update(path.parent / wanted for path in paths)
    if not (found or any(place.exists() for place in places)):
        raise DdinvError(f'{origin}: there is no recording {name}; give its path or its name')
    return sorted(set(found))


def _resolved(path: Path) -> Path:
    return (path.parent if path.name == 'metadata.yaml' else path).resolve()
