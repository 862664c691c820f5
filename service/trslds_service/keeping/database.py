"""The job database: what was asked and how it ended. Progress lies in the stores alone."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trslds.errors import InputError

_JOURNAL_BYTES = 4 << 20

# Each takes a database from the format of its place in the list to the next.
_MIGRATIONS = [
    """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE datasets (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    document TEXT NOT NULL,
    bytes INTEGER NOT NULL
);
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    dataset TEXT NOT NULL,
    created TEXT NOT NULL,
    spec TEXT NOT NULL,
    sweep TEXT,
    extended_draws INTEGER,
    idempotency_key TEXT UNIQUE,
    cancel_asked INTEGER NOT NULL DEFAULT 0,
    state TEXT NOT NULL,
    status TEXT NOT NULL,
    bytes INTEGER NOT NULL DEFAULT 0,
    bytes_final INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX jobs_by_state ON jobs (state);
-- Places in the store that nothing owns: half made or half deleted. They are cleared at the next start.
CREATE TABLE litter (place TEXT PRIMARY KEY);
""",
    "ALTER TABLE jobs ADD COLUMN extended_chains INTEGER;",
]
FORMAT_VERSION = len(_MIGRATIONS)


class Database:
    """One connection that threads take in turn. It keeps the rollback journal, since WAL fails on NFS homes."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        self._connection = sqlite3.connect(path, check_same_thread=False)
        self._connection.row_factory = sqlite3.Row
        try:
            self._prepare(path)
        except BaseException:
            self._connection.close()
            raise

    def _prepare(self, path: Path) -> None:
        try:
            version = self.rows("PRAGMA user_version")[0][0]
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is not a job database: {error}", "home") from error
        if version < FORMAT_VERSION:
            changes = "".join(_MIGRATIONS[version:])
            self._connection.executescript(f"BEGIN; {changes} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")
        elif version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, but this trslds reads up to {FORMAT_VERSION}: upgrade it", "home"
            )
        # Deleting a job must work on a full disk, so the journal keeps its room between transactions.
        self.rows("PRAGMA journal_mode = PERSIST")
        with suppress(OSError), path.with_name(f"{path.name}-journal").open("ab") as journal:
            journal.write(bytes(max(_JOURNAL_BYTES - journal.tell(), 0)))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection:
            yield self._connection

    def rows(self, statement: str, *values: object) -> list[sqlite3.Row]:
        """Run one statement, and commit it."""
        with self.transaction() as connection:
            return connection.execute(statement, values).fetchall()

    def page(
        self, source: str, limit: int, before: int | None, *values: object
    ) -> tuple[list[sqlite3.Row], int | None]:
        """The newest rows of "table WHERE condition" below the number `before`, and the next page's `before`."""
        statement = f"SELECT * FROM {source} AND number < ? ORDER BY number DESC LIMIT ?"
        rows = self.rows(statement, *values, 2**63 - 1 if before is None else before, limit + 1)
        return rows[:limit], rows[limit - 1]["number"] if len(rows) > limit else None

    def close(self) -> None:
        with self._lock:
            self._connection.close()
