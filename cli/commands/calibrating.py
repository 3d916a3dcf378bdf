"""Commands that calibrate: a probe on a reference block, and steering mirrors on marks."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.cli.commands.control import working_by_hand
from flawscout.cli.terminal import complain, start_logging
from flawscout.daemon.signals import on_signals

if TYPE_CHECKING:
    from flawscout.settings.calibration import Measured
    from flawscout.settings.job import JobSettings

app = typer.Typer()


@app.command()
def calibrate_probe(
    job: Path,
    rig: Annotated[
        Path | None, typer.Option("--rig", help="The rig.toml. Without it, a daemon does the work.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new file; by default the job's calibration.file.")
    ] = None,
    probe_at: options.ProbeAt = None,
    address: options.Address = None,
    key: options.Key = None,
) -> None:
    """Measure the reference block of a job's [calibration]. This moves the probe and fires."""
    from flawscout.analysis.survey import describe_calibration
    from flawscout.api.calibrating import job_to_calibrate, require_writable, save_calibration
    from flawscout.settings.loading import SettingsError

    settings = job_to_calibrate(job)
    calibration = settings.calibration
    if calibration is None:
        raise SettingsError(f"{job} has no [calibration], which says where the reference block is")
    if probe_at and not rig:
        raise SettingsError(
            "--probe-at needs --rig; tell a daemon with `flawscout home --probe-at`"
        )
    out = out or (Path(calibration.file) if calibration.file else None)
    if out:
        require_writable(out)
    measured = _on_rig(settings, rig, probe_at) if rig else _by_daemon(settings, address, key)
    if out:
        save_calibration(measured, out)
    _print(describe_calibration(calibration.model_copy(update={"measured": measured})))
    print(f"Saved as {out}" if out else "Not saved: give --out, or calibration.file in the job")


def _on_rig(job: "JobSettings", rig: Path, probe_at: str | None) -> "Measured":
    from flawscout.api.calibrating import calibrating
    from flawscout.instruments.errors import HaltedError

    start_logging(logging.WARNING, logging.Formatter("flawscout: %(message)s"), None)
    with (
        calibrating(job, rig, options.parse_probe_at(probe_at)) as operation,
        on_signals(lambda name: operation.stop()),
    ):
        try:
            return operation.run()
        except HaltedError:
            complain("stopped; nothing is saved")
            raise typer.Exit(1) from None


def _by_daemon(job: "JobSettings", address: str | None, key: Path | None) -> "Measured":
    from flawscout.settings.calibration import Measured
    from flawscout.settings.loading import validated

    with working_by_hand(address, key) as client:
        measured = client.calibrate_probe(job.model_dump(mode="json", exclude_unset=True))
    return validated(Measured, measured, "the daemon's reply")


def _print(calibration: dict[str, Any]) -> None:
    height = f"echo ({calibration['unit']})"
    print(f"{'':<10}{'x (mm)':>8}{'y (mm)':>8}{'depth (mm)':>12}{'time (us)':>11}{height:>11}")
    for kind in ("reflector", "step"):
        for echo in calibration[f"{kind}s"]:
            depth_mm = echo.get("depth_mm") or echo["thickness_mm"]
            correction = f"  {echo['correction_db']:+5.1f} dB" if "correction_db" in echo else ""
            print(
                f"{kind:<10}{echo['x_mm']:8.2f}{echo['y_mm']:8.2f}{depth_mm:12.2f}"
                f"{echo['time_us']:11.3f}{echo['amplitude']:11.4f}{correction}"
            )
    if calibration["reference_percent"]:
        print(f"Each reflector now reads {calibration['reference_percent']:g} % of screen height")
    if calibration["velocity_m_s"]:
        print(
            f"Velocity {calibration['velocity_m_s']:.0f} m/s, zero {calibration['zero_us']:.3f} us"
        )


@app.command()
def calibrate(
    rig: options.RigFile,
    mark: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y", help="Steer the spot to this point of the part. Repeatable."),
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Drop the earlier marks, as when the head has moved.")
    ] = False,
) -> None:
    """Mark points for steering mirrors, save them in rig.toml, and show how well they fit.

    Without --mark, nothing moves and nothing is written. For a probe, see calibrate-probe.
    """
    from flawscout.cli.mirrors import calibrate_mirrors

    calibrate_mirrors(rig, mark or [], fresh)
