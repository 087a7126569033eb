"""Decoders for the messages of a bag, from its own definitions or from wherever else they are."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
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

from ddinv_ros.recordings.bags.bag_file import Connection, Definition
from ddinv_ros.recordings.recording import RecordingError

_IDL_SEPARATOR = re.compile(r'(?m)^={80}\s*(?:IDL: .*)?$')
_IDL_DIRECTIVE = re.compile(r'(?m)^[ \t]*#.*$')
_WIDE_CONSTANT = re.compile(r'(?m)^[ \t]*wstring[ \t]+\w+[ \t]*=.*$')
_WIDE_FIELD = re.compile(r'(?m)^[ \t]*wstring(<=\d+)?(?=[\s\[])')
# rosbags cannot decode a wstring. On the wire it is a count and four bytes a letter.
_WIDE_TEXT = 'ddinv/msg/WideText'
_OWN_TYPES = {_WIDE_TEXT: 'uint32[] layout'}  # A field of this name is never listed.
_REMEMBERED = 256  # Types.
_ENCAPSULATIONS = {
    **dict.fromkeys((b'\0\2', b'\0\3'), 'a CDR parameter list'),
    **{bytes([0, code]): 'XCDR2' for code in (*range(0x06, 0x0C), *range(0x10, 0x16))},
}


class MessageTypes:
    """Builds a type store for each type on its own, so an unusable type harms no other."""

    def __init__(self, message_paths: Sequence[Path]) -> None:
        self._message_paths = message_paths
        self._stores: dict[tuple[str, Definition], Any] = {}

    def decoder(self, connection: Connection) -> Callable[[bytes], Any]:
        """Return the function that turns a connection's bytes into messages."""
        store = self._store(connection)
        decode = store.deserialize_ros1 if connection.encoding == 'ros1' else store.deserialize_cdr
        return partial(decode, typename=connection.type)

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
        _encoding(connection)
        name, definition = key = connection.type, connection.definition
        if '/msg/' not in name:
            what = f'the type {name}, a service or action event' if name else 'no type'
            raise RecordingError(f'{connection.topic} has {what}: choose a topic of messages')
        if key not in self._stores:
            try:
                self._stores[key] = self._build(name, _parsed(name, definition))
            except (TypesysError, UnicodeError) as error:
                reason = str(error).partition('\n')[0]
                raise RecordingError(
                    f'the definition of {name} cannot be used ({reason}): correct its .msg file'
                ) from error
        return self._stores[key]

    def _build(self, name: str, known: dict[str, Any]) -> Any:
        needed, pending = {}, [name]
        while pending:
            if (current := pending.pop()) not in needed:
                constants, fields = known.get(current) or self._look_up(current)
                as_sent = tuple((field, _as_sent(kind)) for field, kind in fields)
                needed[current] = tuple(constants), as_sent
                pending += _nested(as_sent)
        return _store_of(tuple(needed.items()))

    def _look_up(self, name: str) -> Any:
        if name in _OWN_TYPES:
            return _from_msg(name, _OWN_TYPES[name])[name]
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
def _parsed(name: str, definition: Definition) -> dict[str, Any]:
    """Return the types that a bag defines; none if the recorder did not find the definition."""
    if definition.language.endswith('msg') and definition.text.strip():
        return _from_msg(name, definition.text)
    types: dict[str, Any] = {}
    if definition.language.endswith('idl'):
        for part in _IDL_SEPARATOR.split(_IDL_DIRECTIVE.sub('', definition.text)):
            types.update(get_types_from_idl(part) if part.strip() else {})
    return types


def _from_msg(name: str, text: str) -> dict[str, Any]:
    return dict(get_types_from_msg(_WIDE_FIELD.sub(_WIDE_TEXT, _WIDE_CONSTANT.sub('', text)), name))


def _as_sent(field: Any) -> Any:
    """Correct the types that rosbags reads otherwise than ROS 2 does. Its `byte` has a sign."""
    kind, detail = field
    if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        return kind, (_as_sent(detail[0]), detail[1])
    if kind == Nodetype.BASE and detail[0] == 'wstring':
        return Nodetype.NAME, _WIDE_TEXT
    if kind == Nodetype.BASE and detail[0] in ('byte', 'octet'):
        return kind, ('uint8', 0)
    return field


def _nested(fields: Any) -> Iterator[str]:
    for _, (kind, detail) in fields:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail
