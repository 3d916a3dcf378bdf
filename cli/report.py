"""The inspection report."""

import base64
import json
import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flawscout.cli.console import describe_state, duration
from flawscout.daemon.results.survey import stored_settings, survey_of_folder
from flawscout.daemon.results.writing import write_results
from flawscout.storage.errors import BadFileError
from flawscout.storage.files import read_text, replacing
from flawscout.storage.folder import JOURNAL, OVERVIEW, REPORT, SUMMARY, VARIOGRAMS, VIEWS, locked
from flawscout.storage.journal import Journal

_MOST_ROWS = 200


def write_report(folder: Path) -> Path:
    summary = _current_summary(folder)
    sections = [
        _findings(summary),
        _picture(folder / OVERVIEW, "The map, the points and the outlines"),
        _indications(summary),
    ]
    sections += [
        _section(title, _picture(folder / name, title))
        for name, title in ((VIEWS, "Focused views"), (VARIOGRAMS, "The map's prior"))
        if (folder / name).exists()
    ]
    if "reflectors" in summary:
        rows = [
            [n, each["x_mm"], each["y_mm"], each["layer"], each["depth_mm"], each["amplitude"]]
            for n, each in enumerate(summary["reflectors"], start=1)
        ]
        sections.append(
            _section(
                "Reflectors in the focused volume",
                _table(["No.", "x (mm)", "y (mm)", "Layer", "Depth in it (mm)", "Amplitude"], rows),
            )
        )
    if (folder / JOURNAL).exists():
        with Journal(folder / JOURNAL) as journal:
            sections += _from_journal(journal)
    title = escape(f"Inspection report: {summary['part']}")
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    page = (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        f"<title>{title}</title><style>{style}</style>"
        f"<h1>{title}</h1>{''.join(sections)}"
        f"<footer>flawscout {version('flawscout')}</footer></html>\n"
    )
    with replacing(folder / REPORT) as draft:
        draft.write_text(page, encoding="utf-8")
    return folder / REPORT


def _current_summary(folder: Path) -> dict[str, Any]:
    """A scan that was killed or paused has more points than its results; those are written anew."""
    try:
        summary: dict[str, Any] = (
            json.loads(read_text(folder / SUMMARY, 2**28)) if (folder / SUMMARY).exists() else {}
        )
    except json.JSONDecodeError as error:
        raise BadFileError(f"{folder / SUMMARY}: {error}") from error
    if summary and not (folder / JOURNAL).exists():
        return summary
    with Journal(folder / JOURNAL) as journal:
        if len(journal) == summary.get("points"):
            return summary
    with locked(folder):
        return write_results(survey_of_folder(folder), folder)


def _findings(summary: dict[str, Any]) -> str:
    points, nodes = summary["points"], summary["nodes"]
    missed = (
        f"A flaw that holds a disc of {math.ceil(10 * summary['largest_gap_mm']) / 10:g} mm has "
        "had a point on it. A smaller one could have been missed"
    )
    if summary["largest_gap_mm"] == 0:
        missed = "Every node was measured. A flaw smaller than the pitch could have been missed"
    rows: list[list[Any]] = [
        ["Outcome", describe_state(summary["state"], summary.get("stop_reason", ""))],
        ["Indications", len(summary["indications"])],
        ["Points", f"{points:,} of {nodes:,} nodes ({points / nodes:.1%})"],
        [
            "What could be missed",
            f"{missed}, as could one whose reading is like that of sound material.",
        ],
    ]
    if "rig_seconds" in summary:
        rows.insert(
            3,
            [
                "Rig time",
                f"{duration(summary['rig_seconds'])}, against an estimated "
                f"{duration(summary['raster_rig_seconds'])} for a full raster",
            ],
        )
    return _table([], rows) + "".join(
        f'<p class="note">{escape(note)}</p>' for note in summary["notes"]
    )


def _indications(summary: dict[str, Any]) -> str:
    amplitude = f"Amplitude ({summary['unit']})" if summary["unit"] else "Amplitude"
    rows = [
        [
            number,
            each["x_mm"],
            each["y_mm"],
            f"{each['width_mm']:.4g} × {each['height_mm']:.4g}",
            each["area_mm2"],
            each.get("depth_mm", "–"),
            each["peak_value"],
            each["points"],
        ]
        for number, each in enumerate(summary["indications"], start=1)
    ]
    table = _table(
        ["No.", "x (mm)", "y (mm)", "Size (mm)", "Area (mm²)", "Depth (mm)", amplitude, "Points"],
        rows,
    )
    hint = "<p>Depths come from focusing, with <code>flawscout reconstruct</code>.</p>" * (
        bool(rows) and "reflectors" not in summary
    )
    return _section("Indications", table + hint)


def _from_journal(journal: Journal) -> list[str]:
    job, rig = stored_settings(journal)
    identities = journal.header()["instruments"]
    instruments = [
        [role, identities[role], table.driver, table.address]
        for role, table in rig.instruments.items()
    ]
    invalid = journal.read("SELECT seq, x_mm, y_mm, problem FROM points WHERE problem IS NOT NULL")
    events = [
        [
            datetime.fromtimestamp(event.time, UTC).strftime("%Y-%m-%d %H:%M:%S"),
            event.points,
            describe_state(event.kind, event.detail),
        ]
        for event in journal.events()
    ]
    tables = job.model_dump(mode="json", exclude_none=True) | {
        role: table.model_dump(mode="json", exclude_none=True)
        for role, table in rig.instruments.items()
    }
    settings = [
        [
            name,
            ", ".join(f"{key} = {value}" for key, value in table.items() if value not in ([], "")),
        ]
        for name, table in tables.items()
    ]
    simulated = '<p class="note">The instruments were simulated.</p>' * rig.emulated
    return [
        _section("Invalid points", _table(["Point", "x (mm)", "y (mm)", "Cause"], invalid)),
        _section(
            "Course of the scan, and faults",
            _table(["Time (UTC)", "After points", "Event"], events),
        ),
        _section(
            "Instruments",
            simulated + _table(["Role", "Identity", "Driver", "Address"], instruments),
        ),
        _section("Part and settings", _table([], settings)),
    ]


def _section(title: str, html: str) -> str:
    return f"<h2>{escape(title)}</h2>{html}"


def _picture(path: Path, description: str) -> str:
    data = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Every cell is escaped here. Without a header, the first column is one."""

    def line(cells: Iterable[Any], first: str, rest: str) -> str:
        texts = [
            escape(
                f"{cell:.4g}"
                if isinstance(cell, float) and abs(cell) < 1e4
                else str(round(cell) if isinstance(cell, float) else cell)
            )
            for cell in cells
        ]
        return (
            "<tr>"
            + "".join(
                f"<{rest if i else first}>{text}</{rest if i else first}>"
                for i, text in enumerate(texts)
            )
            + "</tr>"
        )

    if not rows:
        return "<p>None.</p>"
    head = f"<thead>{line(header, 'th', 'th')}</thead>" if header else ""
    body = "".join(line(row, "td" if header else "th", "td") for row in rows[:_MOST_ROWS])
    return f"<table>{head}{body}</table>" + f"<p>And {len(rows) - _MOST_ROWS:,} more.</p>" * (
        len(rows) > _MOST_ROWS
    )
