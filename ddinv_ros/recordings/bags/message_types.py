"""Decoders for the messages of a bag, from its own definitions or from wherever else they are."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, ConnectionExtRosbag1, MessageDefinitionFormat, Nodetype
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from ddinv_ros.recordings.recording import RecordingError

_IDL_SEPARATOR = '=' * 80 + '\n'


class MessageTypes:
    """Builds a type store for each type on its own, so an unusable type harms no other."""

    def __init__(self, message_paths: Sequence[Path]) -> None:
        self._message_paths = message_paths
        self._stores: dict[tuple[str, str], Typestore] = {}

    def decoder(self, connection: Connection) -> Callable[[bytes], Any]:
        """Return the function that turns a connection's bytes into messages."""
        store = self._store(connection)
        decode = store.deserialize_ros1 if is_ros1(connection) else store.deserialize_cdr
        name = type_name(connection)
        return lambda data: decode(data, name)

    def to_cdr(self, connection: Connection) -> Callable[[bytes], bytes]:
        """Return the function that turns a connection's bytes into what ROS 2 sends."""
        if not is_ros1(connection):
            return bytes
        store = self._store(connection)
        return lambda data: bytes(store.ros1_to_cdr(data, type_name(connection)))

    def _store(self, connection: Connection) -> Typestore:
        name = type_name(connection)
        encoding = getattr(connection.ext, 'serialization_format', 'cdr')
        if encoding != 'cdr':
            raise RecordingError(
                f'{connection.topic} is serialised as {encoding}: record it as cdr'
            )
        key = (name, connection.msgdef.data)
        if key not in self._stores:
            try:
                self._stores[key] = self._build(name, _embedded(connection))
            except (TypesysError, UnicodeError) as error:
                reason = str(error).partition('\n')[0]
                raise RecordingError(
                    f'the definition of {name} cannot be used ({reason}): correct its .msg file'
                ) from error
        return self._stores[key]

    def _build(self, name: str, known: dict[str, Any]) -> Typestore:
        needed, pending = {}, [name]
        while pending:
            if (current := pending.pop()) not in needed:
                needed[current] = known.get(current) or self._look_up(current)
                pending += _nested(needed[current])
        store = get_typestore(Stores.EMPTY)
        store.register(needed)
        return store

    def _look_up(self, name: str) -> Any:
        package, _, message = name.replace('/msg/', '/').partition('/')
        file = f'{message}.msg'
        prefixes = filter(None, os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep))
        given = [
            place
            for path in self._message_paths
            for place in (*path.glob(f'**/{package}/msg/{file}'), path / 'msg' / file, path / file)
        ]
        given += [path for path in self._message_paths if path.name == file]
        sourced = [Path(prefix, 'share', package, 'msg', file) for prefix in prefixes]
        # Bags without definitions are Humble or older, which outranks a newer sourced ROS.
        for files, store in ((given, Stores.ROS2_HUMBLE), (sourced, Stores.LATEST)):
            if found := next((path for path in files if path.is_file()), None):
                return get_types_from_msg(found.read_text(encoding='utf-8-sig'), name)[name]
            if name in _built_in(store):
                return _built_in(store)[name]
        raise RecordingError(
            f'the bag does not define the type {name}: source the workspace that has it, or give '
            'the folder of its .msg file with --msg-path'
        )


def type_name(connection: Connection) -> str:
    """Return the full name of a connection's type. Old bags leave out its /msg/."""
    name = connection.msgtype
    return name.replace('/', '/msg/') if name.count('/') == 1 else name


def is_ros1(connection: Connection) -> bool:
    """Say whether a connection is from a ROS 1 bag."""
    return isinstance(connection.ext, ConnectionExtRosbag1)


@cache
def _built_in(store: Stores) -> dict[str, Any]:
    return dict(get_typestore(store).fielddefs)


def _embedded(connection: Connection) -> dict[str, Any]:
    definition, name = connection.msgdef, type_name(connection)
    if '/msg/' not in name:
        raise RecordingError(f'{name} is a service or action event: choose a topic of messages')
    if definition.format == MessageDefinitionFormat.NONE or not definition.data.strip():
        return {}
    if definition.format == MessageDefinitionFormat.MSG:
        return dict(get_types_from_msg(definition.data, name))
    types: dict[str, Any] = {}
    for part in filter(None, definition.data.split(_IDL_SEPARATOR)):
        types.update(
            get_types_from_idl(part.partition('\n')[2] if part.startswith('IDL: ') else part)
        )
    return types


def _nested(definition: Any) -> Iterator[str]:
    for _, (kind, detail) in definition[1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail
