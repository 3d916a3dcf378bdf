"""The daemon's rules, as one state machine. It does no I/O; `Service` carries out what it says.

The state has two parts: what the rig is doing (`Phase`), and whether jobs may start (`Hold`).
To add a rule, add an `Event` and its rows to the two tables.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto


class Phase(Enum):
    IDLE = auto()
    SCANNING = auto()
    PAUSING = auto()
    """The scan is being stopped, and can be continued."""
    ABORTING = auto()
    """The scan is being stopped for good."""
    MANUAL = auto()
    """Homing, jogging, calibrating or taking a trace. A jog may be within the live A-scan."""
    STOPPING_MANUAL = auto()
    LIVE = auto()
    """The live A-scan, with the bridge at rest."""
    MAKING_WAY = auto()
    """The live A-scan is being stopped for other work, which has been asked for."""

    @property
    def stopping(self) -> bool:
        """Entering such a phase stops the work on the rig."""
        return self in (Phase.PAUSING, Phase.ABORTING, Phase.STOPPING_MANUAL, Phase.MAKING_WAY)

    @property
    def is_manual(self) -> bool:
        """Whether `stop` applies to it."""
        return self in (Phase.MANUAL, Phase.STOPPING_MANUAL, Phase.LIVE, Phase.MAKING_WAY)


class Hold(IntEnum):
    """Why no job may start. A higher hold replaces a lower one, and `continue` lifts any."""

    NONE = 0
    QUEUE = 1
    """Jobs that were submitted before a stop are waiting. It ends when no job is left."""
    PAUSE = 2
    """It outlasts aborts, an empty queue and restarts."""


class Event(Enum):
    START_SCAN = auto()
    START_MANUAL = auto()
    START_LIVE = auto()
    MAKE_WAY = auto()
    LIVE_JOG_ENDED = auto()
    LIVE_JOG_REFUSED = auto()
    """Before anything moved, so the live A-scan goes on."""
    LEASE_EXPIRED = auto()
    PAUSE = auto()
    CONTINUE = auto()
    ABORT_RUNNING = auto()
    ABORT_WAITING = auto()
    EDIT_QUEUE = auto()
    STOP_MANUAL = auto()
    SHUT_DOWN = auto()
    WORK_ENDED = auto()
    """The work is done, or has stopped as it was asked to."""
    MANUAL_FAILED = auto()
    NEEDS_OPERATOR = auto()
    """A fault paused the scan, its stop was not confirmed, or the machine's own hold was used."""


_STOP_MANUAL = {phase: Phase.STOPPING_MANUAL for phase in Phase if phase.is_manual}
_STOP_ANY_WORK = {Phase.SCANNING: Phase.PAUSING} | _STOP_MANUAL
_END_ANY_WORK = dict.fromkeys(Phase, Phase.IDLE)

# For each event, the phases that it changes. It leaves the others as they are.
_NEXT_PHASE: dict[Event, dict[Phase, Phase]] = {
    Event.START_SCAN: {Phase.IDLE: Phase.SCANNING},
    Event.START_MANUAL: dict.fromkeys((Phase.IDLE, Phase.LIVE, Phase.MAKING_WAY), Phase.MANUAL),
    Event.START_LIVE: {Phase.IDLE: Phase.LIVE},
    Event.MAKE_WAY: {Phase.LIVE: Phase.MAKING_WAY},
    Event.LIVE_JOG_ENDED: {Phase.MANUAL: Phase.LIVE},
    Event.LIVE_JOG_REFUSED: {Phase.MANUAL: Phase.LIVE},
    Event.LEASE_EXPIRED: _STOP_MANUAL,
    Event.PAUSE: _STOP_ANY_WORK,
    Event.CONTINUE: {},
    Event.ABORT_RUNNING: {Phase.SCANNING: Phase.ABORTING, Phase.PAUSING: Phase.ABORTING},
    Event.ABORT_WAITING: {},
    Event.EDIT_QUEUE: {},
    Event.STOP_MANUAL: _STOP_MANUAL,
    Event.SHUT_DOWN: _STOP_ANY_WORK,
    Event.WORK_ENDED: _END_ANY_WORK,
    Event.MANUAL_FAILED: _END_ANY_WORK,
    Event.NEEDS_OPERATOR: _END_ANY_WORK,
}

# Whoever stops the rig wants it to stand still, not to begin the next job.
_HOLD_SET_BY: dict[Event, Hold] = {
    Event.PAUSE: Hold.PAUSE,
    Event.NEEDS_OPERATOR: Hold.PAUSE,
    Event.ABORT_RUNNING: Hold.QUEUE,
    Event.STOP_MANUAL: Hold.QUEUE,
    Event.MANUAL_FAILED: Hold.QUEUE,
    Event.LIVE_JOG_REFUSED: Hold.QUEUE,
    Event.LEASE_EXPIRED: Hold.QUEUE,
}


@dataclass(frozen=True)
class Mode:
    phase: Phase = Phase.IDLE
    hold: Hold = Hold.NONE
    closing: bool = False

    @classmethod
    def after_restart(cls, paused: bool, jobs_waiting: int) -> "Mode":
        """Nothing moves after a restart until somebody asks."""
        return cls(hold=Hold.PAUSE if paused else Hold.QUEUE if jobs_waiting else Hold.NONE)

    @property
    def may_start_manual(self) -> bool:
        return self.phase == Phase.IDLE and not self.closing

    @property
    def may_start_scan(self) -> bool:
        return self.may_start_manual and self.hold == Hold.NONE

    @property
    def live_gives_way(self) -> bool:
        """Whether a job that waits ends the live A-scan."""
        return self.phase == Phase.LIVE and self.hold == Hold.NONE

    def after(self, event: Event, jobs_waiting: int) -> "Mode":
        """The next state. `jobs_waiting` counts all scans that have not ended."""
        phase = _NEXT_PHASE[event].get(self.phase, self.phase)
        hold = max(self.hold, _HOLD_SET_BY.get(event, Hold.NONE))
        jobs_left = jobs_waiting - (phase == Phase.ABORTING)
        if event == Event.CONTINUE or (hold == Hold.QUEUE and not jobs_left):
            hold = Hold.NONE
        return Mode(phase, hold, self.closing or event == Event.SHUT_DOWN)
