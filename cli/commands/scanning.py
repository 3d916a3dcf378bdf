"""Commands that run one scan in the foreground."""

from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.options import ExitStatus, exit_by_proposal, gathering, judges, option
from flawscout.cli.terminal import complain, print_summary, stage_bar
from flawscout.storage.files import replacing, require_new

# The flying demo's budget in rig seconds: two minutes, less the path that is then under way.
_FLYING_DEMO_S = 115

app = typer.Typer()
_STEERING = {
    "strategy": options.Strategy,
    "fly": options.Fly,
    "points": option(int, "Stop after this many points."),
    "seed": option(int, "Seed of the strategy."),
}
_SCANNING = _STEERING | {"min_flaw_mm": options.MinFlaw, "serial_number": options.SerialNumber}
_REPLAYING = {
    **_STEERING,
    "rig_seconds": option(float, "Stop after this much rig time."),
    "relative_variance": option(float, "Stop at this share of the variogram's sill."),
    "speedup": option(float, "Rig seconds to a real second, to watch it."),
}


class RigKind(StrEnum):
    ULTRASONIC = "ultrasonic"
    VIBROMETER = "vibrometer"
    MIRRORS = "mirrors"

    def template(self, name: str) -> Path:
        return Path(__file__).parents[1] / "templates" / self.value / name


Kind = Annotated[RigKind, typer.Option("--rig", help="Which kind of emulated rig.")]


@app.command()
def demo(
    kind: Kind = RigKind.ULTRASONIC,
    out: Annotated[Path | None, typer.Option(help="By default, a new folder under scans/.")] = None,
    strategy: options.Strategy = None,
    fly: options.Fly = None,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Run it in a daemon, slowly, with the live page.")
    ] = False,
    address: options.Address = None,
) -> None:
    """Scan a simulated part through real drivers and emulated instruments."""
    out = out or next(folder for n in count(1) if not (folder := Path(f"scans/demo-{n}")).exists())
    job = kind.template("job.toml")
    rig = kind.template("rig.toml")
    if monitor:
        from flawscout.cli.watched_demo import watched_demo

        watched_demo(job, rig, out, {"name": strategy, "fly": fly}, address)
        return
    from flawscout.api.plans import Plan
    from flawscout.cli.runner import run_scan

    chosen = {"strategy": strategy, "fly": fly, "rig_seconds": _FLYING_DEMO_S if fly else None}
    run_scan(Plan.to_scan(job, rig, out, chosen), address)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument()] = Path(),
    kind: Kind = RigKind.ULTRASONIC,
    bridge: Annotated[
        str | None, typer.Option(help="Its driver, such as marlin or python.")
    ] = None,
    digitizer: Annotated[
        str | None, typer.Option(help="Its driver, such as tiepie or python.")
    ] = None,
    pulser: Annotated[str | None, typer.Option(help="Its driver, such as manual.")] = None,
) -> None:
    """Write a commented rig.toml (emulated) and job.toml that run as they are.

    At a terminal, it asks for the instruments, unless an option names one.
    """
    from flawscout.cli.first_rig import first_files

    rig, job = folder / "rig.toml", folder / "job.toml"
    require_new(rig, job)
    chosen = {"bridge": bridge, "digitizer": digitizer, "pulser": pulser}
    texts = first_files(kind.template(rig.name).parent, chosen)
    *others, last = paths = [folder / name for name in texts]
    require_new(*paths)
    for path, text in zip(paths, texts.values(), strict=True):
        with replacing(path) as draft:
            draft.write_bytes(text.encode())
    print(f"Wrote {', '.join(map(str, others))} and {last}. Next:")
    print(f"  flawscout scan {job} --rig {rig} --out {folder / 'first-scan'}")


@app.command()
@gathering("chosen", _SCANNING)
def scan(
    job: Annotated[Path, typer.Argument(help="The job.toml.")],
    rig: options.RigFile,
    out: options.OutFolder,
    address: options.Address = None,
    wire_log: options.WireLog = None,
    probe_at: options.ProbeAt = None,
    exit_status: ExitStatus = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only move the bridge: fire and measure nothing.")
    ] = False,
    *,
    chosen: dict[str, Any],
) -> None:
    """Run one scan. Ctrl-C stops the bridge and keeps the data."""
    from flawscout.api.plans import Plan
    from flawscout.cli.runner import run_scan

    plan = Plan.to_scan(job, rig, out, chosen, dry_run)
    run_scan(plan.with_probe_at(options.parse_probe_at(probe_at)), address, wire_log, exit_status)


@app.command()
@options.reads_scan
@judges
@gathering("chosen", _REPLAYING)
def replay(
    file: Annotated[Path, typer.Argument(help="A scan that was measured on a full grid.")],
    out: options.OutFolder,
    address: options.Address = None,
    exit_status: ExitStatus = False,
    *,
    chosen: dict[str, Any],
    judging: dict[str, Any],
    hints: dict[str, Any],
) -> None:
    """Run the same loop over a densely measured file, on a simulated bridge."""
    from flawscout.api.plans import Plan
    from flawscout.cli.runner import run_scan

    job = judging.pop("job")
    plan = Plan.to_replay(file, job, out, chosen | judging | hints)
    for note in plan.notes:
        complain(note)
    run_scan(plan, address, exit_status=exit_status)


@app.command()
def resume(
    folder: Path,
    rig: Annotated[
        Path | None, typer.Option(help="The rig.toml; by default that of the scan.")
    ] = None,
    trust_position: Annotated[
        bool,
        typer.Option(
            "--trust-position",
            help="For a bridge that cannot home: its controller's position is still right.",
        ),
    ] = False,
    probe_at: options.ProbeAt = None,
    address: options.Address = None,
    wire_log: options.WireLog = None,
    exit_status: ExitStatus = False,
) -> None:
    """Carry on an interrupted scan or replay."""
    from flawscout.api.finishing import finish_completed
    from flawscout.api.plans import Plan
    from flawscout.cli.runner import run_scan

    probe_at_mm = options.parse_probe_at(probe_at)
    plan = Plan.to_resume(folder, rig, trust_position)
    if plan:
        run_scan(plan.with_probe_at(probe_at_mm), address, wire_log, exit_status)
        return
    with stage_bar() as show:
        inspection = finish_completed(folder, show, workers=None)
    print_summary(inspection.summary, folder)
    if exit_status:
        exit_by_proposal(inspection.summary)


@app.command()
def rescan(
    folder: options.Folder,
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
    from flawscout.api.rescanning import job_to_rescan, rig_to_rescan
    from flawscout.cli.runner import run_scan

    job = job_to_rescan(folder, number, pitch_mm, margin_mm)
    plan = Plan.to_scan(job, rig or rig_to_rescan(folder), out, {})
    run_scan(plan.with_probe_at(options.parse_probe_at(probe_at)), address, wire_log)
