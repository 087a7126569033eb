"""A sqlite3 file of rosbag2, of any schema version."""

from __future__ import annotations

import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ddinv_ros.recordings.bags.bag_file import BagFile, Connection, RawMessage

_MESSAGES = "messages WHERE typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"


class SqliteFile(BagFile):
    """Opened as immutable, since even reading would otherwise write beside it."""

    def __init__(self, path: Path) -> None:
        if (journal := Path(f'{path}-wal')).is_file() and journal.stat().st_size:
            raise ValueError('it was not closed')
        self._database = sqlite3.connect(f'{path.resolve().as_uri()}?immutable=1', uri=True)
        self._database.text_factory = lambda text: text.decode(errors='replace')
        try:
            self._read_contents()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""
        wanted = {n: c for n, c in self._connections.items() if c.topic in topics}
        rows = self._database.execute(
            f'SELECT timestamp, topic_id, data FROM {_MESSAGES} '
            f'AND topic_id IN ({", ".join("?" * len(wanted))}) ORDER BY timestamp, id',
            list(wanted),
        )
        return ((time, wanted[number], data) for time, number, data in rows)

    def _read_contents(self) -> None:
        query, definitions = self._database.execute, {}
        with suppress(sqlite3.OperationalError):  # Humble and older have no such table.
            columns = 'topic_type, encoding, encoded_message_definition'
            rows = query(f'SELECT {columns} FROM message_definitions')
            definitions = {kind: (language, text) for kind, language, text in rows}
        # The oldest bags end a topic's row before its QoS.
        topics = ((*row, '')[:5] for row in query('SELECT * FROM topics'))
        self._connections = {
            n: Connection.declared(topic, kind, encoding, definitions.get(kind, ('', '')), qos)
            for n, topic, kind, encoding, qos in topics
        }
        self.counts, self.start, self.end = Counter(), 2**63, 0
        totals = 'topic_id, count(*), min(timestamp), max(timestamp)'
        for number, count, first, last in query(f'SELECT {totals} FROM {_MESSAGES} GROUP BY 1'):
            if number in self._connections:
                self.counts[self._connections[number]] += count
                self.start, self.end = min(self.start, first), max(self.end, last)


def repair_sqlite(source: Path, target: Path) -> float:
    """Copy the readable rows, also of a write-ahead log. Return the share of pages not copied."""
    damaged = shutil.copyfile(source, f'{target}.damaged')
    with suppress(FileNotFoundError):
        shutil.copyfile(f'{source}-wal', f'{damaged}-wal')
    with closing(sqlite3.connect(damaged)) as old, closing(sqlite3.connect(target)) as new:
        old.execute('PRAGMA writable_schema = ON')  # Accept a file shorter than its header says.
        schema = "SELECT type, name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'"
        for kind, name, statement in old.execute(schema).fetchall():
            new.execute(statement)
            for row in _readable_rows(old, name) if kind == 'table' else ():
                with suppress(sqlite3.DatabaseError):
                    new.execute(f'INSERT INTO "{name}" VALUES ({", ".join("?" * len(row))})', row)
        new.commit()
    with source.open('rb') as file:
        header = file.read(32)
    size = int.from_bytes(header[16:18], 'big') * int.from_bytes(header[28:], 'big')
    return max(1 - target.stat().st_size / max(size, source.stat().st_size), 0.0)


def _readable_rows(database: sqlite3.Connection, table: str) -> Iterator[Any]:
    """Yield the rows of a table. At a damaged page, look further and further ahead."""
    last = skipped = 0
    while skipped < 2**40:
        try:
            query = f'SELECT rowid, * FROM "{table}" WHERE rowid > ?'
            for number, *row in database.execute(query, [last + skipped]):
                if number > last:
                    last, skipped = number, 0
                    yield row
            return
        except sqlite3.DatabaseError:
            skipped += 1 + skipped // 8
