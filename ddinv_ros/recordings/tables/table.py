"""A CSV file, or a folder with one CSV file a topic, as a recording."""

from __future__ import annotations

import heapq
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from operator import itemgetter
from os.path import commonprefix
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.recording import Recording, RecordingError, Span, TopicSurvey
from ddinv_ros.recordings.tables.columns import UNREADABLE, Column
from ddinv_ros.recordings.tables.sheets import Sheet, read_sheets
from ddinv_ros.signals.channels import (
    ChannelError,
    Message,
    Source,
    are_topics,
    group,
    nearest,
    parse,
)
from ddinv_ros.signals.survey import steady_rate

_RARE = 0.05  # Of the longest sheet's rows. A rare topic's first row may be far older than the log.


class _Channel(NamedTuple):
    """A column. In a folder its `name` is FILE/COLUMN, less what all file names begin with."""

    name: str
    column: str
    sheet: Sheet
    place: int
    cells: Column


class TableRecording(Recording):
    """Columns that are filled in the same rows form one source, as a topic does in a bag."""

    def __init__(
        self, path: Path, files: list[Path], rate: float | None, assumed_rate: float | None
    ) -> None:
        super().__init__(path)
        self.files = files
        sheets = self._read_folder() if len(files) > 1 else read_sheets(files[0])
        self._settle(sorted(sheets, key=lambda sheet: -sheet.values.rows), rate, assumed_rate)
        shared = commonprefix([file.stem for file in files])  # noqa: RUF071 - these are no paths
        self._prefix = re.sub(r'[^\W_]*$', '', shared)
        self._channels: list[_Channel] = []
        for sheet in sheets:
            file = f'{sheet.path.stem.removeprefix(self._prefix)}/' * (len(files) > 1)
            for place, cells in list(sheet.columns.items())[: -1 if sheet.is_series else None]:
                column = sheet.header[place]
                self._channels.append(_Channel(file + column, column, sheet, place, cells))
        # Files with the same columns are separate runs, unless their clocks show them to overlap.
        counts = Counter(channel.column for channel in self._channels)
        overlap = 0 < max(sheet.start for sheet in sheets) < min(sheet.end for sheet in sheets)
        if min(len(counts), len(files)) > 1 and {*counts.values()} == {len(files)} and not overlap:
            names = ', '.join(file.name for file in files[:4])
            raise RecordingError(f'{path} holds several recordings ({names}): name each one')

    def close(self) -> None:
        """Remove the working files."""
        for sheet in {channel.sheet for channel in self._channels}:
            sheet.values.close()
            if sheet.clock:
                sheet.clock.close()

    def expand(self, channel: str) -> list[str]:
        """Return the columns that a name stands for. `*` matches any text, but no empty column."""
        is_wildcard = '*' in channel and not self._matching(channel)
        if is_wildcard and (found := self._matching(channel, wildcard=True)):
            if '/' not in channel and len({each.sheet.path for each in found}) > 1:
                self._channel(found[0].column)  # It may be in several files.
            empty = [each.name for each in found if each.cells.is_empty]
            return self.without_empty(channel, [each.name for each in found], empty)
        self._channel(channel)
        return [channel.strip()]

    def offers(self, channel: str) -> bool:
        """Say whether there is such a column, with anything in it."""
        return not all(found.cells.is_empty for found in self._matching(channel))

    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return one source for each set of columns that are filled together."""
        sheets = {name: self._channel(name).sheet for name in (*outputs, *inputs)}
        labels = {}
        for sheet in dict.fromkeys(sheets.values()):
            hashes = {name: blake2b() for name in sheets if sheets[name] is sheet}
            for _, _, values in self._rows(sheet, list(hashes)):
                for digest, filled in zip(hashes.values(), np.isfinite(values).T, strict=True):
                    digest.update(filled.tobytes())
            for name, digest in hashes.items():
                labels[name] = ', '.join(n for n in hashes if hashes[n].digest() == digest.digest())
        return group(outputs, inputs, labels.__getitem__)

    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the rows in a span, after the earlier commands, which may still hold."""
        by_sheet: dict[Sheet, dict[int, Source]] = {}
        for number, source in enumerate(sources):
            by_sheet.setdefault(self._channel(source.channels[0]).sheet, {})[number] = source
        streams = [self._messages(sheet, own, span) for sheet, own in by_sheet.items()]
        return iter(heapq.merge(*streams, key=itemgetter(3)))

    def survey(self) -> list[TopicSurvey]:
        """Describe each column."""
        surveys, loaded = [], None
        for name, _, sheet, place, _ in self._channels:
            if sheet is not loaded:
                times, _, table = map(np.concatenate, zip(*(loaded := sheet).blocks(), strict=True))
                self._warn_about(sheet, *filter(None, [sheet.problem]))
            filled, flaw = np.isfinite(table[:, place]), sheet.flaw(place)
            rate = None if sheet.problem else steady_rate(times[filled])
            values = {} if flaw or (sheet.problem and self.has_times) else {name: table[:, place]}
            surveys.append(TopicSurvey(name, 'column', int(filled.sum()), rate, values, flaw))
        return surveys

    def _read_folder(self) -> list[Sheet]:
        sheets = []
        for file in self.files:
            try:
                sheets += read_sheets(file)
            except RecordingError as error:
                self.warn(f'a file is left out: {error}')
        if not any(sheet.clock for sheet in sheets):
            raise RecordingError(f'no table in {self.path} has a time column: name each file')
        return sheets

    def _settle(self, sheets: list[Sheet], rate: float | None, likely_rate: float | None) -> None:
        """Put the sheets, longest first, on one time axis."""
        if len(sheets) == 1 and not (sheets[0].clock or rate) and (rate := likely_rate):
            self.warn(f'it has no time column, so its rows are taken to be {rate:g} a second')
        units: dict[str, int] = {}
        for sheet in sheets:
            sheet.settle(rate if len(sheets) == 1 else None, rate or likely_rate, units)
            if sheet.episodes and len(sheets) > 1:
                sheet.problem = (
                    f'the time restarts on line {sheet.episodes[1].line}: split it there'
                )
            elif sheet.episodes:
                self.episodes = sheet.episodes
                self.warn(f'its time restarts: {len(self.episodes)} episodes are laid end to end')
        timed = [sheet for sheet in sheets if not sheet.problem] or sheets[:1]
        main = [sheet for sheet in timed if sheet.values.rows >= _RARE * timed[0].values.rows]
        origin = min(sheet.start for sheet in main)
        for sheet in sheets:
            sheet.start, sheet.end = sheet.start - origin, sheet.end - origin
        self.start, self.duration = 0, max(sheet.end for sheet in main) / 1e9
        self.has_times, self.has_stamps = not timed[0].problem, sheets[0].is_series
        if len(self.files) == 1:
            self._warn_about(sheets[0])

    def _warn_about(self, sheet: Sheet, *more: str) -> None:
        for note in (*sheet.notes, *more):
            self.warn(note if sheet.path == self.path else f'{sheet.path.name}: {note}')

    def _messages(self, sheet: Sheet, sources: dict[int, Source], span: Span) -> Iterator[Message]:
        (first, last), numbers, own = self.bounds(span), list(sources), sources.values()
        edges = np.cumsum([len(source.channels) for source in own])[:-1]
        held = np.array([not source.outputs for source in own])
        for times, stamps, values in self._rows(sheet, [name for s in own for name in s.channels]):
            wanted = np.isfinite(values[:, [0, *edges]])
            wanted &= (times <= last)[:, None] & ((times >= first)[:, None] | held)
            readings = [part.tolist() for part in np.hsplit(values, edges)]
            stamped, received = stamps.tolist(), np.maximum(times, 0).tolist()
            for row, source in np.argwhere(wanted).tolist():
                yield numbers[source], readings[source][row], stamped[row], received[row]

    def _rows(self, sheet: Sheet, names: Sequence[str]) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the times, stamps and values of these columns, less the rows with text in any."""
        if sheet.problem:
            raise RecordingError(f'{sheet.path}: {sheet.problem}')
        places = list(map(self._usable_place, names))
        self._warn_about(sheet)
        for times, stamps, block in sheet.blocks():
            kept = (block[:, places] != UNREADABLE).all(axis=1)
            yield times[kept], stamps[kept], block[:, places][kept]

    def _matching(self, channel: str, *, wildcard: bool = False) -> list[_Channel]:
        """Return the columns with this name: exactly, or else in any spelling, or else in part."""
        if exact := [each for each in self._channels if each.name == channel.strip()]:
            return exact
        spellings = [re.escape(_plain(name)) for name in (channel, *_plotjuggler_names(channel))]
        pattern = re.compile('|'.join(spellings).replace(r'\*', '.*' if wildcard else r'\*'))
        found = [c for c in self._channels if pattern.fullmatch(_plain(c.column))]
        # The names of another export's files may have had less in common.
        cuts = [cut.start() for cut in re.finditer(r'(?<![^\W_])', self._prefix)]
        names = ((each, self._prefix[cut:] + each.name) for each in self._channels for cut in cuts)
        return found or [*{each: 0 for each, name in names if pattern.fullmatch(_plain(name))}]

    def _channel(self, name: str) -> _Channel:
        found = self._matching(name)
        if len(found) > 1:
            names = dict.fromkeys(each.name for each in found)
            remedy = f'write one of {", ".join(names)}' if len(names) > 1 else 'rename one'
            raise ChannelError(f'{self.path} has {len(found)} columns named {name}: {remedy}')
        if not found:
            offered = nearest(name, (each.name for each in self._channels))
            raise ChannelError(f'{self.path} has no column {name}; the nearest are {offered}')
        return found[0]

    def _usable_place(self, name: str) -> int:
        _, _, sheet, place, cells = self._channel(name)
        if flaw := sheet.flaw(place):
            raise RecordingError(f'{sheet.path}, column {name}, {flaw}')
        if cells.is_empty:
            raise self.all_nan(name)
        if (text := cells.text).count:
            note = f'rows with text in place of a number are left out, as line {text.first[0]}'
            self._warn_about(sheet, note)
        return place


def _plain(name: str) -> str:
    """Return a name without the differences of case, spacing and punctuation between tools."""
    name = unicodedata.normalize('NFKC', name).casefold().replace('_', ' ')
    return re.sub(r'[.:/](field\.)?', '/', ' '.join(name.split())).lstrip('/')


def _plotjuggler_names(channel: str) -> list[str]:
    """Return the name that PlotJuggler's export gives to a ROS channel with a joint in it."""
    topic, path = parse(channel) if are_topics([channel.strip()]) else (channel, ())
    return ['/'.join([topic, *(f'{s.key}/{s.field}' if s.key else s.field for s in path)])]
