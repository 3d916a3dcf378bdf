"""Runs a scan in the foreground, with a progress bar, and says how it ended."""

import logging
from pathlib import Path

import typer

from flawscout.api.finishing import finish_scan, require_begun
from flawscout.api.plans import Plan
from flawscout.cli.options import exit_by_proposal, require_rules
from flawscout.cli.terminal import complain, print_summary, progress_bar, stage_bar, start_logging
from flawscout.daemon.foreground import Broadcast
from flawscout.daemon.logs import logging_in_background
from flawscout.daemon.signals import on_signals
from flawscout.protocol.messages import DEFAULT_ADDRESS, State
from flawscout.scanning.scan import Scan
from flawscout.storage.errors import WriteError
from flawscout.storage.journal import Point
from flawscout.storage.summary import read_summary
from flawscout.views.wording import duration


def run_scan(
    plan: Plan, address: str | None, wire_log: Path | None = None, exit_status: bool = False
) -> None:
    """As `flawscout.api.scan`, but published on a socket, and stopped by signals."""
    assert plan.folder is not None
    if exit_status:
        require_rules(plan.job.acceptance is not None)
    start_logging(logging.WARNING, logging.Formatter("flawscout: %(message)s"), wire_log)

    def on_point(point: Point) -> None:
        broadcast.publish(point)
        show(f"rig time {duration(point.rig_seconds)}", point.seq + 1, scan.status.planned_points)

    with plan.ready(on_point) as scan:
        broadcast = Broadcast(address)
        if broadcast.server.address != (address or DEFAULT_ADDRESS):
            print(f"Watch with: flawscout watch --address {broadcast.server.address}", flush=True)
        with (
            broadcast.showing(scan, plan.folder),
            on_signals(lambda name: scan.stop(State.INTERRUPTED, name)),
        ):
            with progress_bar() as show, logging_in_background():
                scan.run()
            _conclude(scan, plan.folder)
    if scan.status.state != State.COMPLETED or scan.status.unconfirmed:
        raise typer.Exit(1)
    if exit_status:
        exit_by_proposal(read_summary(plan.folder))


def _conclude(scan: Scan, folder: Path) -> None:
    status = scan.status
    if status.unconfirmed:
        complain(f"NOT CONFIRMED SAFE, check the rig: {status.unconfirmed}")
        complain("to try again: flawscout safe --rig RIG")
    require_begun(scan)
    if not scan.journal_path.exists():
        complain("stopped before anything was measured")
        return
    if status.state != State.COMPLETED:
        complain(
            f"{status.state}: {status.reason}\n{status.points} points are kept. "
            f"To carry on: flawscout resume {folder}"
        )
    if not isinstance(scan.error, WriteError):
        with stage_bar() as show:
            inspection = finish_scan(scan.journal_path, show, workers=None)
        print_summary(inspection.summary, folder)
