"""Commands that work on what has been measured."""

from pathlib import Path
from typing import Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.options import ExitStatus, exit_by_proposal, gathering, judges, option
from flawscout.cli.terminal import complain, print_summary, stage_bar

app = typer.Typer()
_FILLING = {
    "interpolate": option(
        str,
        "kriging (the default for traces), kriging-fvnet, sparse, matern (the default "
        "for values), idw, rbf, linear or none.",
    ),
    "variogram": option(str, "gaussian, exponential, spherical, matern, power or empirical."),
    "band_mhz": option(str, "The band to focus.", metavar="A:B"),
    "beam_deg": option(float, "The beam's -6 dB half-angle in the last layer."),
    "footprint_mm": option(float, "matern: deblur a footprint of this -6 dB diameter."),
    "regions": option(Path, "matern: a TOML file of [[regions]], or a map of labels."),
    "draws": option(int, "matern: sample this many maps by MCMC."),
    "memory_mb": option(int, "Working memory of each worker; 1024 by default."),
}
Source = Annotated[
    Path, typer.Argument(metavar="FILE|DIR", help="A file of readings, or a scan's folder.")
]


@app.command()
@options.reads_scan
@judges
@gathering("filling", _FILLING)
def reconstruct(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(help="By default a scan's own folder, or FILE-result here.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    exit_status: ExitStatus = False,
    *,
    filling: dict[str, Any],
    judging: dict[str, Any],
    hints: dict[str, Any],
) -> None:
    """Fill the grid between the points, and focus where the sound speeds are known."""
    from flawscout import api
    from flawscout.storage.folder import holds_scan

    filling["band_mhz"] = options.parse_span(filling["band_mhz"], "--band-mhz")
    name = source.resolve().name if source.is_dir() else source.stem
    out = out or (source if holds_scan(source) else Path(f"{name}-result"))
    with stage_bar() as show:
        result = api.open(source, **hints).reconstruct(
            out=out, workers=workers, scheduler=scheduler, progress=show, **filling, **judging
        )
    print_summary(result.summary, out)
    if exit_status:
        exit_by_proposal(result.summary)


@app.command()
@options.reads_scan
def suggest(
    source: Source,
    count: Annotated[int, typer.Option(min=1, max=10_000, help="How many positions.")] = 10,
    gate_us: options.GateUs = None,
    x_mm: Annotated[
        str | None, typer.Option(metavar="A:B", help="The span to search; by default the points'.")
    ] = None,
    y_mm: Annotated[str | None, typer.Option(metavar="A:B")] = None,
    *,
    hints: dict[str, Any],
) -> None:
    """Print where a hand-held probe should measure next, best first, as CSV."""
    from flawscout import api

    scan = api.open(source, gate_us=options.parse_span(gate_us, "--gate-us"), **hints)
    chosen = scan.suggest(
        count, options.parse_span(x_mm, "--x-mm"), options.parse_span(y_mm, "--y-mm")
    )
    for note in scan.reading_notes:
        complain(note)
    if len(chosen) < count:
        complain(
            f"only {len(chosen)} positions are left; widen --x-mm and --y-mm, or lower --pitch-mm"
        )
    print("x_mm,y_mm", *(f"{x:.3f},{y:.3f}" for x, y in chosen), sep="\n")


@app.command()
@judges
def evaluate(
    folder: options.Folder,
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
def report(folder: options.Folder, exit_status: ExitStatus = False) -> None:
    """Write report.html: one file, which prints well."""
    from flawscout import api

    inspection = api.open(folder)
    print(inspection.report())
    if exit_status:
        exit_by_proposal(inspection.summary)


@app.command()
def export(
    folder: options.Folder,
    out: Annotated[Path, typer.Argument(help="A new .nde, .uff, .csv or .npz file.")],
) -> None:
    """Write the measured points in the format that OUT's ending names."""
    from flawscout import api

    for note in api.open(folder).export(out):
        complain(note)
    print(out)
