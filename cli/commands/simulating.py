"""Commands that prove a scan plan on simulated parts, and give those real grain noise."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.commands.scanning import RigKind
from flawscout.cli.terminal import complain, progress_bar
from flawscout.storage.files import replacing, require_new
from flawscout.views.wording import duration

if TYPE_CHECKING:
    from flawscout.algorithms.arrays import Floats
    from flawscout.analysis.grain import MeasuredGrain
    from flawscout.settings.job import JobSettings

app = typer.Typer()
# Without min_flaw_mm, a typical flaw is the region's longest side divided by this.
_FLAWS_PER_SIDE = 12

# The most generated samples: 1 GB in single precision, all held in memory.
_MOST_SAMPLES = 2**28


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
    seed: Annotated[int, typer.Option(min=0, help="The seed of the first part.")] = 0,
    max_a90_95_mm: Annotated[
        float | None, typer.Option(help="Fail above this; by default min_flaw_mm.")
    ] = None,
    max_false_calls: Annotated[
        float | None, typer.Option(help="Fail above this many per part.")
    ] = None,
    max_rig_seconds: Annotated[
        float | None, typer.Option(help="Fail if a part takes longer.")
    ] = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Repeat a job on many simulated parts. The exit status is 1 if a limit is not met."""
    from flawscout.analysis.workers import Workers
    from flawscout.settings.job import JobSettings
    from flawscout.settings.rig import RigSettings
    from flawscout.studies.campaign import run_campaign, unmet_limits
    from flawscout.views.charts import detection_chart
    from flawscout.views.pictures import save_figure

    plan = JobSettings.load(job)
    settings = RigSettings.load(rig or _rig_beside(job))
    if settings.has_functions:
        raise typer.BadParameter("a campaign calls no functions of yours", param_hint="--rig")
    sizes = _flaw_sizes(sizes_mm, plan)
    record = out / "campaign.json"
    picture = out / "pod.png"
    require_new(record, picture)
    seeds = range(seed, seed + parts)
    with Workers(workers, scheduler) as pool, progress_bar() as show:
        summary, detection = run_campaign(
            plan, settings, sizes, seeds, pool, lambda done: show("parts", done, parts)
        )

    limits = {
        "a90_95_mm": max_a90_95_mm or plan.flaws.min_flaw_mm,
        "false_calls_per_part": max_false_calls,
        "rig_seconds_most": max_rig_seconds,
    }
    unmet = unmet_limits(summary, limits)
    with replacing(record) as draft:
        released_names = {"false_calls_a_part": max_false_calls}
        content = {"passed": not unmet, "limits": limits | released_names, **summary}
        draft.write_text(json.dumps(content, indent=2) + "\n")
    save_figure(detection_chart(summary, detection), picture)
    _print_outcome(summary, sizes, picture)
    for key in unmet:
        complain(f"{key} is not shown to be within its limit of {limits[key]:g}")
    raise typer.Exit(bool(unmet))


def _rig_beside(job: Path) -> Path:
    beside = job.with_name("rig.toml")
    if beside.exists():
        return beside
    complain(f"there is no {beside} and no --rig, so the rig of `flawscout init` is used")
    return RigKind.ULTRASONIC.template("rig.toml")


def _flaw_sizes(given: str | None, plan: "JobSettings") -> tuple[float, float]:
    longest_side_mm = max(high - low for low, high in plan.region.bounds_mm)
    typical_mm = plan.flaws.min_flaw_mm or longest_side_mm / _FLAWS_PER_SIDE
    sizes = options.parse_span(given, "--sizes-mm") or (typical_mm / 8, 2 * typical_mm)
    if not 0 < sizes[0] < sizes[1] < 1e6:
        raise typer.BadParameter("sizes must be positive and ascending", param_hint="--sizes-mm")
    return sizes


def _print_outcome(summary: dict[str, Any], sizes_mm: tuple[float, float], picture: Path) -> None:
    a90, a90_95 = (
        f"{summary[key]:.3g} mm" if summary[key] else "beyond the sizes tried"
        for key in ("a90_mm", "a90_95_mm")
    )
    outcomes = ", ".join(f"{count} {name}" for name, count in summary["outcomes"].items())
    print(
        f"Found {summary['found']} of {summary['flaws']} flaws "
        f"of {sizes_mm[0]:.3g} to {sizes_mm[1]:.3g} mm on {summary['parts']} parts\n"
        f"  outcomes of these flawed parts: {outcomes}\n"
        f"  a90 {a90}; a90/95 {a90_95}\n"
        f"  {summary['false_calls_per_part']:.2g} false calls and "
        f"{duration(summary['rig_seconds_mean'])} of rig time per part\n"
        f"  picture {picture}"
    )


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
    hints: dict[str, Any],
) -> None:
    """Generate grain noise that matches a measured scan."""
    import numpy as np

    from flawscout.analysis.grain import measure_grain, save_noise
    from flawscout.api.options import hints_in
    from flawscout.storage.readers.any_file import read_scan

    rows, columns = _parse_size(size)
    chart = out.with_suffix(".png")
    require_new(out, chart)
    scan = read_scan(file, hints_in(hints))
    grain = measure_grain(scan, options.parse_span(gate_us, "--gate-us"), file)
    if rows * columns * grain.model.samples > _MOST_SAMPLES:
        raise typer.BadParameter(
            f"that is more than the limit of {_MOST_SAMPLES:,} samples", param_hint="--size"
        )
    generated = grain.model.generate((rows, columns), np.random.default_rng(seed))
    save_noise(out, grain, generated)

    for note in scan.notes:
        print(note)
    if grain.aligned:
        print("Aligned on the front wall.")
    else:
        print("No front wall stands out before the gate, so nothing was aligned.")
    print(f"Traces left out as reflectors: {grain.reflector_traces}")
    _compare(grain, generated, chart)
    print(f"Wrote {out} and {chart}")


def _parse_size(text: str) -> tuple[int, int]:
    size = re.fullmatch(r"([1-9]\d{0,8})[xX×]([1-9]\d{0,8})", text)
    if not size:
        raise typer.BadParameter(
            f"expected rows and columns, such as 50x50, not {text!r}", param_hint="--size"
        )
    return int(size[1]), int(size[2])


def _compare(grain: "MeasuredGrain", traces: "Floats", chart: Path) -> None:
    """Print and draw how the generated traces agree with the measured ones."""
    import numpy as np

    from flawscout.algorithms.noise.statistics import NoiseStatistics, compare
    from flawscout.views.charts import noise_chart
    from flawscout.views.pictures import save_figure

    measured = NoiseStatistics.of(grain.noise)
    generated = NoiseStatistics.of(traces)
    wanted = measured.distributions()
    got = generated.distributions()
    agreements = {name: compare(wanted[name], got[name]) for name in got if name in wanted}
    for name, each in agreements.items():
        print(
            f"  {name:<14} KS distance {each.ks_distance:.3f}   "
            f"chi-squared {each.chi_squared:6.1f}, p = {each.p_value:.2g}"
        )
    frequency_mhz = np.fft.rfftfreq(grain.model.samples, 1e6 / grain.model.sample_rate_hz)
    save_figure(noise_chart(measured, generated, agreements, frequency_mhz), chart)
