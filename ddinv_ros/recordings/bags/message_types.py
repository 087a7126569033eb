"""Decoders for the messages of a bag, from its own definitions or from wherever else they are."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from ddinv_ros.recordings.bags.bag_file import Connection
from ddinv_ros.recordings.recording import RecordingError

_IDL_SEPARATOR = re.compile(r'(?m)^={80}\s*(?:IDL: .*)?$')
_IDL_DIRECTIVE = re.compile(r'(?m)^[ \t]*#.*$')
_WIDE_CONSTANT = re.compile(r'(?m)^[ \t]*wstring[ \t]+\w+[ \t]*=.*$')
_WIDE_FIELD = re.compile(r'(?m)^[ \t]*wstring(<=\d+)?(?=[\s\[])')
# rosbags cannot decode a wstring. On the wire it is a count and four bytes a letter.
_WIDE_TEXT = 'ddinv/msg/WideText'
_REMEMBERED = 256  # Types.
_ENCAPSULATIONS = {
    **dict.fromkeys((b'\0\2', b'\0\3'), 'a CDR parameter list'),
    **{bytes([0, code]): 'XCDR2' for code in (*range(0x06, 0x0C), *range(0x10, 0x16))},
}


class MessageTypes:
    """Builds a type store for each type on its own, so an unusable type harms no other."""

    def __init__(self, message_paths: Sequence[Path]) -> None:
        self._message_paths = message_paths
        self._stores: dict[Connection, Any] = {}

    def decoder(self, connection: Connection) -> Callable[[bytes], Any]:
        """Return the function that turns a connection's bytes into messages."""
        store = self._store(connection)
        if connection.encoding == 'ros1':
            return partial(store.deserialize_ros1, typename=connection.type)
        return partial(_from_cdr, store, store.get_msgdef(connection.type))

    def encoder(self, connection: Connection) -> Callable[[Any], bytes]:
        """Return the reverse of `decoder`."""
        store = self._store(connection)
        encode = store.serialize_ros1 if connection.encoding == 'ros1' else store.serialize_cdr
        return lambda message: bytes(encode(message, connection.type))

    def to_cdr(self, connection: Connection) -> Callable[[bytes], bytes]:
        """Return the function that turns a connection's bytes into what ROS 2 sends."""
        if _encoding(connection) == 'cdr':
            return bytes
        store = self._store(connection)
        return lambda data: bytes(store.ros1_to_cdr(data, connection.type))

    def _store(self, connection: Connection) -> Any:
        is_ros1, name = _encoding(connection) == 'ros1', connection.type
        if '/msg/' not in name:
            what = f'the type {name}, a service or action event' if name else 'no type'
            raise RecordingError(f'{connection.topic} has {what}: choose a topic of messages')
        if connection not in self._stores:
            try:
                known = _parsed(name, connection.language, connection.definition)
                self._stores[connection] = self._build(name, known, 'int8' if is_ros1 else 'uint8')
            except (TypesysError, UnicodeError) as error:
                reason = str(error).partition('\n')[0]
                raise RecordingError(
                    f'the definition of {name} cannot be used ({reason}): correct its .msg file'
                ) from error
        return self._stores[connection]

    def _build(self, name: str, known: dict[str, Any], byte: str) -> Any:
        needed, pending = {}, [name]
        while pending:
            if (current := pending.pop()) not in needed:
                constants, fields = known.get(current) or self._look_up(current)
                as_sent = tuple((field, _as_sent(kind, byte, pending)) for field, kind in fields)
                needed[current] = tuple(constants), as_sent
        return _store_of(tuple(needed.items()))

    def _look_up(self, name: str) -> Any:
        if name == _WIDE_TEXT:
            return _from_msg(name, 'uint32[] layout')[name]  # A field of this name is never listed.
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
                return _from_msg(name, found.read_text(encoding='utf-8-sig'))[name]
            if name in _built_in(store):
                return _built_in(store)[name]
        raise RecordingError(
            f'the bag does not define the type {name}: source the workspace that has it, or give '
            'the folder of its .msg file with --msg-path'
        )


def why_undecodable(connection: Connection, data: bytes) -> str:
    """Explain a topic of which no message could be decoded, given one of them."""
    if connection.encoding != 'ros1' and (form := _ENCAPSULATIONS.get(data[:2])):
        return (
            f'{connection.topic} is serialised as {form}, which cannot be read: set its '
            "publisher's data representation to XCDR1, and record it again"
        )
    return (
        f'no message on {connection.topic} matches the definition of its type: give the .msg file '
        'that it was recorded with, by --msg-path'
    )


def _from_cdr(store: Any, definition: Any, data: bytes) -> Any:
    """Decode as `deserialize_cdr` does, but allow spare bytes at the end.

    Fast DDS leaves up to 4 for each empty array. More than that, unless they are zeros, mean that
    the definition is not the sender's.
    """
    decode = {b'\0\0': definition.deserialize_cdr_be, b'\0\1': definition.deserialize_cdr_le}
    message, end = decode[data[:2]](data[4:], 0, definition.cls, store)
    spare = data[4 + end :]
    if len(spare) > 7 and any(spare) and len(spare) > 7 + 4 * _empty_arrays(message):
        raise ValueError('the message is longer than its type')
    return message


def _empty_arrays(value: Any) -> int:
    parts = value if isinstance(value, list) else getattr(value, '__dict__', {}).values()
    return sum(map(_empty_arrays, parts)) + (hasattr(value, '__len__') and not len(value))


def _encoding(connection: Connection) -> str:
    if (encoding := connection.encoding or 'cdr') not in ('cdr', 'ros1'):
        raise RecordingError(f'{connection.topic} is serialised as {encoding}: record it as cdr')
    return encoding


@cache
def _built_in(store: Stores) -> dict[str, Any]:
    return dict(get_typestore(store).fielddefs)


@lru_cache(_REMEMBERED)
def _store_of(types: tuple[tuple[str, Any], ...]) -> Any:
    """Return a store of just these types. It compiles their decoders, so bags share it."""
    store = get_typestore(Stores.EMPTY)
    store.register({name: (list(constants), list(fields)) for name, (constants, fields) in types})
    return store


@lru_cache(_REMEMBERED)
def _parsed(name: str, language: str, definition: str) -> dict[str, Any]:
    """Return the types that a bag defines; none if the recorder did not find the definition."""
    if language.endswith('msg') and definition.strip():
        return _from_msg(name, definition)
    types: dict[str, Any] = {}
    if language.endswith('idl'):
        for part in _IDL_SEPARATOR.split(_IDL_DIRECTIVE.sub('', definition)):
            types.update(get_types_from_idl(part) if part.strip() else {})
    return types


def _from_msg(name: str, text: str) -> dict[str, Any]:
    return dict(get_types_from_msg(_WIDE_FIELD.sub(_WIDE_TEXT, _WIDE_CONSTANT.sub('', text)), name))


def _as_sent(field: Any, byte: str, nested: list[str]) -> Any:
    """Return a field's type as it is on the wire, and add any message type in it to `nested`.

    `byte` is the type that a byte stands for: it has a sign in ROS 1, and none in ROS 2.
    """
    kind, detail = field
    if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        return kind, (_as_sent(detail[0], byte, nested), detail[1])
    if kind == Nodetype.NAME or detail[0] == 'wstring':
        nested.append(detail if kind == Nodetype.NAME else _WIDE_TEXT)
        return Nodetype.NAME, nested[-1]
    return (kind, (byte, 0)) if detail[0] in ('byte', 'octet') else field
