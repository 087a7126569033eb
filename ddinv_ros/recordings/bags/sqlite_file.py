"""A sqlite3 file of rosbag2, of any schema version."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from ddinv_ros.recordings.bags.bag_file import BagFile, Connection, Definition, RawMessage


class SqliteFile(BagFile):
    """Opened as immutable, since even reading would otherwise write beside it."""

    def __init__(self, path: Path, scratch: Path) -> None:
        journal = Path(f'{path}-wal')
        if not (journal.is_file() and journal.stat().st_size):
            with suppress(sqlite3.DatabaseError):
                self._open(path)
                return
        self.recovered = True
        self._open(_repaired(path, journal, scratch))

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    def messages(self, connections: Collection[Connection]) -> Iterator[RawMessage]:
        """Yield the messages of these connections by receive time."""
        wanted = {n: c for n, c in self._connections.items() if c in connections}
        rows = self._database.execute(
            'SELECT timestamp, topic_id, data FROM messages '
            f'WHERE topic_id IN ({", ".join("?" * len(wanted))}) ORDER BY timestamp, id',
            list(wanted),
        )
        return ((time, wanted[number], data) for time, number, data in rows)

    def _open(self, path: Path) -> None:
        self._database = sqlite3.connect(f'{path.resolve().as_uri()}?immutable=1', uri=True)
        self._database.text_factory = lambda text: text.decode(errors='replace')
        try:
            self._read_contents()
        except BaseException:
            self.close()
            raise

    def _read_contents(self) -> None:
        query = self._database.execute
        definitions = {}
        with suppress(sqlite3.OperationalError):  # Humble and older have no such table.
            columns = 'topic_type, encoding, encoded_message_definition'
            rows = query(f'SELECT {columns} FROM message_definitions')
            definitions = {kind: Definition(language, text) for kind, language, text in rows}
        self._connections = {
            number: Connection(topic, kind, encoding, definitions.get(kind, Definition()))
            for number, topic, kind, encoding in query(
                'SELECT id, name, type, serialization_format FROM topics'
            )
        }
        totals = query(
            'SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY 1'
        ).fetchall()
        self.counts = {self._connections[n]: c for n, c, *_ in totals if n in self._connections}
        self.start = min((first for *_, first, _ in totals), default=0)
        self.end = max((last for *_, last in totals), default=0)


def _repaired(source: Path, journal: Path, scratch: Path) -> Path:
    """Copy the rows that can be read, those of the write-ahead log included."""
    damaged, target = scratch.with_suffix('.damaged'), scratch.with_suffix('.db3')
    shutil.copyfile(source, damaged)
    if journal.is_file():
        shutil.copyfile(journal, f'{damaged}-wal')
    with closing(sqlite3.connect(damaged)) as old, closing(sqlite3.connect(target)) as new:
        old.execute('PRAGMA writable_schema = ON')  # Accept a file shorter than its header says.
        tables = dict(old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'"))
        for name in {'topics', 'message_definitions', 'messages'} & tables.keys():
            new.execute(tables[name])
            with suppress(sqlite3.DatabaseError):  # Rows come in order, up to the first lost page.
                for row in old.execute(f'SELECT * FROM {name}'):
                    new.execute(f'INSERT INTO {name} VALUES ({", ".join("?" * len(row))})', row)
        new.commit()
    return target
