"""Commands that show a scan, or hand it to other programs."""

from pathlib import Path
from typing import Annotated

import typer

from flawscout.cli import options
from flawscout.cli.proposal import ExitStatus, exit_by_proposal
from flawscout.cli.terminal import complain

app = typer.Typer()
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A scan's folder.")]


@app.command()
def monitor(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page; 0 picks a free one.")
    ] = 8070,
    host: Annotated[
        str, typer.Option(help="Beyond loopback, whoever can reach it can read.")
    ] = "127.0.0.1",
    address: options.Address = None,
    key: options.Key = None,
) -> None:
    """Serve the operator's console, which sets up, runs and reviews scans, until Ctrl-C."""
    from flawscout.daemon.signals import wait_for_signal
    from flawscout.protocol.messages import DEFAULT_ADDRESS
    from flawscout.views.console import serving_console

    with serving_console(address or DEFAULT_ADDRESS, key, host, port) as console:
        wait_for_signal(console.announcement)


@app.command()
def report(folder: Folder, exit_status: ExitStatus = False) -> None:
    """Write report.html: one file, which prints well."""
    from flawscout import api

    inspection = api.open(folder)
    print(inspection.report())
    if exit_status:
        exit_by_proposal(inspection.summary)


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Argument(help="A new .nde, .uff, .csv or .npz file.")],
) -> None:
    """Write the measured points in the format that OUT's ending names."""
    from flawscout import api

    for note in api.open(folder).export(out):
        complain(note)
    print(out)
