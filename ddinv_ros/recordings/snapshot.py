"""The node's snapshots as files, and their folder. docs/black-box.md gives the format."""

from __future__ import annotations

import hashlib
import json
import re
import time
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from ddinv_ros.core.atomic import replacing
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model
from ddinv_ros.core.storage import read_arrays
from ddinv_ros.recordings.recording import Recording, RecordingError, Span, TopicSurvey
from ddinv_ros.signals.channels import ChannelError, Message, Source, group, nearest, renamed
from ddinv_ros.signals.survey import steady_rate
from ddinv_ros.watch.black_box import Chunk, Snapshot
from ddinv_ros.watch.context import SERVICE_CONDITION
from ddinv_ros.watch.records import Settings

SUFFIX = '.snapshot'
_FORMAT = 2  # Format 1 lacks the context channels and the tolerance.


class Saved(NamedTuple):
    """A snapshot on the disk, with the start of each of its faults by channel."""

    path: Path
    faults: list[tuple[str, float]]


class SnapshotFolder:
    """Names files NODE.NUMBER.TIME.snapshot. They age by number, as a robot's clock may go back."""

    def __init__(self, path: Path, node: str) -> None:
        self.path = path
        self._node = node.strip('/').replace('/', '-')
        self._own: set[Path] = set()  # So that a save need not read every file again.
        self._pattern = re.compile(rf'{self._node}\.(\d+)\.\d{{8}}T\d{{6}}Z{re.escape(SUFFIX)}')

    def prepare(self) -> None:
        """Make the folder, and try it, so that trouble shows before there is a fault."""
        self.path.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=self.path, buffering=0) as file:
            file.write(b'\0')

    def save(self, snapshot: Snapshot, limit: int) -> Saved:
        """Write a snapshot, and only then remove the oldest of this node's beyond the limit."""
        self.path.mkdir(parents=True, exist_ok=True)
        matches = filter(None, (self._pattern.fullmatch(path.name) for path in self.path.iterdir()))
        older = sorted((int(match[1]), self.path / match[0]) for match in matches)
        number = older[-1][0] + 1 if older else 1
        now = time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())
        path = self.path / f'{self._node}.{number:04}.{now}{SUFFIX}'
        starts = write_snapshot(snapshot, path)
        own = [each for _, each in older if each in self._own or _is_as_written(each)]
        self._own = {*own, path}
        for oldest in filter(_is_as_written, own[: max(len(own) + 1 - limit, 0)]):
            oldest.unlink(missing_ok=True)
        return Saved(path, [(f.channel, at) for f, at in zip(snapshot.faults, starts, strict=True)])


def write_snapshot(snapshot: Snapshot, path: Path) -> list[float]:
    """Write a whole file or none. Returns the start of each fault, as a replay will give it."""
    model, start, earlier = snapshot.model, snapshot.chunks[0].heads[2], Chunk()
    for message in snapshot.earlier:
        earlier.add(message)
    chunks = [earlier, *snapshot.chunks]
    starts = [round(fault.start - start * 1e-9, 6) for fault in snapshot.faults]
    facts = {
        'format': _FORMAT,
        'name': path.name,
        'start': start,
        'model': _fingerprint(model),
        'inputs': model.inputs,
        'outputs': model.outputs,
        'pause_while': model.pause_while,
        'given': model.given,
        'sources': [[source.name, _channel_names(source, model)] for source in snapshot.sources],
        'settings': asdict(snapshot.settings),
        'faults': [[f.channel, at] for f, at in zip(snapshot.faults, starts, strict=True)],
    }
    heads, values = [chunk.heads for chunk in chunks], [chunk.values for chunk in chunks]
    with replacing(path) as scratch, ZipFile(scratch, 'w', ZIP_DEFLATED) as archive:
        with archive.open('facts.npy', 'w') as file:
            np.save(file, json.dumps(facts))
        _write_joined(archive, 'heads.npy', heads, (sum(map(len, heads)) // 3, 3))
        _write_joined(archive, 'values.npy', values, (sum(map(len, values)),))
    return starts


def _channel_names(source: Source, model: Model) -> list[str]:
    """Return a source's channels under the model's names, which `~/outputs:data[0]` is not."""
    own = [model.outputs[n] for n in source.outputs]
    own += [model.inputs[n] for n in source.inputs if n < len(model.inputs)]
    return [*own, *source.channels[len(own) :]]


def _write_joined(
    archive: ZipFile, name: str, parts: Sequence[array[Any]], shape: tuple[int, ...]
) -> None:
    """Write an array part by part. Joining them first would keep the GIL from the node."""
    with archive.open(name, 'w') as file:
        header = {'descr': np.dtype(parts[0].typecode).str, 'fortran_order': False, 'shape': shape}
        np.lib.format.write_array_header_1_0(file, header)
        for part in parts:
            file.write(part.tobytes())


def _is_as_written(path: Path) -> bool:
    """Say whether a file is a snapshot with its first name, and no link, copy or other file."""
    try:
        name = json.loads(str(read_arrays(path, ['facts'])['facts']))['name']
    except (DdinvError, KeyError, TypeError, ValueError):
        return False
    return not path.is_symlink() and bool(name == path.name)


class SnapshotRecording(Recording):
    """A snapshot file as a recording. Its channels have the names that the node used."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            self._load(read_arrays(path, ('facts', 'heads', 'values')))
        except (DdinvError, LookupError, TypeError, ValueError, OverflowError) as error:
            reason = error if isinstance(error, DdinvError) else 'its contents do not fit together'
            raise RecordingError(
                f'{path} is no usable snapshot ({reason}): copy it from the robot again'
            ) from error

    def close(self) -> None:
        """Do nothing, since the file was read whole."""

    def as_watched(self, model: Model) -> tuple[Model, Settings]:
        """Return the model under the node's channel names, and the node's settings."""
        pauses = [c for c in self._pause_while if c != SERVICE_CONDITION or self.offers(c)]
        model = replace(model, pause_while=tuple(pauses) or model.pause_while)
        if len(self._given) == len(model.given or ()):
            model = replace(model, given=tuple(self._given) or None)
        if _fingerprint(model) == self._model:
            return renamed(model, self._inputs, self._outputs), self._settings
        self.warn("the node ran another model, so its faults and settings may not be this one's")
        if _are_namespaced([*self._inputs, *self._outputs], [*model.inputs, *model.outputs]):
            model = renamed(model, self._inputs, self._outputs)
        return model, Settings(model.rate, counted=self._settings.counted)

    def expand(self, channel: str) -> list[str]:
        """Return the channels that a name stands for: several for a wildcard, else one."""
        pattern = channel.replace('[', '[[]')
        if not (found := [name for name in self._places if fnmatchcase(name, pattern)]):
            raise self._unknown(channel)
        return [channel] if channel in found else found

    def offers(self, channel: str) -> bool:
        """Say whether the node received any message for a channel."""
        return channel in self._places and self._places[channel][0] in self._heads[:, 0]

    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return one source for each topic."""
        for channel in (*outputs, *inputs):
            if channel not in self._places:
                raise self._unknown(channel)
        return group(outputs, inputs, lambda channel: self._topics[self._places[channel][0]])

    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the messages in a span, after the earlier commands, which may still hold."""
        first, last = self.bounds(span)
        wanted = {
            self._topics.index(s.name): (number, [self._places[c][1] for c in s.channels])
            for number, s in enumerate(sources)
        }
        for (own, stamp, received), offset in zip(self._heads.tolist(), self._offsets, strict=True):
            if own in wanted and received <= last:
                number, columns = wanted[own]
                if received >= first or not span.start or not sources[number].outputs:
                    yield number, self._values[offset + columns].tolist(), stamp, received

    def survey(self) -> list[TopicSurvey]:
        """Say what is there."""
        surveys = []
        for number, topic in enumerate(self._topics):
            own = self._heads[:, 0] == number
            values = {
                channel: self._values[self._offsets[own] + column]
                for channel, (source, column) in self._places.items()
                if source == number
            }
            rate = steady_rate(self._heads[own, 2])
            surveys.append(TopicSurvey(topic, 'snapshot', int(own.sum()), rate, values))
        return surveys

    def _load(self, arrays: dict[str, Any]) -> None:
        facts = json.loads(str(arrays['facts']))
        if facts['format'] not in (1, _FORMAT):
            raise RecordingError(f'its format is {facts["format"]}, which needs a newer ddinv')
        self._model, self._settings = facts['model'], _settings(**facts['settings'])
        self._inputs, self._outputs = ([*map(str, facts[role])] for role in ('inputs', 'outputs'))
        self._pause_while, self._given = (
            [*map(str, facts.get(role) or ())] for role in ('pause_while', 'given')
        )
        self._topics = [str(topic) for topic, _ in facts['sources']]
        self._places = {
            str(channel): (number, column)
            for number, (_, channels) in enumerate(facts['sources'])
            for column, channel in enumerate(channels)
        }
        self._heads = arrays['heads'].astype(np.int64, casting='equiv')
        self._values = arrays['values'].astype(float, casting='equiv')
        numbers, _, received = self._heads.T
        widths = np.array([len(channels) for _, channels in facts['sources']])[numbers]
        counted = {self._places[c][0] for c in (*self._outputs, *self._inputs) if c in self._places}
        has_pairs = len(counted) <= 2 or not self._settings.counted
        if not has_pairs or numbers.min() < 0 or self._values.shape != (widths.sum(),):
            raise ValueError('the messages do not match their sources')
        self._offsets = np.cumsum(widths) - widths
        self.start = int(facts['start'])
        self.duration = max(int(received.max()) - self.start, 0) * 1e-9

    def _unknown(self, channel: str) -> ChannelError:
        return ChannelError(
            f'{self.path} has no channel {channel}; the nearest are '
            f'{nearest(channel, self._places)}'
        )


def _are_namespaced(names: Sequence[str], originals: Sequence[str]) -> bool:
    """Say whether these are the same channels, but perhaps in a robot's namespace."""
    return len(names) == len(originals) and all(
        f'/{name}'.endswith(f'/{original.lstrip("/")}')
        for name, original in zip(names, originals, strict=True)
    )


def _settings(thresholds: Sequence[float], **others: Any) -> Settings:
    settings = replace(Settings(**others), thresholds=tuple(map(float, thresholds)))
    rate = 1 if settings.rate is None else settings.rate
    is_usable = 1e-6 < rate <= 1e6 and 0 < settings.sensitivity < np.inf
    if not (
        is_usable and all(0 <= x < 1e9 for x in (settings.command_timeout, settings.tolerance or 0))
    ):
        raise ValueError('a setting is out of range')
    return replace(settings, anchor=None if settings.anchor is None else int(settings.anchor))


def _fingerprint(model: Model) -> str:
    matrices = (np.asarray(matrix, '<f8').tobytes() for matrix in (model.M_u, model.M_y))
    return hashlib.sha256(b''.join(matrices)).hexdigest()
