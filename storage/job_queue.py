"""What the daemon must remember across restarts: jobs, forced points, and requests answered."""

import json
from pathlib import Path
from typing import Any, Self

from flawscout.storage.database import Database

REMEMBERED_REQUESTS = 100_000


class JobQueue(Database):
    kind = "job queue"
    application_id = 0x464C5351
    format_version = 1
    schema = """
        CREATE TABLE jobs (name TEXT PRIMARY KEY, settings TEXT NOT NULL, status TEXT NOT NULL);
        CREATE TABLE forced (job TEXT, x_mm REAL, y_mm REAL);
        CREATE INDEX forced_by_job ON forced (job);
        CREATE TABLE requests (id TEXT UNIQUE, digest BLOB, reply BLOB);
    """

    @classmethod
    def open(cls, path: Path) -> Self:
        if not path.exists():
            cls.create_file(path)
        return cls(path, writable=True)

    def add(self, name: str, settings: dict[str, Any], status: dict[str, Any]) -> None:
        self.write(
            "INSERT INTO jobs (name, settings, status) VALUES (?, ?, ?)",
            (name, json.dumps(settings), json.dumps(status)),
        )

    def update(self, name: str, status: dict[str, Any]) -> None:
        self.write("UPDATE jobs SET status = ? WHERE name = ?", (json.dumps(status), name))

    def amend(self, name: str, settings: dict[str, Any]) -> None:
        self.write("UPDATE jobs SET settings = ? WHERE name = ?", (json.dumps(settings), name))

    def remove(self, name: str) -> None:
        """Within a transaction."""
        self.write("DELETE FROM jobs WHERE name = ?", (name,))
        self.write("DELETE FROM forced WHERE job = ?", (name,))

    def rename(self, name: str, status: dict[str, Any]) -> None:
        """To the name in `status`. Within a transaction."""
        self.write("UPDATE jobs SET name = ? WHERE name = ?", (status["name"], name))
        self.write("UPDATE forced SET job = ? WHERE job = ?", (status["name"], name))
        self.update(status["name"], status)

    def move_to_end(self, names: list[str]) -> None:
        """They then come last, in this order."""
        self.write_many(
            "UPDATE jobs SET rowid = (SELECT max(rowid) + 1 FROM jobs) WHERE name = ?",
            [(name,) for name in names],
        )

    def statuses(self) -> list[dict[str, Any]]:
        """Of all jobs, in the order in which they run."""
        return [json.loads(text) for (text,) in self.read("SELECT status FROM jobs ORDER BY rowid")]

    def settings(self, name: str) -> Any:
        return json.loads(self.read("SELECT settings FROM jobs WHERE name = ?", (name,))[0][0])

    def force(self, name: str, position_mm: tuple[float, float]) -> None:
        self.write("INSERT INTO forced (job, x_mm, y_mm) VALUES (?, ?, ?)", (name, *position_mm))

    def withdraw_forced(self, name: str) -> None:
        """The job's last."""
        self.write(
            "DELETE FROM forced WHERE rowid = (SELECT max(rowid) FROM forced WHERE job = ?)",
            (name,),
        )

    def forced(self, name: str) -> list[tuple[float, float]]:
        return self.read("SELECT x_mm, y_mm FROM forced WHERE job = ? ORDER BY rowid", (name,))

    def remember(self, request_id: str, digest: bytes, reply: bytes | None) -> None:
        """A reply of None marks a request that has begun."""
        self.write(
            "INSERT OR REPLACE INTO requests (id, digest, reply) VALUES (?, ?, ?)",
            (request_id, digest, reply),
        )
        self.write(
            "DELETE FROM requests WHERE rowid <= last_insert_rowid() - ?", (REMEMBERED_REQUESTS,)
        )

    def recall(self, request_id: str) -> tuple[bytes, bytes | None] | None:
        rows = self.read("SELECT digest, reply FROM requests WHERE id = ?", (request_id,))
        return rows[0] if rows else None

    def latest_replies(self, prefix: str, count: int) -> list[tuple[str, bytes, bytes]]:
        """Id, digest and reply of the requests whose id begins so, the oldest first."""
        query = "SELECT id, digest, reply FROM requests WHERE id GLOB ? ORDER BY rowid DESC LIMIT ?"
        return self.read(query, (f"{prefix}*", count))[::-1]

    def forget(self, request_id: str) -> None:
        self.write("DELETE FROM requests WHERE id = ?", (request_id,))
