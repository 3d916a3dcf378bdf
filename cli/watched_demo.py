"""The demo, in a daemon and slow enough to watch."""

import shutil
import sys
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

from flawscout.cli.terminal import complain, print_summary
from flawscout.daemon.opening import open_service
from flawscout.daemon.signals import on_signals
from flawscout.protocol.client import Client
from flawscout.settings.loading import overridden, read_toml, validated
from flawscout.settings.rig import RigSettings
from flawscout.storage.folder import SUMMARY, holds_scan, require_no_scan
from flawscout.storage.summary import read_summary
from flawscout.views.console import serving_console

_SPEEDUP = 6
_NAME = "demo"
_POLL_S = 0.2


def watched_demo(
    job: Path, rig: Path, out: Path, strategy: Mapping[str, Any], address: str | None
) -> None:
    """`strategy` overrides keys of that table. In a terminal, the page stays up until Ctrl-C."""
    require_no_scan(out)
    settings = validated(
        RigSettings, overridden(read_toml(rig), simulation={"speedup": _SPEEDUP}), rig
    )
    stops: list[str] = []
    with tempfile.TemporaryDirectory() as data, on_signals(stops.append):
        folder = Path(data, "scans", _NAME)
        with (
            open_service(settings, Path(data), address or "tcp://127.0.0.1:0") as service,
            ThreadPoolExecutor(1) as control,
            Client(service.server.address) as client,
        ):
            control.submit(service.serve, lambda: "done" not in stops)
            try:
                with serving_console(service.server.address, None, "127.0.0.1", 0) as console:
                    client.submit(overridden(read_toml(job), strategy=strategy), _NAME)
                    print(f"{console.announcement}\nCtrl-C stops.", flush=True)
                    while not (stops or _has_ended(client)):
                        time.sleep(_POLL_S)
                    if (folder / SUMMARY).exists():
                        shutil.copytree(folder, out, dirs_exist_ok=True)
                        print_summary(read_summary(out), out)
                    while not stops and sys.stdin.isatty():
                        time.sleep(_POLL_S)
            finally:
                stops.append("done")
        _keep_other_scans(folder.parent, out)
        if folder.exists() and not (out / SUMMARY).exists():
            shutil.copytree(folder, out, dirs_exist_ok=True)
            complain(f"stopped; to carry on: flawscout resume {out}")
            sys.exit(1)


def _has_ended(client: Client) -> bool:
    """It may also have been renamed or deleted in the console."""
    status = next((each for each in client.scans() if each.name == _NAME), None)
    return status is None or (status.final and status.results != "pending")


def _keep_other_scans(scans: Path, out: Path) -> None:
    """Those that were made in the console go beside the demo's folder."""
    for folder in sorted(scans.glob("*")):
        if folder.name != _NAME and holds_scan(folder):
            stem = f"{out.resolve()}-{folder.name}"
            names = (Path(stem if number == 1 else f"{stem}-{number}") for number in count(1))
            kept = shutil.copytree(folder, next(name for name in names if not name.exists()))
            print(f"Kept {folder.name} in {kept}")
