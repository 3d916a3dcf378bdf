"""Commands that run the daemon and its console, admit its clients, and secure a rig without it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flawscout.cli import options
from flawscout.cli.terminal import complain, start_logging
from flawscout.daemon import systemd
from flawscout.daemon.logs import logging_in_background
from flawscout.daemon.signals import on_signals, wait_for_signal
from flawscout.storage.errors import BadFileError

if TYPE_CHECKING:
    from flawscout.daemon.service import Service

app = typer.Typer()
log = logging.getLogger(__name__)


@app.command()
def serve(
    rig: options.RigFile,
    data: Annotated[Path, typer.Option(help="The folder for the queue and the scans.")] = Path(
        "flawscout-data"
    ),
    address: options.Address = None,
    keys: Annotated[
        Path | None,
        typer.Option(
            envvar="FLAWSCOUT_KEYS",
            help="The folder from `flawscout keys`; needed beyond loopback.",
        ),
    ] = None,
    wire_log: options.WireLog = None,
) -> None:
    """Run the daemon: own the rig, and take jobs over ZeroMQ."""
    from flawscout.scanning.rig import claimed

    signals: list[str] = []
    with ExitStack() as stack:
        stack.enter_context(claimed(str(rig)))
        stack.enter_context(on_signals(signals.append))
        with _securing_on_failure(rig):
            start_logging(logging.INFO, systemd.log_formatter(), wire_log)
            stack.enter_context(logging_in_background())
            from flawscout.daemon.opening import service_on
            from flawscout.daemon.transport import Server
            from flawscout.protocol.messages import DEFAULT_ADDRESS
            from flawscout.scanning.rig import Rig
            from flawscout.settings.rig import RigSettings

            opened = stack.enter_context(Rig(RigSettings.load(rig)))
        open_server = partial(Server, address or DEFAULT_ADDRESS, keys)
        try:
            with service_on(opened, data, open_server, rig) as service:
                _serve_until(signals, service)
        finally:
            if unconfirmed := opened.instruments.why_unconfirmed:
                log.error("NOT CONFIRMED SAFE, check the rig: %s", unconfirmed)
    raise typer.Exit(1 if unconfirmed else 0)


def _serve_until(signals: list[str], service: "Service") -> None:

    watchdog = systemd.Watchdog()

    def keep_going() -> bool:
        if not service.stalled(watchdog.period_s):
            watchdog.feed()
        return not signals

    log.info("listening on %s", service.server.address)
    systemd.notify(f"READY=1\nSTATUS=listening on {service.server.address}")
    service.serve(keep_going)
    log.info("stopping on %s", signals[0])
    systemd.notify("STOPPING=1")


@contextmanager
def _securing_on_failure(rig: Path) -> Iterator[None]:
    """If the rig cannot even be opened, stop what a crash left running before giving up."""
    try:
        yield
    except Exception:
        from flawscout.scanning.rig import secure_from_file

        with suppress(BadFileError):  # The file is missing, as the first error says.
            for reason in secure_from_file(rig).unconfirmed:
                complain(f"NOT CONFIRMED SAFE: {reason}")
        raise


@app.command()
def safe(rig: options.RigFile, wire_log: options.WireLog = None) -> None:
    """Stop the bridge, and turn the pulser and the laser off, with no daemon.

    The exit status is 0 only if each has confirmed it.
    """
    from flawscout.scanning.rig import claimed, secure_from_file

    try:
        start_logging(logging.WARNING, logging.Formatter(), wire_log)
    except OSError as error:
        complain(f"going on without a wire log: {error}")
    with claimed(str(rig), advice="stop the rig with `flawscout pause`"), logging_in_background():
        outcome = secure_from_file(rig)
    for line in outcome.confirmed:
        print(f"safe     {line}")
    for reason in outcome.unconfirmed:
        print(f"UNKNOWN  {reason}")
    for mistake in outcome.mistakes:
        complain(f"{rig}: {mistake}")
    if outcome.unconfirmed:
        complain("NOT CONFIRMED SAFE; check the rig")
        raise typer.Exit(1)


@app.command()
def keys(
    folder: Annotated[Path, typer.Argument(help="The daemon's key folder; made if need be.")],
    client: Annotated[str, typer.Argument(help="A name for the client.")],
    control: Annotated[
        bool, typer.Option("--control/--read-only", help="Whether it may move the rig.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="The client's file; by default CLIENT.key_secret.")
    ] = None,
) -> None:
    """Make a CURVE key for one client, and the daemon's own if it has none."""
    from flawscout.protocol.keys import KeyFolder

    out = out or Path(f"{client}.key_secret")
    KeyFolder(folder).add_client(client, "control" if control else "read", out)
    print(f"Start the daemon with --keys {folder}. Give {out} to the client, for its --key.")


@app.command()
def monitor(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the page; 0 picks a free one.")
    ] = 8070,
    host: Annotated[
        str, typer.Option(help="Beyond loopback, whoever can reach it can read.")
    ] = "127.0.0.1",
    address: options.Address = None,
    key: options.Key = None,
) -> None:
    """Serve the operator's console, which sets up, runs and reviews scans, until Ctrl-C."""
    from flawscout.protocol.messages import DEFAULT_ADDRESS
    from flawscout.views.console import serving_console

    with serving_console(address or DEFAULT_ADDRESS, key, host, port) as console:
        wait_for_signal(console.announcement)
