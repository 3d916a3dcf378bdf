"""flawscout from Python. docs/reference/api.md is the reference.

    import flawscout.api as fs

    scan = fs.replay("plate.npz", min_flaw_mm=8)
    scan.indications

Nothing here publishes on a socket or installs a signal handler, and nothing is written unless a
folder or a file is named.
"""

from flawscout.api.ask_tell import PointSampler, sampler
from flawscout.api.calibrating import calibrate_probe
from flawscout.api.evaluating import evaluate
from flawscout.api.inspection import Inspection, open
from flawscout.api.rescanning import rescan
from flawscout.api.rig import Rig
from flawscout.api.scans import ScanInterrupted, ScanStoppedError, replay, resume, scan
from flawscout.instruments.errors import InstrumentError
from flawscout.settings.loading import SettingsError
from flawscout.settings.rescan import rescan_job
from flawscout.storage.errors import BadFileError

__all__ = [
    "BadFileError",
    "Inspection",
    "InstrumentError",
    "PointSampler",
    "Rig",
    "ScanInterrupted",
    "ScanStoppedError",
    "SettingsError",
    "calibrate_probe",
    "evaluate",
    "open",
    "replay",
    "rescan",
    "rescan_job",
    "resume",
    "sampler",
    "scan",
]
