"""The command that proves a scan plan on simulated parts."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.commands.scanning import RigKind
from flawscout.cli.terminal import complain, progress_bar
from flawscout.storage.files import replacing, require_new
from flawscout.views.wording import duration

if TYPE_CHECKING:
    from flawscout.settings.job import JobSettings

app = typer.Typer()
# Without min_flaw_mm, a typical flaw is the region's longest side divided by this.
_FLAWS_PER_SIDE = 12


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
