"""Commands that work on what has been measured."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.judging import judges
from flawscout.cli.proposal import ExitStatus, exit_by_proposal
from flawscout.cli.terminal import complain, print_summary, stage_bar

if TYPE_CHECKING:
    from flawscout.storage.scan_file import Hints

app = typer.Typer()
Source = Annotated[
    Path, typer.Argument(metavar="FILE|DIR", help="A file of readings, or a scan's folder.")
]


@app.command()
@options.reads_scan
@judges
def reconstruct(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(help="By default a scan's own folder, or FILE-result here.")
    ] = None,
    interpolate: Annotated[
        str | None,
        typer.Option(
            help="kriging (the default for traces), kriging-fvnet, sparse, matern (the default "
            "for values), idw, rbf, linear or none."
        ),
    ] = None,
    variogram: Annotated[
        str | None,
        typer.Option(help="gaussian, exponential, spherical, matern, power or empirical."),
    ] = None,
    band_mhz: Annotated[str | None, typer.Option(metavar="A:B", help="The band to focus.")] = None,
    beam_deg: Annotated[
        float | None, typer.Option(help="The beam's -6 dB half-angle in the last layer.")
    ] = None,
    footprint_mm: Annotated[
        float | None, typer.Option(help="matern: deblur a footprint of this -6 dB diameter.")
    ] = None,
    regions: Annotated[
        Path | None, typer.Option(help="matern: a TOML file of [[regions]], or a map of labels.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="matern: sample this many maps by MCMC.")
    ] = None,
    memory_mb: Annotated[
        int | None, typer.Option(help="Working memory of each worker; 1024 by default.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    exit_status: ExitStatus = False,
    *,
    judging: dict[str, Any],
    hints: "Hints",
) -> None:
    """Fill the grid between the points, and focus where the sound speeds are known."""
    from flawscout import api
    from flawscout.storage.folder import holds_scan

    name = source.resolve().name if source.is_dir() else source.stem
    out = out or (source if holds_scan(source) else Path(f"{name}-result"))
    with stage_bar() as show:
        result = api.open(source, **dict(hints)).reconstruct(
            interpolate,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=show,
            variogram=variogram,
            band_mhz=options.parse_span(band_mhz, "--band-mhz"),
            beam_deg=beam_deg,
            footprint_mm=footprint_mm,
            regions=regions,
            draws=draws,
            memory_mb=memory_mb,
            **judging,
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
    hints: "Hints",
) -> None:
    """Print where a hand-held probe should measure next, best first, as CSV."""
    from flawscout import api

    scan = api.open(source, gate_us=options.parse_span(gate_us, "--gate-us"), **dict(hints))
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
