"""Commands that talk to a running daemon."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli.options import Address, AsJson, Key, ProbeAt, parse_probe_at
from flawscout.cli.terminal import complain, describe_scan
from flawscout.daemon.signals import on_signals

if TYPE_CHECKING:
    from flawscout.protocol.client import Client
    from flawscout.protocol.messages import Point

# How long a command waits to hear that the rig has stopped: a few tries on a silent instrument.
_CONFIRMATION_S = 8.0
_CONFIRMATION_POLL_S = 0.02
_RIG_FILE_CHANGED = "The rig file has changed. The old settings hold until the daemon is restarted"
# Real seconds between looks at a scan that is waited for.
_WAIT_POLL_S = 0.1

app = typer.Typer()
ScanName = Annotated[str | None, typer.Argument(help="By default, the present scan.")]


def connect(address: str | None, key: Path | None) -> "Client":
    from flawscout.protocol.client import Client
    from flawscout.protocol.messages import DEFAULT_ADDRESS

    return Client(address or DEFAULT_ADDRESS, key)


def show(as_json: bool, data: Any, text: str) -> None:
    print(json.dumps(data) if as_json else text, flush=True)


def _show_status(status: dict[str, Any], as_json: bool) -> None:
    from flawscout.protocol.messages import ScanStatus

    held = "; jobs wait for `flawscout continue`" if status["held"] else ""
    lines = [f"The rig is {status['activity']}{held}"]
    if status["scan"]:
        lines.append(describe_scan(ScanStatus.from_wire(status["scan"])))
    if status["queue"]:
        lines.append(f"Queued: {', '.join(status['queue'])}")
    rig = status.get("rig", {})
    lines += _describe_rig(rig) if rig else []
    lines += [_RIG_FILE_CHANGED] if status.get("rig_file_changed") else []
    for label, key in (("NOT CONFIRMED SAFE", "unconfirmed"), ("Last problem", "problem")):
        if rig.get(key) and not any(rig[key] in line for line in lines):
            lines.append(f"{label}: {rig[key]}")
    show(as_json, status, "\n".join(lines))


def _describe_rig(rig: dict[str, Any]) -> list[str]:
    position_mm = rig.get("position_mm")
    place = _place(position_mm, rig.get("z_mm")) if position_mm else "an unknown place"
    place += "" if position_mm or rig.get("homed") else "; not homed"
    firing = rig.get("firing", "unknown")
    pulser = {True: "firing", False: "off"}.get(firing, "unknown; it may be firing")
    if not firing and "pulser" not in rig.get("instruments", ()):
        pulser = "none under the daemon's control"
    warnings = [f"Note: {rig['cannot_stop']}"] if rig.get("cannot_stop") else []
    return [f"Probe at {place}", f"Pulser: {pulser}", *warnings]


def _show_stop(client: "Client", as_json: bool = False) -> None:
    """Wait for a stop to be confirmed, and show the status. Exit with 1 if it is not."""
    give_up = time.monotonic() + _CONFIRMATION_S
    while _not_at_rest(status := client.status()) and time.monotonic() < give_up:
        time.sleep(_CONFIRMATION_POLL_S)
    _show_status(status, as_json)
    if status["rig"].get("at_rest") and status["activity"] == "stopping":
        complain("the rig is at rest, but the daemon is still waiting for its disk")
    elif _not_at_rest(status):
        complain("the stop is NOT CONFIRMED yet; the daemon keeps trying. Check the rig")
        raise typer.Exit(1)


def _not_at_rest(status: dict[str, Any]) -> bool:
    return status["activity"] == "stopping" or bool(status["rig"].get("unconfirmed"))


@contextmanager
def working_by_hand(address: str | None, key: Path | None) -> Iterator["Client"]:
    """Ctrl-C, SIGTERM or a closed terminal stop the rig, not only this command."""

    signals: list[str] = []

    def interrupt(name: str) -> None:
        signals.append(name)
        if len(signals) == 1:  # A second Ctrl-C must not cut the stop short.
            raise KeyboardInterrupt

    with connect(address, key) as client, on_signals(interrupt):
        try:
            yield client
        except KeyboardInterrupt as interruption:  # The client has sent `stop`.
            if notes := getattr(interruption, "__notes__", None):
                complain(" ".join(notes))
                raise typer.Exit(1) from None
            _show_stop(client)
            raise


@app.command()
def submit(
    job: Path,
    name: Annotated[str | None, typer.Option(help="A name for the scan and its folder.")] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Return when the scan has ended or paused.")
    ] = False,
    address: Address = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Queue a job."""
    from flawscout.settings.job import JobSettings

    # Defaults are left out, because an older daemon refuses keys that it does not know.
    tables = JobSettings.load(job).model_dump(mode="json", exclude_unset=True)
    with connect(address, key) as client:
        reply = client.request("submit", job=tables, name=name)
        if client.status().get("rig_file_changed"):
            complain(_RIG_FILE_CHANGED)
        if not wait:
            held = "; it waits for `flawscout continue`" if reply["held"] else ""
            show(as_json, reply, f"Queued as {reply['scan']}{held}")
            return
        _await_start(client, reply["scan"])
        status = client.wait(reply["scan"])
    show(as_json, reply | asdict(status), describe_scan(status))
    raise typer.Exit(status.state != "completed")


def _await_start(client: "Client", scan: str) -> None:
    """Says so each time that the queue becomes held."""
    was_held = False
    while (status := client.request("status", scan=scan))["scan"]["state"] == "queued":
        if status["held"] and not was_held:
            problem = f" ({status['rig']['problem']})" if status["rig"]["problem"] else ""
            complain(f"the queue is held{problem}; {scan} waits for `flawscout continue`")
        was_held = status["held"]
        time.sleep(_WAIT_POLL_S)


@app.command()
def status(address: Address = None, key: Key = None, as_json: AsJson = False) -> None:
    """Show what the daemon is doing."""
    with connect(address, key) as client:
        _show_status(client.status(), as_json)


@app.command()
def pause(address: Address = None, key: Key = None, as_json: AsJson = False) -> None:
    """Stop the bridge and the pulser, and start no job until `continue`."""
    with connect(address, key) as client:
        client.pause()
        _show_stop(client, as_json)


@app.command("continue")
def continue_(address: Address = None, key: Key = None, as_json: AsJson = False) -> None:
    """Carry on with the paused or interrupted scan, and the queue."""
    with connect(address, key) as client:
        client.continue_()
        _show_status(client.status(), as_json)


@app.command()
def abort(
    scan: ScanName = None, address: Address = None, key: Key = None, as_json: AsJson = False
) -> None:
    """End a scan for good, keeping its points. During a manual move, as `stop`."""
    with connect(address, key) as client:
        client.abort(scan)
        _show_stop(client, as_json)


@app.command()
def finish(
    scan: ScanName = None, address: Address = None, key: Key = None, as_json: AsJson = False
) -> None:
    """Complete the running scan with the points that it has, once forced ones are measured."""
    with connect(address, key) as client:
        client.finish(scan)
        _show_status(client.status(), as_json)


@app.command()
def stop(address: Address = None, key: Key = None, as_json: AsJson = False) -> None:
    """Stop manual work or the live A-scan. It never touches a scan: `pause` stops anything."""
    with connect(address, key) as client:
        if not client.stop() and client.status()["activity"] == "scanning":
            complain("a scan is running, and was NOT stopped; use `flawscout pause`")
            raise typer.Exit(1)
        _show_stop(client, as_json)


@app.command()
def watch(
    scan: ScanName = None, address: Address = None, key: Key = None, as_json: AsJson = False
) -> None:
    """Print every point of a scan, from its first, until it ends. Waits for one to begin."""
    from flawscout.protocol.messages import Point

    with connect(address, key) as client:
        shown = None
        for item in client.follow(scan or _await_scan(client)):
            if isinstance(item, Point):
                reading = item.problem or f"{item.value:.5g}"
                text = f"{item.seq:>6}  x {item.x_mm:8.2f}  y {item.y_mm:8.2f}  {reading}"
                show(as_json, _point_json(item), text)
            elif item.state != shown:
                shown = item.state
                complain(describe_scan(item))


def _await_scan(client: "Client") -> str:
    from flawscout.protocol.messages import RequestError

    told = False
    while True:
        try:
            if scan := client.request("status", 1.0)["scan"]:
                return str(scan["name"])
            time.sleep(0.2)
        except RequestError as error:
            if error.code != "timeout":
                raise
        if not told:
            told = True
            complain(f"waiting for a scan at {client.address}")


def _point_json(point: "Point") -> dict[str, Any]:
    fields = {key: value for key, value in vars(point).items() if key != "counts"}
    return fields | {"value": None if math.isnan(point.value) else point.value}


@app.command()
def home(probe_at: ProbeAt = None, address: Address = None, key: Key = None) -> None:
    """Home the bridge; with homing = false, vouch for its position or say where the probe is."""
    probe_at_mm = parse_probe_at(probe_at)
    with working_by_hand(address, key) as client:
        _print_position(client, client.home(probe_at_mm=probe_at_mm))


@app.command(context_settings={"ignore_unknown_options": True})  # So that -5 is a number.
def jog(
    x_mm: Annotated[float | None, typer.Argument()] = None,
    y_mm: Annotated[float | None, typer.Argument()] = None,
    z_mm: Annotated[
        float | None, typer.Option(help="The probe's height; x and y may then be left out.")
    ] = None,
    relative: Annotated[bool, typer.Option("--relative", help="Move by, not to.")] = False,
    address: Address = None,
    key: Key = None,
) -> None:
    """Move the bridge, between scans or during a pause."""
    if y_mm is None and (x_mm is not None or z_mm is None):
        raise typer.BadParameter("give X_MM and Y_MM, or --z-mm, or all three")
    with working_by_hand(address, key) as client:
        _print_position(client, client.jog(x_mm, y_mm, relative, z_mm=z_mm))


def _print_position(client: "Client", position_mm: tuple[float, float]) -> None:
    print(f"At {_place(position_mm, client.status()['rig'].get('z_mm'))}")


def _place(position_mm: tuple[float, float], z_mm: float | None) -> str:
    if None in position_mm:
        return "an unknown place"
    height = "" if z_mm is None else f", z = {z_mm:.3f} mm"
    return "({:.3f}, {:.3f}) mm".format(*position_mm) + height


@app.command(context_settings={"ignore_unknown_options": True})
def force(x_mm: float, y_mm: float, address: Address = None, key: Key = None) -> None:
    """Have the present scan measure at this position next."""
    with connect(address, key) as client:
        client.force(x_mm, y_mm)
