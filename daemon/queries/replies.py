"""Replies that the daemon and a foreground scan both give."""

from contextlib import suppress
from pathlib import Path

from flawscout.daemon.transport import Result
from flawscout.instruments.instrument import BY_HAND
from flawscout.protocol.messages import Fetch, RequestError
from flawscout.scanning.rig import InstrumentSet, Rig
from flawscout.scanning.scan import Scan
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.rig import RigSettings
from flawscout.storage.errors import BadFileError
from flawscout.storage.folder import JOURNAL
from flawscout.storage.journal import Journal

_CHUNK_BYTES = 2**20


def rig_status(rig: Rig, scan: Scan | None, problem: str) -> Result:
    instruments = rig.instruments
    problems = (problem, *instruments.unconfirmed.values())
    return {
        "problem": "; ".join(dict.fromkeys(filter(None, problems))),
        "instruments": {each.role: each.identity for each in instruments},
        "homed": instruments.bridge.referenced,
        "position_mm": instruments.bridge.position_mm,
        "z_mm": instruments.bridge.z_mm,
        "upcoming_mm": scan.upcoming_mm if scan else [],
        "planned_ahead": scan.planned_ahead if scan else 0,
        "firing": _firing(instruments),
        "unconfirmed": instruments.why_unconfirmed,
        "cannot_stop": instruments.bridge.cannot_stop,
    }


def _firing(instruments: InstrumentSet) -> bool | str:
    """``unknown`` counts as true in a client that expects a boolean."""
    pulser = instruments.pulser
    if pulser is None:
        return False
    known = instruments.pulser_known and pulser.settings.address != BY_HAND
    return pulser.firing if known else "unknown"


def settings_reply(folder: Path, job: JobSettings, rig: Rig) -> Result:
    """What a scan was taken with; or if it has not begun, what it would be taken with today."""
    try:
        with Journal(within(folder, JOURNAL)) as journal:
            header = journal.header()
        job = validated(JobSettings, header["job"], journal.path, stored=True)
        used = validated(RigSettings, header["rig"], journal.path, stored=True)
        tables = header["rig"]
    except (RequestError, BadFileError):
        header = {}
        used = rig.own_settings
        # The rig may have been narrowed since the job was accepted. Its start will say so.
        with suppress(SettingsError):
            used = used.with_acquisition(job.acquisition)
        tables = used.model_dump(mode="json")
    return {
        "job": job.model_dump(mode="json"),
        "rig": tables,
        "acquisition": used.acquisition,
        "recorded": bool(header),
    }


def rig_reply(rig: Rig) -> Result:
    """As `settings_reply`, for no scan."""
    own = rig.own_settings
    tables = own.model_dump(mode="json")
    return {"job": None, "rig": tables, "acquisition": own.acquisition, "recorded": False}


def read_file(folder: Path, request: Fetch) -> Result:
    path = within(folder, request.file)
    with path.open("rb") as file:
        file.seek(request.offset)
        facts = path.stat()
        return {
            "data": file.read(_CHUNK_BYTES),
            "size": facts.st_size,
            "revision": facts.st_mtime_ns,
        }


def within(folder: Path, name: str) -> Path:
    """Names cannot hold a separator, so only a symbolic link could lead elsewhere."""
    path = folder / name
    if folder.is_symlink() or path.is_symlink() or not path.is_file():
        raise RequestError("not_found", f"the scan {folder.name} has no {name}")
    return path
