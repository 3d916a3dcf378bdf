"""Faults that the daemon has had, each as a patch that puts it back.

They show that `sequences` can fail. Each comes with the offences that count as finding it.
"""

from dataclasses import replace
from unittest.mock import patch

from flawscout.daemon import rules
from flawscout.daemon.queries import replies
from flawscout.daemon.queue.jobs import Jobs
from flawscout.daemon.rules import Event, Hold, Mode
from flawscout.daemon.safety_watch import SafetyWatch
from flawscout.instruments.bridges.bridge import BridgeSettings
from flawscout.instruments.bridges.reckoning import Reckoning
from flawscout.instruments.errors import HeldError
from flawscout.scanning import continuity
from flawscout.scanning.rig.guard import Guard
from flawscout.scanning.rig.rig import Rig
from flawscout.storage.markers import Markers

_WIDE_LIMITS = {"x": (-99, 99), "y": (-99, 99)}
_after = Mode.after
_after_restart = Mode.after_restart
_secure = Rig.secure


def _abort_lifts_a_pause(mode, event, jobs_waiting):
    mode = _after(mode, event, jobs_waiting)
    lifted = event == Event.ABORT_NEXT and not jobs_waiting
    return replace(mode, hold=Hold.NONE) if lifted else mode


def _not_at_start_up(rig, roles=None, **options):
    return _secure(rig, roles, **options) if roles else {}


def _refuse(*_):
    raise HeldError("never again")


def _believed_firing(instruments):
    return instruments.pulser.firing


OLD_FAULTS = {
    "a failed jog lets a queued job start": (
        patch.dict(rules._HOLD_SET_BY, {Event.MANUAL_FAILED: Hold.NONE}),
        "unasked|no standing request",
    ),
    "a manual move cannot be stopped": (
        patch.dict(rules._NEXT_PHASE, {Event.STOP_MANUAL: {}}),
        "no standing request",
    ),
    "a lease never runs out": (
        patch.dict(rules._NEXT_PHASE, {Event.LEASE_EXPIRED: {}}),
        "no standing request|lease was outrun",
    ),
    "an abort lifts a pause": (patch.object(Mode, "after", _abort_lifts_a_pause), "unasked"),
    "a restart lifts a pause": (
        patch.object(Mode, "after_restart", lambda _, jobs: _after_restart(False, jobs)),
        "unasked",
    ),
    "a second abort hits the next scan": (
        patch.dict(rules._JUST_STOPPED_AFTER, clear=True),
        "wrong scan",
    ),
    "a feed hold is taken for a time-out": (
        patch.object(HeldError, "recoverable", True),
        "moved unasked",
    ),
    "a scan without its journal starts again": (
        patch.object(Jobs, "runnable_settings", Jobs.settings),
        "started again",
    ),
    "an unconfirmed stop is given up": (
        patch.object(SafetyWatch, "_secure", lambda *_: None),
        "left running",
    ),
    "an unreachable pulser counts as off": (
        patch.object(replies, "_firing", _believed_firing),
        "says off",
    ),
    "the rig is not secured at start-up": (
        patch.object(Rig, "secure", _not_at_start_up),
        "not safe",
    ),
    "a restarted controller's zero is believed": (
        patch.object(Reckoning, "accept", lambda *_: None),
        "wrong position|beyond a limit|keep-out",
    ),
    "keep-out zones are crossed": (
        patch.object(Guard, "route", lambda _, start, target, norm: [target]),
        "keep-out",
    ),
    "a request that a stop has overtaken still acts": (
        patch.object(Mode, "stopped_since", lambda *_: False),
        "unasked|no standing request",
    ),
    "a restart undoes an abort on a full disk": (
        patch.object(Markers, "record", lambda *_: None),
        "aborted scan came back|pause was lifted",
    ),
    "a second pause leaves the beam on": (
        patch.object(SafetyWatch, "check_emitters", lambda _: None),
        "not safe",
    ),
    "a scan cannot be continued": (
        patch.object(continuity, "require_same_instruments", _refuse),
        "could finish",
    ),
    "limits are not checked": (
        patch.multiple(BridgeSettings, beyond_limits=lambda *_: None, limits_mm=_WIDE_LIMITS),
        "beyond a limit",
    ),
}
