"""Commands that show a scan, or hand it to other programs."""

from pathlib import Path
from typing import Annotated

import typer

from flawscout.cli import options
from flawscout.cli.console import complain

app = typer.Typer()
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A scan's folder.")]


@app.command()
def monitor(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page; 0 picks a free one.")
    ] = 8070,
    host: Annotated[
        str, typer.Option(help="Beyond loopback, the page has no controls.")
    ] = "127.0.0.1",
    address: options.Address = None,
    key: options.Key = None,
) -> None:
    """Serve a live page of the daemon's scan, until Ctrl-C."""
    from flawscout.cli.monitor.web import serving_monitor
    from flawscout.daemon.foreground import wait_for_signal
    from flawscout.protocol.messages import DEFAULT_ADDRESS

    with serving_monitor(address or DEFAULT_ADDRESS, key, host, port) as url:
        wait_for_signal(f"Monitor at {url}")


@app.command()
def report(folder: Folder) -> None:
    """Write report.html: one file, which prints well."""
    from flawscout.cli.report import write_report

    print(write_report(folder))


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Argument(help="A new .nde, .uff, .csv or .npz file.")],
) -> None:
    """Write the measured points in the format that OUT's ending names."""
    import numpy as np

    from flawscout.cli.analysis import load_survey
    from flawscout.storage.errors import BadFileError
    from flawscout.storage.exports import nde, plain, uff
    from flawscout.storage.files import replacing, require_new
    from flawscout.storage.scan_file import Hints

    if (kind := out.suffix.lower()) not in (".nde", ".uff", ".csv", ".npz"):
        raise BadFileError(f"{out}: the ending must be .nde, .uff, .csv or .npz")
    require_new(out)
    survey = load_survey(folder, Hints(), None)
    if kind in (".nde", ".uff") and not survey.has_traces:
        raise BadFileError(f"{folder} has no traces, which {kind} needs; use .csv or .npz")
    valid = np.isfinite(survey.values)
    with replacing(out) as draft:
        if kind == ".csv":
            plain.write_csv(draft, survey.points_mm, survey.values, survey.unit)
        elif kind == ".npz":
            plain.write_npz(draft, survey.recording(), survey.values[valid])
        elif kind == ".uff":
            uff.write_uff(draft, survey.recording())
        else:
            scan = survey.recording()
            clipped = (
                survey.per_point["point_clipped"].data[valid] if survey.per_point else ~valid[valid]
            )
            nde.write_nde(draft, scan, (survey.grid.x_mm, survey.grid.y_mm), clipped)
            if not nde.describes_the_probe(scan):
                complain(
                    "the job's [part] lacks the layers or the probe, so the Setup describes neither"
                )
    print(out)
