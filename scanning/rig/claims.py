"""One flawscout at a time on each instrument."""

import errno
import hashlib
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flawscout.instruments.functions import functions_of
from flawscout.instruments.instrument import NO_WIRE, InstrumentSettings
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import EMULATED


def claims_of(table: InstrumentSettings) -> set[str]:
    """What stands for an instrument: its address, or the files of its functions."""
    files = {str(each.file) for each in functions_of(table).values() if each.file}
    return files | ({table.address} - {EMULATED, *NO_WIRE})


@contextmanager
def claimed(address: str, advice: str = "") -> Iterator[None]:
    """Keep every other flawscout on this machine off an instrument or a rig file.

    An abstract socket needs no permissions, and goes with the process. Other systems lack them;
    there the exclusive opening of serial ports is the guard.
    """
    if sys.platform != "linux":
        yield
        return
    name = str(Path(address).resolve()) if Path(address).exists() else address
    with socket.socket(socket.AF_UNIX) as claim:
        try:
            claim.bind(b"\0flawscout-" + hashlib.sha256(name.encode()).hexdigest().encode())
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            problem = f"{address} is in use by another flawscout"
            raise SettingsError(f"{problem}; {advice}" if advice else problem) from None
        yield
