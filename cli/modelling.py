"""Commands that make the simulator like a real part, and prove a plan on it."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.console import complain, duration, progress_bar
from flawscout.cli.scanning import RigKind

if TYPE_CHECKING:
    from flawscout.storage.scan_file import Hints

app = typer.Typer()
metamodel = typer.Typer(
    help="Build, check and evaluate a signal database for a forward model.", no_args_is_help=True
)
app.add_typer(metamodel, name="metamodel")

Database = Annotated[Path, typer.Argument(help="The signal database.")]
_MOST_NOISE_SAMPLES = 2**28
_LEAST_GATE_SAMPLES = 8


@app.command()
@options.reads_scan
def noise(
    file: Annotated[Path, typer.Argument(help="A scan of traces on a full grid.")],
    out: Annotated[
        Path, typer.Option(help="A new .npz for the noise and its model; a chart goes beside it.")
    ],
    gate_us: options.GateUs = None,
    size: Annotated[
        str, typer.Option(metavar="NYxNX", help="Rows and columns to generate.")
    ] = "50x50",
    seed: Annotated[int, typer.Option(min=0)] = 0,
    *,
    hints: "Hints",
) -> None:
    """Generate grain noise that matches a measured scan."""
    import numpy as np

    from flawscout.algorithms.gates import Gate
    from flawscout.algorithms.grid import Grid
    from flawscout.algorithms.noise import statistics
    from flawscout.algorithms.noise.model import NoiseModel
    from flawscout.cli.charts import noise_chart
    from flawscout.daemon.results.pictures import save_figure
    from flawscout.daemon.settings.job import check_gate
    from flawscout.storage.errors import BadFileError
    from flawscout.storage.files import replacing, require_new
    from flawscout.storage.readers.any_file import read_scan

    if not (shape := re.fullmatch(r"([1-9]\d{0,8})[xX×]([1-9]\d{0,8})", size)):
        raise typer.BadParameter(
            f"expected rows and columns, such as 50x50, not {size!r}", param_hint="--size"
        )
    require_new(out, out.with_suffix(".png"))
    scan = read_scan(file, hints)
    gate = options.parse_span(gate_us, "--gate-us")
    if not (scan.gridded and scan.has_traces):
        raise BadFileError(f"{file}: noise needs traces on a full grid")
    check_gate(Gate(window_us=gate), scan.t0_s, scan.sample_rate_hz, scan.samples.shape[2])
    times_us = 1e6 * (scan.t0_s + np.arange(scan.samples.shape[2]) / scan.sample_rate_hz)
    first, end = np.searchsorted(times_us, np.add(gate or (-np.inf, np.inf), (-1e-9, 1e-9)))
    ny, nx = int(shape[1]), int(shape[2])
    if end - first < _LEAST_GATE_SAMPLES or ny * nx * int(end - first) > _MOST_NOISE_SAMPLES:
        raise typer.BadParameter(
            f"the gate needs {_LEAST_GATE_SAMPLES} samples, and all the noise at most "
            f"{_MOST_NOISE_SAMPLES:,}"
        )

    traces = scan.samples.astype(float)
    aligned = statistics.aligned_on_front_wall(traces, int(first))
    isolated, reflectors = statistics.isolate_noise(
        (traces if aligned is None else aligned)[..., first:end]
    )
    pitch_mm = Grid.from_axes(scan.x_mm, scan.y_mm).pitch_mm
    try:
        model = NoiseModel.fit(isolated, scan.sample_rate_hz, pitch_mm)
    except ValueError as error:
        raise BadFileError(f"{file}: {error}") from error
    drawn = model.generate((ny, nx), np.random.default_rng(seed))
    with replacing(out) as draft, draft.open("wb") as stream:
        axes: dict[str, Any] = {
            "x_mm": np.arange(nx) * pitch_mm[0],
            "y_mm": np.arange(ny) * pitch_mm[1],
        }
        np.savez(
            stream,
            traces=drawn,
            sample_rate_hz=scan.sample_rate_hz,
            t0_s=times_us[first] / 1e6,
            **axes,
            **model.as_arrays(),
        )

    measured, generated = (statistics.NoiseStatistics.of(each) for each in (isolated, drawn))
    agreements = {
        name: statistics.compare(measured.distributions()[name], values)
        for name, values in generated.distributions().items()
        if name in measured.distributions()
    }
    save_figure(
        noise_chart(
            measured,
            generated,
            agreements,
            np.fft.rfftfreq(model.samples, 1e6 / scan.sample_rate_hz),
        ),
        out.with_suffix(".png"),
    )
    print(
        *scan.notes,
        "No front wall stands out before the gate, so nothing was aligned."
        if aligned is None
        else "Aligned on the front wall.",
    )
    print(f"Traces left out as reflectors: {reflectors.sum()}")
    for name, each in agreements.items():
        print(
            f"  {name:<14} KS distance {each.ks_distance:.3f}   chi-squared "
            f"{each.chi_squared:6.1f}, p = {each.p_value:.2g}"
        )
    print(f"Wrote {out} and {out.with_suffix('.png')}")


@metamodel.command()
def build(
    recipe: Annotated[
        Path, typer.Argument(help="A TOML file that names the model and its parameters.")
    ],
    out: Annotated[Path, typer.Option(help="The database. If it exists, the build resumes.")],
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Make the calls that failed again.")
    ] = False,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Fill a database by output space filling. The recipe's model is run as Python code."""
    from flawscout.daemon.metamodel import Builder, load_model
    from flawscout.daemon.rig import claimed
    from flawscout.daemon.settings.recipe import Recipe
    from flawscout.daemon.workers import Workers
    from flawscout.storage.signal_database import SignalDatabase

    settings = Recipe.load(recipe)
    load_model(settings.model, recipe.parent.resolve())
    with (
        claimed(str(out.resolve())),
        Workers(workers, scheduler) as pool,
        SignalDatabase(out, writable=True)
        if out.exists()
        else SignalDatabase.create(out, settings.model_dump(mode="json")) as database,
        progress_bar() as show,
    ):
        builder = Builder(settings, recipe.parent, database, pool)
        if retry_failed:
            database.forget_failures()
        reason = builder.build(
            lambda made, error: show(
                "starting" if error is None else f"NL2E {error:.2%}", made, settings.budget
            )
        )
    print(f"Stopped: {reason}")
    check(out)


@metamodel.command()
def check(
    database: Database,
    chart: Annotated[Path | None, typer.Option(help="Draw the errors into this new .png.")] = None,
) -> None:
    """Cross-validate a database."""
    from flawscout.cli.charts import metamodel_chart
    from flawscout.daemon.metamodel import Metamodel
    from flawscout.daemon.results.pictures import save_figure
    from flawscout.storage.files import require_new

    model = Metamodel(database)
    print(
        f"{len(model.errors)} samples; NL2E mean {model.errors.mean():.2%}, largest "
        f"{model.errors.max():.2%}"
    )
    if failed := [call for call in model.calls if call.error]:
        print(f"Calls that failed: {len(failed)}; the first with {failed[0].error}")
    if chart:
        require_new(chart)
        save_figure(metamodel_chart(model), chart)
        print(f"Wrote {chart}")


@metamodel.command()
def evaluate(
    database: Database, values: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...")]
) -> None:
    """Print the predicted output and its expected error, as JSON."""
    from flawscout.daemon.metamodel import Metamodel

    try:
        parameters = {name: float(value) for name, value in (each.split("=") for each in values)}
    except ValueError:
        raise typer.BadParameter("write each as NAME=NUMBER") from None
    model = Metamodel(database)
    output = model(**parameters)
    imaginary = {"imaginary": output.imag.tolist()} if output.dtype.kind == "c" else {}
    print(
        json.dumps(
            {
                "real": output.real.tolist(),
                **imaginary,
                "expected_nl2e": model.expected_error(**parameters),
            }
        )
    )


@app.command()
def campaign(
    job: Annotated[Path, typer.Argument(help="The job.toml.")],
    rig: Annotated[
        Path | None, typer.Option(help="An emulated rig; by default the rig.toml beside the job.")
    ] = None,
    out: Annotated[Path, typer.Option(help="A folder for campaign.json and pod.png.")] = Path(
        "campaign"
    ),
    parts: Annotated[int, typer.Option(min=1, max=10_000, help="Each has up to four flaws.")] = 20,
    sizes_mm: Annotated[
        str | None, typer.Option(metavar="A:B", help="By default 1/8 to 2 times min_flaw_mm.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the first part.")] = 0,
    max_a90_95_mm: Annotated[
        float | None, typer.Option(help="Fail above this; by default min_flaw_mm.")
    ] = None,
    max_false_calls: Annotated[
        float | None, typer.Option(help="Fail above this many a part.")
    ] = None,
    max_rig_seconds: Annotated[
        float | None, typer.Option(help="Fail if a part takes longer.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Repeat a job on many simulated parts. The exit status is 1 if a limit is not met."""
    from flawscout.cli.charts import detection_chart
    from flawscout.daemon.campaign import run_campaign
    from flawscout.daemon.results.pictures import save_figure
    from flawscout.daemon.settings.job import JobSettings
    from flawscout.daemon.settings.rig import RigSettings
    from flawscout.daemon.workers import Workers
    from flawscout.storage.files import replacing, require_new

    settings = JobSettings.load(job)
    beside = job.with_name("rig.toml")
    rig_settings = RigSettings.load(
        rig or (beside if beside.exists() else RigKind.ULTRASONIC.template("rig.toml"))
    )
    typical_mm = (
        settings.flaws.min_flaw_mm
        or max(high - low for low, high in settings.region.bounds_mm) / 12
    )
    sizes = options.parse_span(sizes_mm, "--sizes-mm") or (typical_mm / 8, 2 * typical_mm)
    if not 0 < sizes[0] < sizes[1] < 1e6:
        raise typer.BadParameter("sizes must be positive and ascending", param_hint="--sizes-mm")
    require_new(out / "campaign.json", out / "pod.png")
    with Workers(workers, scheduler) as pool, progress_bar() as show:
        summary, detection = run_campaign(
            settings,
            rig_settings,
            sizes,
            range(seed, seed + parts),
            pool,
            lambda done: show("parts", done, parts),
        )
    limits = {
        "a90_95_mm": max_a90_95_mm or settings.flaws.min_flaw_mm,
        "false_calls_a_part": max_false_calls,
        "rig_seconds_most": max_rig_seconds,
    }
    failed = [
        key
        for key, limit in limits.items()
        if limit is not None and (summary[key] is None or summary[key] > limit)
    ]
    with replacing(out / "campaign.json") as draft:
        draft.write_text(
            json.dumps({"passed": not failed, "limits": limits, **summary}, indent=2) + "\n"
        )
    save_figure(detection_chart(summary, detection), out / "pod.png")

    a90, a90_95 = (
        f"{size:.3g} mm" if size else "beyond the sizes tried"
        for size in (detection.a90, detection.a90_95)
    )
    print(
        f"Found {summary['found']} of {summary['flaws']} flaws of {sizes[0]:.3g} to "
        f"{sizes[1]:.3g} mm on {parts} parts"
    )
    print(f"  a90 {a90}; a90/95 {a90_95}")
    print(
        f"  {summary['false_calls_a_part']:.2g} false calls and "
        f"{duration(summary['rig_seconds_mean'])} of rig time a part"
    )
    print(f"  picture {out / 'pod.png'}")
    for key in failed:
        complain(f"{key} is not shown to be within its limit of {limits[key]:g}")
    raise typer.Exit(bool(failed))
