"""Commands that work on what has been measured."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.console import complain, print_summary, stage_bar

if TYPE_CHECKING:
    from flawscout.algorithms.arrays import Ints
    from flawscout.daemon.results.survey import Survey
    from flawscout.storage.scan_file import Hints

app = typer.Typer()
Source = Annotated[
    Path, typer.Argument(metavar="FILE|DIR", help="A file of readings, or a scan's folder.")
]
_MOST_REGIONS = 20


def load_survey(
    source: Path, hints: "Hints", gate_us: tuple[float, float] | None, **medium: Any
) -> "Survey":
    """`medium` overrides what the source says of the part. A folder keeps its own gate and grid."""
    from flawscout.algorithms.gates import Gate
    from flawscout.daemon.results.survey import grid_for, survey_of_file, survey_of_folder
    from flawscout.daemon.settings.job import PartSettings
    from flawscout.daemon.settings.loading import validated
    from flawscout.storage.folder import JOURNAL, RESULT
    from flawscout.storage.readers.any_file import read_scan

    given = {key: value for key, value in medium.items() if value}
    if source.is_dir() and not (source / JOURNAL).exists() and (source / RESULT).exists():
        source = source / RESULT
    if not source.is_dir():
        scan = read_scan(source, hints)
        part = validated(PartSettings, {"name": source.name[:200], **scan.medium, **given}, source)
        return survey_of_file(scan, part, Gate(window_us=gate_us), hints.pitch_mm)
    survey = survey_of_folder(source)
    survey.part = validated(PartSettings, survey.part.model_dump() | given, source)
    if hints.pitch_mm:
        survey.grid, _ = grid_for(survey.recording(), hints.pitch_mm)
    return survey


@app.command()
@options.reads_scan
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
    gate_us: options.GateUs = None,
    variogram: Annotated[
        str | None,
        typer.Option(help="gaussian, exponential, spherical, matern, power or empirical."),
    ] = None,
    velocity_m_s: Annotated[
        list[float] | None, typer.Option(help="Of each layer from the probe down; repeat it.")
    ] = None,
    thickness_mm: Annotated[
        list[float] | None, typer.Option(help="Of each layer; repeat it.")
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
    *,
    hints: "Hints",
) -> None:
    """Fill the grid between the points, and focus where the sound speeds are known."""
    from flawscout.daemon.results.writing import Reconstruction, write_results
    from flawscout.daemon.settings.job import ReconstructSettings
    from flawscout.daemon.settings.loading import read_toml, validated
    from flawscout.daemon.workers import Workers
    from flawscout.storage.folder import JOURNAL, locked, require_no_scan

    gate = options.parse_span(gate_us, "--gate-us")
    shapes = read_toml(regions) if regions and regions.suffix.lower() == ".toml" else {}
    chosen = {
        "interpolate": interpolate,
        "gate_us": gate,
        "variogram": variogram,
        "band_mhz": options.parse_span(band_mhz, "--band-mhz"),
        "beam_deg": beam_deg,
        "footprint_mm": footprint_mm,
        "draws": draws,
        "memory_mb": memory_mb,
    }
    settings = validated(
        ReconstructSettings,
        options.overridden({"all": dict(shapes)}, all=chosen)["all"],
        "reconstruct",
    )
    out = out or (source if source.is_dir() else Path(f"{source.stem}-result"))
    # Without a journal, a result file is all that there is of the measurements.
    if out.resolve() != source.resolve() or not (source / JOURNAL).exists():
        require_no_scan(out)
    survey = load_survey(
        source, hints, gate, layer_velocity_m_s=velocity_m_s, layer_thickness_mm=thickness_mm
    )
    labels = _labels(regions, survey) if regions and not shapes else None
    with locked(out), Workers(workers, scheduler) as pool, stage_bar() as show:
        summary = write_results(survey, out, Reconstruction(settings, show, pool, labels))
    print_summary(summary, out)


def _labels(path: Path, survey: "Survey") -> "Ints":
    import numpy as np

    from flawscout.storage.errors import BadFileError
    from flawscout.storage.readers.any_file import read_scan
    from flawscout.storage.scan_file import Hints

    labels = read_scan(path, Hints(pitch_mm=1, axes="yx")).samples[..., 0]
    if (
        labels.shape != survey.grid.shape
        or (labels % 1 != 0).any()
        or len(np.unique(labels)) > _MOST_REGIONS
    ):
        raise BadFileError(
            f"{path}: labels must be {survey.grid.shape} whole numbers, of at most "
            f"{_MOST_REGIONS} values"
        )
    return labels.astype(np.int64)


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
    import numpy as np
    from scipy.spatial import cKDTree

    from flawscout.algorithms.sampling.waveform import most_informative
    from flawscout.daemon.results.survey import merge_repeats
    from flawscout.daemon.settings.loading import validated
    from flawscout.daemon.settings.region import Region

    gate = options.parse_span(gate_us, "--gate-us")
    survey = load_survey(source, hints, gate)
    scan, grid = survey.recording(), survey.grid
    if x_mm or y_mm:
        spans = {
            name: options.parse_span(span, f"--{name[0]}-mm") or (axis[0], axis[-1])
            for name, span, axis in (("x_mm", x_mm, grid.x_mm), ("y_mm", y_mm, grid.y_mm))
        }
        grid = validated(Region, {**spans, "pitch_mm": grid.pitch_mm}, "suggest").grid()
    points_mm, traces = merge_repeats(*scan.points())
    if scan.has_traces:
        traces = np.array(
            [survey.gate.excerpt(trace, scan.t0_s, scan.sample_rate_hz) for trace in traces]
        )
    candidates = grid.positions(np.flatnonzero(grid.inside))
    most = 30 * (len(points_mm) + count)
    candidates = np.random.default_rng(0).permutation(candidates)[:most]
    gaps = cKDTree(points_mm).query(candidates)[0]
    clear = gaps > min(grid.pitch_mm) / 2
    chosen = candidates[clear][
        list(
            islice(
                most_informative(points_mm, traces.astype(float), candidates[clear], gaps[clear]),
                count,
            )
        )
    ]
    for note in survey.notes:
        complain(note)
    if len(chosen) < count:
        complain(
            f"only {len(chosen)} positions are left; widen --x-mm and --y-mm, or lower --pitch-mm"
        )
    print("x_mm,y_mm", *(f"{x:.3f},{y:.3f}" for x, y in chosen), sep="\n")
