"""What the released version stored and spoke. The samples were written by it."""

import ast
import json
import pkgutil
import re
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import entry_points
from pathlib import Path

import msgpack
import numpy as np
import pytest

import flawscout.api as fs
from flawscout.protocol.client import Client
from flawscout.protocol.codec import decode
from flawscout.protocol.messages import Point, RequestError, ScanStatus, Trace
from flawscout.storage.errors import WriteError
from flawscout.storage.job_queue import JobQueue
from flawscout.storage.journal import Journal
from flawscout.storage.signal_database import SignalDatabase
from flawscout.testing.process import DaemonProcess

from support import ROOT, summary

SAMPLES = ROOT / "tests/samples"
DATABASES = [
    pytest.param(kind, path, id=path.name)
    for kind, name in ((Journal, "journal"), (JobQueue, "queue"), (SignalDatabase, "signals"))
    for path in sorted(SAMPLES.glob(f"{name}-*.sqlite"))
]
SESSION = msgpack.unpackb((SAMPLES / "protocol-1.msgpack").read_bytes())


def next_format(kind):
    """As a later flawscout might define it: each table has a new first column, and one is new."""
    schema = kind.schema.replace("CREATE TABLE ", "CREATE  TABLE ")
    head, *tables = schema.split("CREATE  TABLE ")
    tables = [table.replace("(", "(added TEXT DEFAULT 'new', ", 1) for table in tables]
    schema = "CREATE TABLE ".join([head, *tables])
    schema += "CREATE TABLE later (a REAL); CREATE INDEX later_by_a ON later (a);"
    version = kind.format_version + 1
    return type("Later", (kind,), {"schema": schema, "format_version": version})


def tables_in(path):
    """For each table its column names and rows."""
    with closing(sqlite3.connect(path)) as connection:
        names = connection.execute("SELECT name FROM sqlite_schema WHERE type = 'table'")
        cursors = {name: connection.execute(f"SELECT * FROM {name}") for (name,) in list(names)}
        return {
            name: ([column[0] for column in cursor.description], cursor.fetchall())
            for name, cursor in cursors.items()
        }


@pytest.mark.parametrize("writable", [False, True])
@pytest.mark.parametrize(("kind", "sample"), DATABASES)
def test_every_row_survives_a_later_format(kind, sample, writable, tmp_path):
    path = Path(shutil.copy(sample, tmp_path))
    stored = tables_in(path)
    with next_format(kind)(path, writable) as database:
        for table, (columns, rows) in stored.items():
            names = ", ".join(f'"{name}"' for name in columns)
            found = database.read(f"SELECT {names}, added FROM {table} ORDER BY rowid")
            assert found == [(*row, "new") for row in rows]
        assert database.read("SELECT a FROM later ORDER BY rowid") == []
    if writable:
        [original] = tmp_path.glob("*.sqlite.v*")
        assert tables_in(original) == stored
        assert "later" in tables_in(path)
    else:
        assert path.read_bytes() == sample.read_bytes()
        assert list(tmp_path.iterdir()) == [path]


def test_points_are_read_and_written_by_name(tmp_path):
    path = Path(shutil.copy(SAMPLES / "journal-1.sqlite", tmp_path))
    with Journal(path) as journal:
        point = journal.page(0, 1)[0]
    with next_format(Journal).create(tmp_path / "later", {"key": 1}) as later:
        later.append(point)
        later.note("paused")
        assert repr(later.page(0, 1)) == repr([point])
        assert (later.header(), later.state()) == ({"key": 1}, ("paused", ""))


def test_a_migration_that_fails_leaves_the_file_as_it_was(tmp_path):
    path = Path(shutil.copy(SAMPLES / "journal-1.sqlite", tmp_path))
    stored = tables_in(path)
    broken = next_format(Journal)
    # SQLite refuses to add such a column to a table with rows, after the header has been changed.
    broken.schema = broken.schema.replace("kind TEXT", "kind TEXT, at DEFAULT CURRENT_TIME")
    with pytest.raises(WriteError):
        broken(path, writable=True)
    assert tables_in(path) == stored


def test_a_scan_interrupted_under_the_released_version_carries_on(flawscout):
    Path("old").mkdir()
    shutil.copy(SAMPLES / "journal-1-drivers.sqlite", "old/scan.sqlite")
    before = fs.open("old").dataset.point_value.values
    assert flawscout("resume", "old").status == 0
    after = summary("old")
    assert (len(before), after["stop_reason"], after["min_flaw_guaranteed"]) == (
        50,
        "settled",
        True,
    )
    assert fs.open("old").dataset.point_value.values[:50].tolist() == before.tolist()
    [flaw] = after["indications"]
    assert (flaw["x_mm"], flaw["y_mm"], flaw["width_mm"]) == pytest.approx((42, 64, 22), abs=1.5)


def test_a_flown_scan_that_was_interrupted_carries_on(tmp_path):
    shutil.copy(SAMPLES / "journal-1-flown.sqlite", tmp_path / "scan.sqlite")
    before = fs.open(tmp_path).dataset.point_value.values.tolist()
    scan = fs.resume(tmp_path)
    assert 60 <= len(before) < scan.summary["points"]
    assert scan.dataset.point_value.values[: len(before)].tolist() == before
    assert (bool(scan.summary["flown"]), scan.summary["min_flaw_guaranteed"]) == (True, True)
    [flaw] = scan.indications
    assert (flaw["x_mm"], flaw["y_mm"], flaw["width_mm"]) == pytest.approx((16, 10, 8), abs=2)


def test_a_calibrated_scan_keeps_its_scale_and_its_checks(tmp_path):
    folder = shutil.copytree(SAMPLES / "calibrated-1", tmp_path / "old")
    old = summary(folder)
    [stored] = fs.open(folder).indications
    assert stored == old["indications"][0]
    assert "80 %" in fs.open(folder).report().read_text()
    judged = fs.evaluate(folder)
    [flaw] = judged.indications
    assert (flaw["x_mm"], flaw["y_mm"]) == pytest.approx((16, 10), abs=1)
    assert flaw["peak_value"] == pytest.approx(stored["peak_value"])
    assert (judged.summary["unit"], judged.summary["points"]) == ("%", old["points"])
    assert old["calibration"].items() <= judged.summary["calibration"].items()
    readings = fs.open(SAMPLES / "calibrated-1/result.h5").dataset.point_value.values
    assert sorted(readings) == pytest.approx(sorted(judged.dataset.point_value.values))


def import_paths(page):
    """Those in its examples, and in its prose: `flawscout.a.b`, or `Name` in `flawscout.a`."""
    text = page.read_text()
    for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("flawscout"):
                yield from (f"{node.module}.{each.name}" for each in node.names)
    yield from re.findall(r"`(flawscout(?:\.\w+)+)", text)
    listed = r"((?:`\w+`(?:,|,?\sand|,?\sor)?\s)+)(?:in|of|from)\s`(flawscout[\w.]+)`"
    for names, module in re.findall(listed, text):
        yield from (f"{module}.{name}" for name in re.findall(r"`(\w+)`", names))
    if page.name == "api.md":
        functions = text.split("## Functions")[1].split("\n## ")[0]
        yield from (f"flawscout.api.{name}" for name in re.findall(r"\n\| `(\w+)\(", functions))


def test_every_import_path_of_a_released_manual_works():
    paths = {path for page in SAMPLES.glob("manual-*/*.md") for path in import_paths(page)}
    assert len(paths) > 30
    for path in paths - set(entry_points().groups):
        pkgutil.resolve_name(path)


def test_a_scan_needs_no_plug_in_until_it_is_resumed(flawscout):
    Path("old").mkdir()
    shutil.copy(SAMPLES / "journal-1-drivers.sqlite", "old/scan.sqlite")
    with closing(sqlite3.connect("old/scan.sqlite")) as connection, connection:
        header = {key: json.loads(text) for key, text in connection.execute("SELECT * FROM header")}
        header["job"]["strategy"] |= {"name": "gone", "its_option": 3}
        for role in ("bridge", "digitizer", "pulser"):
            header["rig"][role] |= {"driver": f"gone-{role}", "its_key": "kept"}
        rows = [(json.dumps(value), key) for key, value in header.items()]
        connection.executemany("UPDATE header SET json = ? WHERE key = ?", rows)
    assert flawscout("report", "old").status == 0
    page = Path("old/report.html").read_text()
    assert all(word in page for word in ("gone-bridge", "its_key = kept", "its_option = 3"))
    assert flawscout("export", "old", "old.csv").status == 0
    assert len(Path("old.csv").read_text().splitlines()) == 51
    assert flawscout("reconstruct", "old", "--interpolate", "idw", "--workers", 0).status == 0
    refused = flawscout("resume", "old")
    assert (refused.status, "unknown sampler 'gone'" in refused.err) == (2, True)


def missing_from(new, old, path="result"):
    """What a client that was written against the reply `old` would not find in `new`."""
    if old is None or new is None:
        return []
    if type(new) is not type(old):
        return [path]
    if isinstance(old, list):
        return missing_from(new[0], old[0], f"{path}[0]") if old and new else []
    if not isinstance(old, dict):
        return []
    return [f"{path}.{key}" for key in old if key not in new] + [
        each
        for key in old
        if key in new
        for each in missing_from(new[key], old[key], f"{path}.{key}")
    ]


def test_a_released_client_finds_all_that_it_knew(tmp_path):
    with DaemonProcess(tmp_path, SESSION["rig"]) as daemon, Client(daemon.address, None, 60) as new:
        for exchange in SESSION["exchanges"]:
            result = new.request(exchange["op"], **exchange["args"])
            assert missing_from(result, decode(exchange["reply"])["result"]) == [], exchange["op"]
            if exchange["op"] == "finish":
                assert new.wait("a").points == 2


def test_the_client_reads_a_released_daemon():
    replies = {each["op"]: decode(each["reply"])["result"] for each in SESSION["exchanges"]}
    assert ScanStatus.from_wire(replies["points"]["scan"]).points == 2
    assert np.ptp(Trace.from_wire(replies["trace"]).signal) > 0.1
    point = replies["points"]["points"][1]
    assert Point.from_wire(point | {"from_the_future": 1}).x_mm == 5
    assert ScanStatus.from_wire({"name": "a"}).state == "queued"
    del point["x_mm"]
    with pytest.raises(RequestError, match="without 'x_mm'"):
        Point.from_wire(point)
