"""Commands that run one scan in the foreground."""

from enum import StrEnum
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.judging import judges
from flawscout.cli.proposal import ExitStatus
from flawscout.cli.terminal import complain

if TYPE_CHECKING:
    from flawscout.storage.scan_file import Hints

# The flying demo's budget in rig seconds: two minutes, less the path that is then under way.
_FLYING_DEMO_S = 115

app = typer.Typer()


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
    folder: Annotated[Path, typer.Argument()] = Path(), kind: Kind = RigKind.ULTRASONIC
) -> None:
    """Write a commented rig.toml (emulated) and job.toml that run as they are."""
    from flawscout.storage.files import replacing, require_new

    rig, job = folder / "rig.toml", folder / "job.toml"
    require_new(rig, job)
    for path in (rig, job):
        with replacing(path) as draft:
            draft.write_bytes(kind.template(path.name).read_bytes())
    print(f"Wrote {rig} and {job}. Next:")
    print(f"  flawscout scan {job} --rig {rig} --out {folder / 'first-scan'}")


@app.command()
def scan(
    job: Annotated[Path, typer.Argument(help="The job.toml.")],
    rig: options.RigFile,
    out: options.OutFolder,
    strategy: options.Strategy = None,
    fly: options.Fly = None,
    points: options.Points = None,
    seed: options.Seed = None,
    min_flaw_mm: options.MinFlaw = None,
    address: options.Address = None,
    wire_log: options.WireLog = None,
    probe_at: options.ProbeAt = None,
    serial_number: options.SerialNumber = None,
    exit_status: ExitStatus = False,
) -> None:
    """Run one scan. Ctrl-C stops the bridge and keeps the data."""
    from flawscout.api.plans import Plan
    from flawscout.cli.runner import run_scan

    chosen = {
        "strategy": strategy,
        "fly": fly,
        "seed": seed,
        "points": points,
        "min_flaw_mm": min_flaw_mm,
        "serial_number": serial_number,
    }
    plan = Plan.to_scan(job, rig, out, chosen).with_probe_at(options.parse_probe_at(probe_at))
    run_scan(plan, address, wire_log, exit_status)


@app.command()
@options.reads_scan
@judges
def replay(
    file: Annotated[Path, typer.Argument(help="A scan that was measured on a full grid.")],
    out: options.OutFolder,
    strategy: options.Strategy = None,
    fly: options.Fly = None,
    points: options.Points = None,
    seed: options.Seed = None,
    rig_seconds: Annotated[
        float | None, typer.Option(help="Stop after this much rig time.")
    ] = None,
    relative_variance: Annotated[
        float | None, typer.Option(help="Stop at this share of the variogram's sill.")
    ] = None,
    speedup: Annotated[
        float | None, typer.Option(help="Rig seconds to a real second, to watch it.")
    ] = None,
    address: options.Address = None,
    exit_status: ExitStatus = False,
    *,
    judging: dict[str, Any],
    hints: "Hints",
) -> None:
    """Run the same loop over a densely measured file, on a simulated bridge."""
    from flawscout.api.plans import Plan
    from flawscout.cli.runner import run_scan

    chosen = {
        "strategy": strategy,
        "fly": fly,
        "seed": seed,
        "points": points,
        "rig_seconds": rig_seconds,
        "relative_variance": relative_variance,
        "speedup": speedup,
    }
    job = judging.pop("job")
    plan = Plan.to_replay(file, job, out, chosen | judging | dict(hints))
    for note in plan.notes:
        complain(note)
    run_scan(plan, address, exit_status=exit_status)


@app.command()
def resume(
    folder: Path,
    rig: Annotated[Path | None, typer.Option(help="The rig.toml, if it has moved.")] = None,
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
    from flawscout.cli.runner import resume_scan

    probe_at_mm = options.parse_probe_at(probe_at)
    resume_scan(folder, rig, trust_position, probe_at_mm, address, wire_log, exit_status)
