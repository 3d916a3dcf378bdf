"""A durable, versioned SQLite file."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

from flawscout.storage.errors import BadFileError, WriteError
from flawscout.storage.files import replacing


class Database:
    """What has been written survives a power cut. Safe to use from several threads."""

    kind: ClassVar[str]
    application_id: ClassVar[int]
    format_version: ClassVar[int]
    schema: ClassVar[str]

    def __init__(self, path: Path, writable: bool = False) -> None:
        self.path = path
        self._lock = threading.RLock()
        if not path.is_file():
            raise BadFileError(f"{path}: no such {self.kind}")
        try:
            self._connection = self._connect(writable)
        except sqlite3.Error as error:
            if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise self._write_error(error) from error
            raise BadFileError(f"{path}: not a readable {self.kind}: {error}") from error
        [(application_id,)], [(version,)] = (
            self.read(f"PRAGMA {name}") for name in ("application_id", "user_version")
        )
        if (application_id, version) != (self.application_id, self.format_version):
            self.close()
            if application_id != self.application_id:
                raise BadFileError(f"{path}: not a {self.kind}")
            raise BadFileError(f"{path}: has format {version}, which needs a newer flawscout")

    @classmethod
    def create_file(cls, path: Path, statements: Sequence[tuple[str, Sequence[Any]]] = ()) -> None:
        """Make the file with its first rows; a crash leaves it whole or absent."""
        with replacing(path) as draft:
            try:
                with closing(sqlite3.connect(draft)) as connection:
                    connection.executescript(
                        f"PRAGMA application_id = {cls.application_id};"
                        f"PRAGMA user_version = {cls.format_version};{cls.schema}"
                    )
                    with connection:
                        for statement, values in statements:
                            connection.execute(statement, values)
                    connection.execute("PRAGMA journal_mode = WAL")
            except sqlite3.Error as error:
                raise OSError(str(error)) from error

    def _connect(self, writable: bool) -> sqlite3.Connection:
        def attempt(options: str) -> sqlite3.Connection:
            uri = f"{self.path.resolve().as_uri()}?{options}"
            connection = sqlite3.connect(
                uri, uri=True, isolation_level=None, check_same_thread=False
            )
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("SELECT count(*) FROM sqlite_schema")
            return connection

        try:
            # Even a reader opens it for writing if it can, to tidy the write-ahead log away.
            return attempt("mode=rw")
        except sqlite3.OperationalError:
            log = Path(f"{self.path}-wal")
            if writable or (log.exists() and log.stat().st_size):
                raise
            return attempt("immutable=1")  # On read-only or full media.

    def read(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(query, values).fetchall()
            except sqlite3.Error as error:
                raise BadFileError(f"{self.path}: cannot be read: {error}") from error

    def write(self, statement: str, values: Sequence[Any] = ()) -> None:
        with self._lock:
            try:
                self._connection.execute(statement, values)
            except sqlite3.Error as error:
                raise self._write_error(error) from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock:
            self.write("BEGIN IMMEDIATE")
            try:
                yield
                self.write("COMMIT")
            finally:
                self._connection.rollback()

    def _write_error(self, error: sqlite3.Error) -> WriteError:
        full = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR"))
        cause = (
            f"the disk is full or failing ({error}); make room, then carry on" if full else error
        )
        return WriteError(f"cannot write {self.path}: {cause}")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
