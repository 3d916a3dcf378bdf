"""A daemon in a child process."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

_PATIENCE_S = 60


class DaemonProcess:
    """Keeps its rig file, data and log in `folder`. It can be killed and started again."""

    def __init__(
        self,
        folder: Path,
        rig_toml: str,
        arguments: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.rig_file = folder / "rig.toml"
        self.data = folder / "data"
        self.log_file = folder / "log"
        self.rig_file.write_text(rig_toml, encoding="utf-8")
        self.address = "tcp://127.0.0.1:0"
        self._arguments = arguments
        self._environment = {**os.environ, **(environment or {})}

    def scan_folder(self, name: str) -> Path:
        return self.data / "scans" / name

    def start(self) -> None:
        """Return once it listens; after a restart, on the same address as before."""
        command = [sys.executable, "-P", "-m", "flawscout.cli", "serve", "--address", self.address]
        command += ["--rig", str(self.rig_file), "--data", str(self.data), *self._arguments]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, env=self._environment)
        give_up = time.monotonic() + _PATIENCE_S
        while not (
            listening := re.search(r"INFO listening on (\S+)\n|<6>listening on (\S+)\n", self.log())
        ):
            if self.process.poll() is not None or time.monotonic() > give_up:
                self.kill()
                raise RuntimeError(f"the daemon did not start:\n{self.log()}")
            time.sleep(0.02)
        self.address = listening[1] or listening[2]

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def stop(self) -> int:
        """With SIGTERM. Returns its exit status."""
        self.process.terminate()
        try:
            return self.process.wait(_PATIENCE_S)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
