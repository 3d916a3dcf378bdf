"""A durable, versioned SQLite file."""

import sqlite3
import threading
import uuid
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from flawscout.storage.errors import BadFileError, WriteError
from flawscout.storage.files import replacing
from flawscout.storage.migration import upgrade_statements, view_statements

DEFAULT_PAGE_BYTES = 4096


class InMemory:
    """Stands in for the path of a database that is never written to the disk.

    The data lives as long as this object.
    """

    def __init__(self) -> None:
        self.uri = f"file:{uuid.uuid4().hex}?mode=memory&cache=shared"
        self._keeper = _connect(self.uri)
        weakref.finalize(self, self._keeper.close)

    def exists(self) -> bool:
        return bool(self._keeper.execute("PRAGMA user_version").fetchone()[0])

    def __str__(self) -> str:
        return "the scan in memory"


Location = Path | InMemory


class Database:
    """What has been written survives a power cut. Safe to use from several threads.

    A file of an older format is read without being changed. Opened for writing, it is first copied
    to ``NAME.vN``, and then upgraded in one transaction. To change a format, add tables or columns
    with defaults to `schema`, and raise `format_version`.
    """

    kind: ClassVar[str]
    if_damaged: ClassVar[str] = ""
    """Ends the error about a file that SQLite finds corrupt."""
    application_id: ClassVar[int]
    format_version: ClassVar[int]
    schema: ClassVar[str]

    def __init__(self, path: Location, writable: bool = False) -> None:
        self.path = path
        self._lock = threading.RLock()
        if not (path.is_file() if isinstance(path, Path) else path.exists()):
            raise BadFileError(f"{path}: no such {self.kind}")
        try:
            self._connection = self._open(writable)
        except sqlite3.Error as error:
            if _is_disk_fault(error):
                raise self._write_error(error) from error
            raise BadFileError(
                f"{path}: not a readable {self.kind}: {self._cause(error)}"
            ) from error
        try:
            self._bring_up_to_date(writable)
        except BaseException:
            self.close()
            raise

    @classmethod
    def create_file(
        cls,
        path: Location,
        statements: Sequence[tuple[str, Sequence[Any]]] = (),
        page_bytes: int = DEFAULT_PAGE_BYTES,
    ) -> None:
        """Make the file with its first rows; a crash leaves it whole or absent."""
        with _new_file(path) as connection:
            connection.executescript(
                f"PRAGMA page_size = {page_bytes};"
                f"BEGIN; PRAGMA application_id = {cls.application_id};"
                f"PRAGMA user_version = {cls.format_version};{cls.schema}"
            )
            for statement, values in statements:
                connection.execute(statement, values)
            connection.execute("COMMIT")

    def freeze(self) -> None:
        """From now on, read the file as it is at this moment, whatever others write to it."""
        self.read("BEGIN")
        self.read("SELECT count(*) FROM sqlite_schema")

    def copy_to(self, path: Path) -> None:
        """A consistent copy in one file, even while another process writes to this one."""
        with self._lock, _new_file(path) as copy:
            self._connection.backup(copy)

    def _open(self, writable: bool) -> sqlite3.Connection:
        if isinstance(self.path, InMemory):
            return _connect(self.path.uri)
        uri = self.path.resolve().as_uri()
        try:
            # Even a reader opens it for writing if it can, to tidy the write-ahead log away.
            return _connect(f"{uri}?mode=rw")
        except sqlite3.OperationalError:
            log = Path(f"{self.path}-wal")
            if writable or (log.exists() and log.stat().st_size):
                raise
            return _connect(f"{uri}?immutable=1")  # On read-only or full media.

    def _bring_up_to_date(self, writable: bool) -> None:
        [(application_id,)] = self.read("PRAGMA application_id")
        [(version,)] = self.read("PRAGMA user_version")
        if application_id != self.application_id or version < 1:
            raise BadFileError(f"{self.path}: not a {self.kind}")
        if version > self.format_version:
            raise BadFileError(f"{self.path}: has format {version}, which needs a newer flawscout")
        if version == self.format_version:
            return
        if not writable:
            for statement in view_statements(self._connection, self.schema):
                self.read(statement)
            return
        self.copy_to(Path(f"{self.path}.v{version}"))
        with self.transaction():
            for statement in upgrade_statements(self._connection, self.schema):
                self.write(statement)
            self.write(f"PRAGMA user_version = {self.format_version}")

    def read(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(query, values).fetchall()
            except sqlite3.Error as error:
                raise BadFileError(f"{self.path}: cannot be read: {self._cause(error)}") from error

    def write(self, statement: str, values: Sequence[Any] = ()) -> None:
        with self._lock:
            try:
                self._connection.execute(statement, values)
            except sqlite3.Error as error:
                raise self._write_error(error) from error

    def write_many(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        """In one transaction."""
        with self.transaction():
            try:
                self._connection.executemany(statement, rows)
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
                with suppress(sqlite3.Error):  # It would hide the error that matters.
                    self._connection.rollback()

    def _cause(self, error: sqlite3.Error) -> str:
        name = getattr(error, "sqlite_errorname", "")
        is_damaged = name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
        return f"{error}{self.if_damaged if is_damaged else ''}"

    def _write_error(self, error: sqlite3.Error) -> WriteError:
        cause = self._cause(error)
        if _is_disk_fault(error):
            cause = f"the disk is full or failing ({error}); make room, then carry on"
        return WriteError(f"cannot write {self.path}: {cause}")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _connect(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("SELECT count(*) FROM sqlite_schema")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


@contextmanager
def _new_file(path: Location) -> Iterator[sqlite3.Connection]:
    if isinstance(path, InMemory):
        with closing(_connect(path.uri)) as connection:
            yield connection
        return
    with replacing(path) as draft:
        try:
            with closing(_connect(draft.resolve().as_uri())) as connection:
                yield connection
                connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.Error as error:
            raise OSError(str(error)) from error


def _is_disk_fault(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR"))
