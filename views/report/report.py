"""The inspection report: what goes into report.html.j2."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from flawscout.algorithms.geometry.pairs import XY
from flawscout.algorithms.signals.gate_set import MAIN
from flawscout.algorithms.signals.gates import Gate
from flawscout.analysis.survey import stored_settings
from flawscout.instruments.instrument import BY_HAND
from flawscout.instruments.record import Trace
from flawscout.settings.gates import GateSettings, NamedGateSettings, build_gates
from flawscout.storage.database import Location
from flawscout.storage.folder import OVERVIEW, VARIOGRAMS, VIEWS
from flawscout.storage.journal import Journal
from flawscout.storage.result import Maps
from flawscout.views import outcome
from flawscout.views.fonts import embedded_fonts
from flawscout.views.pictures import as_png
from flawscout.views.report import tables as report_tables
from flawscout.views.report.close_ups import AScan, close_up, gate_map
from flawscout.views.wording import describe_rig_time, describe_state

_MOST_ROWS = 200
_MOST_INVALID_ROWS = 30
_MOST_CLOSE_UPS = 30
_LONGEST_FOOTER = 60
_REFLECTOR_COLUMNS = ("x_mm", "y_mm", "layer", "depth_mm", "amplitude")
_FIRST_SHOWN = {"reject": 0, "undecided": 1}


@dataclass(frozen=True)
class Report:
    summary: Mapping[str, Any]
    pictures: Mapping[str, bytes]
    """PNG files, by their names in a scan's folder."""
    maps: Maps | None
    """None if only the summary is left of the scan."""
    journal: Location | None
    trace_at: Callable[[XY], Trace | None]
    """The record that was taken nearest to a position, if records are kept."""

    def render(self) -> str:
        """One HTML page, which needs no other file."""
        summary = self.summary
        flaws = enumerate(summary["indications"], start=1)
        rows = [report_tables.indication_row(number, flaw, summary) for number, flaw in flaws]
        reflectors = enumerate(summary.get("reflectors", []), start=1)
        content = {
            "summary": summary,
            "acceptance": summary.get("acceptance"),
            "calibration": summary.get("calibration"),
            "indications": rows,
            "close_ups": self._close_ups(rows),
            "has_a_scans": bool(rows and self.maps and self.trace_at((0, 0))),
            "gate_maps": self._gate_maps(),
            "reflectors": [[n, *(row[key] for key in _REFLECTOR_COLUMNS)] for n, row in reflectors],
            "views": _in_base_64(self.pictures.get(VIEWS, b"")),
            "variograms": _in_base_64(self.pictures.get(VARIOGRAMS, b"")),
            "scan": self.journal and _from_journal(self.journal),
            "footer": _footer(summary),
        }
        template = _template()
        page = template.render(content, fonts=[])
        fonts = embedded_fonts(page)
        return template.render(content, fonts=fonts) if fonts else page

    def _gate_maps(self) -> dict[str, str]:
        """Of the gates that were set. ``[gate]`` is left out if it only reads the whole record."""
        if self.maps is None:
            return {MAIN: _in_base_64(self.pictures[OVERVIEW])}
        gates = self.summary.get("gates", {MAIN: {"indicates": True}})
        names = [n for n, gate in gates.items() if n != MAIN or gate["indicates"] or gate["end_us"]]
        return {name: _drawn(gate_map(name, self.summary, self.maps)) for name in names}

    def _close_ups(self, rows: list[dict[str, Any]]) -> list[tuple[dict[str, Any], str]]:
        """If there are too many, those that decide the proposal are kept."""
        if self.maps is None:
            return []
        chosen = sorted(rows, key=lambda row: _FIRST_SHOWN.get(row["proposal"], len(_FIRST_SHOWN)))
        drawn = []
        for row in sorted(chosen[:_MOST_CLOSE_UPS], key=lambda row: row["number"]):
            flaw = self.summary["indications"][row["number"] - 1]
            position_mm = _strongest_point_mm(flaw, self.maps)
            trace = self.trace_at(position_mm)
            a_scan = AScan(trace, position_mm, self._gates()) if trace else None
            drawn.append((row, _drawn(close_up(flaw, self.summary, self.maps, a_scan))))
        return drawn

    def _gates(self) -> Mapping[str, Gate]:
        tables = self.summary.get("judged_with", {})
        named = {name: NamedGateSettings(**keys) for name, keys in tables.get("gates", {}).items()}
        return build_gates({MAIN: GateSettings(**tables.get("gate", {})), **named}).gates


def _strongest_point_mm(flaw: Mapping[str, Any], maps: Maps) -> XY:
    """Where the summary does not name it, the point nearest to the indication's centre."""
    x_mm = maps.arrays["point_x_mm"]
    y_mm = maps.arrays["point_y_mm"]
    point = flaw.get("peak_point", np.hypot(x_mm - flaw["x_mm"], y_mm - flaw["y_mm"]).argmin())
    return float(x_mm[point]), float(y_mm[point])


def _drawn(figure: Figure) -> str:
    return _in_base_64(as_png(figure))


def _in_base_64(png: bytes) -> str:
    return base64.b64encode(png).decode()


def _footer(summary: Mapping[str, Any]) -> str:
    """For a style sheet. Every character is escaped, so that none can end the string."""
    serial_number = summary.get("traceability", {}).get("serial_number", "")
    names = filter(None, (summary["part"], serial_number))
    text = ", ".join(name[:_LONGEST_FOOTER] for name in names)
    return "".join(f"\\{ord(character):06x}" for character in text)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "cell": _cell,
        "rig_time": describe_rig_time,
        "thousands": "{:,}".format,
    }
    environment.globals |= {
        "most_rows": _MOST_ROWS,
        "most_invalid_rows": _MOST_INVALID_ROWS,
        "main_gate": MAIN,
        "outcome": outcome,
        "tables": report_tables,
        "describe_state": describe_state,
        "version": version("flawscout"),
    }
    return environment.get_template("report.html.j2")


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return report_tables.NOTHING if value is None else str(value)
    return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"


def _from_journal(path: Location) -> dict[str, Any]:
    with Journal(path) as journal:
        job, rig = stored_settings(journal)
        identities = journal.header()["instruments"]
        invalid = journal.invalid_points()
        events = journal.events()
    settings = job.model_dump(mode="json", exclude_none=True, exclude={"acceptance", "report"})
    settings |= {f"gates.{name}": keys for name, keys in settings.pop("gates").items()}
    settings.get("calibration", {}).pop("measured", None)
    for role, table in rig.instruments.items():
        settings[role] = table.model_dump(mode="json", exclude_none=True)
        if table.address == BY_HAND:
            stated = {k: v for k, v in settings.pop(role).items() if k not in table.adjustable}
            knobs = stated.pop("knobs", {})
            settings[f"{role}, as stated by the operator"] = knobs | stated
    return {
        "emulated": rig.emulated,
        "date": _in_utc(events[0].time) if events else "",
        "invalid": invalid,
        "events": [
            [_in_utc(event.time), event.points, describe_state(event.kind, event.detail)]
            for event in events
            if event.kind != "check"  # Those have a table of their own.
        ],
        "instruments": [
            [role, identities[role], table.driver, table.address]
            for role, table in rig.instruments.items()
        ],
        "settings": {name: keys for name, keys in settings.items() if keys},
    }


def _in_utc(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%d %H:%M:%S")
