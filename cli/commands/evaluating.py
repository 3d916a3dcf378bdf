"""Commands that take a second look at a scan."""

from pathlib import Path
from typing import Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.judging import judges
from flawscout.cli.proposal import ExitStatus, exit_by_proposal
from flawscout.cli.terminal import print_summary, stage_bar

app = typer.Typer()
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A scan's folder.")]


@app.command()
@judges
def evaluate(
    folder: Folder,
    out: options.OutFolder,
    exit_status: ExitStatus = False,
    *,
    judging: dict[str, Any],
) -> None:
    """Gate and judge a scan's stored traces under another job, with no rig."""
    from flawscout import api

    with stage_bar() as show:
        inspection = api.evaluate(folder, out=out, progress=show, **judging)
    print_summary(inspection.summary, out)
    if exit_status:
        exit_by_proposal(inspection.summary)


@app.command()
def rescan(
    folder: Folder,
    number: Annotated[int, typer.Argument(help="Of the indication, from 1.")],
    out: options.OutFolder,
    rig: Annotated[
        Path | None, typer.Option(help="The rig.toml; by default that of the scan.")
    ] = None,
    pitch_mm: Annotated[float | None, typer.Option(help="By default that of the scan.")] = None,
    margin_mm: Annotated[
        float | None, typer.Option(help="How far beyond the indication; by default half its size.")
    ] = None,
    address: options.Address = None,
    wire_log: options.WireLog = None,
    probe_at: options.ProbeAt = None,
) -> None:
    """Scan every node round one indication. The part must lie where it lay for the scan."""
    from flawscout.api.plans import Plan
    from flawscout.api.rescanning import rescan_settings
    from flawscout.cli.runner import run_scan

    job, own_rig = rescan_settings(folder, number, pitch_mm, margin_mm)
    plan = Plan.to_scan(job, rig or own_rig, out, {})
    run_scan(plan.with_probe_at(options.parse_probe_at(probe_at)), address, wire_log)
