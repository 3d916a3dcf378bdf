"""What the terminal shows."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flawscout.views import outcome
from flawscout.views.wording import describe_rig_time, describe_state, duration

if TYPE_CHECKING:
    from flawscout.protocol.messages import ScanStatus

_MOST_LISTED = 12


def complain(message: str) -> None:
    print(f"flawscout: {message}", file=sys.stderr)


def exit_status(error: Exception) -> int | None:
    """2 for a user's mistake, 1 for another expected failure, None for a bug."""
    from flawscout.algorithms.matern.fit import MapError
    from flawscout.instruments import errors
    from flawscout.protocol.keys import KeyFileError
    from flawscout.protocol.messages import RequestError
    from flawscout.settings.loading import SettingsError
    from flawscout.storage.errors import BadFileError

    match error:
        case RequestError(code=code):
            return 2 if code in ("bad_request", "not_found", "forbidden") else 1
        case SettingsError() | MapError() | BadFileError() | KeyFileError():
            return 2
        case errors.LinkDownError() | errors.WrongInstrumentError() | errors.RefusedError():
            return 2
        case errors.InstrumentError() | OSError():
            return 1
    return None


class _ToStderr(logging.Handler):
    # Looked up each time, because a progress bar puts its own sys.stderr in place.
    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def announce_compiling() -> None:
    """Say so when code has to be compiled, which otherwise looks like a hang."""
    handler = _ToStderr()
    handler.setFormatter(logging.Formatter("flawscout: %(message)s"))
    log = logging.getLogger("flawscout.compiling")
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.INFO)


def start_logging(level: int, formatter: logging.Formatter, wire_log: Path | None) -> None:
    handler = _ToStderr(level)
    handler.setFormatter(formatter)
    logging.getLogger("flawscout").addHandler(handler)
    logging.getLogger("flawscout").setLevel(level)
    if wire_log:
        from logging.handlers import RotatingFileHandler

        wire = RotatingFileHandler(wire_log, maxBytes=100 * 2**20, backupCount=1, encoding="utf-8")
        wire.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        logging.getLogger("flawscout.wire").addHandler(wire)
        logging.getLogger("flawscout.wire").setLevel(logging.DEBUG)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Yields a function of a description, the count done, and the total if that is known."""
    if not sys.stderr.isatty():
        yield lambda text, done, total: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("getting ready", total=None)
        yield lambda text, done, total: bar.update(
            task, description=text, completed=done, total=total
        )


@contextmanager
def stage_bar() -> Iterator[Callable[[str, float], None]]:
    """Yields a function of a stage's name and the share of it that is done."""
    with progress_bar() as show:
        show("computing", 0, None)
        yield lambda stage, share: show(stage, round(100 * share), 100)


def describe_scan(status: "ScanStatus") -> str:
    planned = f" of {status.planned_points}" if status.planned_points else ""
    found = f"{status.outcome}; " if status.outcome else ""
    text = (
        f"{status.name}: {found}{status.points}{planned} points in {duration(status.rig_seconds)}, "
        f"{describe_state(status.state, status.reason)}"
    )
    if status.seconds_left and status.state == "running":
        bound = "at least" if status.at_least else "about"
        text += f"; {bound} {duration(max(status.seconds_left, 1))} left"
    if status.results not in ("none", "written"):
        text += f"; results: {status.progress or status.results}"
    if status.unconfirmed:
        text += f"\n  NOT CONFIRMED SAFE: {status.unconfirmed}"
    return text


def print_summary(summary: dict[str, Any], folder: Path) -> None:
    points, nodes = summary["points"], summary["nodes"]
    scanned = "stop_reason" in summary
    if summary.get("dry_run"):
        print(f"DRY RUN {summary['state']}: the bridge moved, and nothing was measured")
        print(f"  points       {points:,}, along {summary['travel_mm']:,.0f} mm")
        print(f"  rig time     {duration(summary['rig_seconds'])}")
        if blocked_mm2 := summary.get("unreachable_area_mm2"):
            print(f"  unreachable  {blocked_mm2:,.0f} mm2, because of keep-out zones")
        _print_pictures(folder)
        return
    _print_proposal(summary)
    print(outcome.headline(summary))
    print(
        f"Scan {describe_state(summary['state'], summary['stop_reason'])}"
        if scanned
        else summary["part"]
    )
    print(f"  points       {points:,} of {nodes:,} nodes ({points / nodes:.1%})")
    if scanned:
        print(f"  rig time     {describe_rig_time(summary)}")
    print(f"  largest gap  {summary['largest_gap_mm']:.1f} mm")
    if "reconstruction" in summary:
        print(f"  filled by    {summary['reconstruction']['interpolate']}")
    if thinnest := outcome.describe_thinnest(summary):
        print(f"  thinnest     {thinnest}")
    _print_indications(summary)
    if "reflectors" in summary:
        print(f"  reflectors   {len(summary['reflectors'])} in the focused volume")
    print(f"  could miss   {outcome.what_could_be_missed(summary)}")
    for note in outcome.notes_of(summary):
        print(f"  {note}")
    _print_pictures(folder)


def _print_pictures(folder: Path) -> None:
    for picture in sorted(folder.glob("*.png")):
        print(f"  picture      {picture}")


def _print_proposal(summary: dict[str, Any]) -> None:
    reasons = outcome.reasons_of(summary)
    if reasons:
        print(outcome.proposal_line(summary), *reasons[:_MOST_LISTED], sep="\n  ")
    if len(reasons) > _MOST_LISTED:
        print(f"  And {len(reasons) - _MOST_LISTED} more reasons in summary.json.")


def _print_indications(summary: dict[str, Any]) -> None:
    indications = summary["indications"]
    print(f"  indications  {len(indications)}")
    for number, each in enumerate(indications[:_MOST_LISTED], start=1):
        print(f"  {number:>4}  {', '.join(_indication_facts(each, summary))}")
    if len(indications) > _MOST_LISTED:
        print(f"        and {len(indications) - _MOST_LISTED} more in summary.json")


def _indication_facts(flaw: dict[str, Any], summary: dict[str, Any]) -> Iterator[str]:
    yield f"at ({flaw['x_mm']:.1f}, {flaw['y_mm']:.1f}) mm"
    yield f"{flaw['width_mm']:.1f} x {flaw['height_mm']:.1f} mm"
    yield f"{flaw['area_mm2']:.0f} mm2"
    if "length_mm" in flaw:
        yield f"{flaw['length_mm']:.1f} mm long"
    if "typical_value" in flaw and flaw["found_by"] != "focusing":
        yield f"reads {outcome.describe_readings(flaw, summary)}"
    if "depth_mm" in flaw:
        yield f"{flaw['depth_mm']:.1f} mm deep in layer {flaw['layer']}"
    if flaw.get("touches_edge"):
        yield "touches an edge"
    if flaw["found_by"] == "focusing":
        yield "by focusing"
    if "proposal" in flaw:
        yield flaw["proposal"]
