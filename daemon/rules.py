"""The daemon's rules, as one state machine. It does no I/O; `Control` carries out what it says.

The state is a `Mode`: what the rig is doing (`Phase`), whether jobs may start (`Hold`), and what
earlier stops still mean. To add a rule, add an `Event` and its rows to the tables.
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
    STOP_ASKED = auto()
    """Any `pause`, `abort` or `stop` has arrived, whether or not it finds something to stop."""
    PAUSE = auto()
    CONTINUE = auto()
    ABORT_RUNNING = auto()
    ABORT_NEXT = auto()
    """The first in line, which is paused or may be just about to start."""
    ABORT_WAITING = auto()
    SUBMIT = auto()
    EDIT_QUEUE = auto()
    OVERTAKEN = auto()
    """The queue was changed by a request that a stop had overtaken."""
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
    Event.ABORT_RUNNING: {Phase.SCANNING: Phase.ABORTING, Phase.PAUSING: Phase.ABORTING},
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
    Event.ABORT_NEXT: Hold.QUEUE,
    Event.OVERTAKEN: Hold.QUEUE,
    Event.STOP_MANUAL: Hold.QUEUE,
    Event.MANUAL_FAILED: Hold.QUEUE,
    Event.LIVE_JOG_REFUSED: Hold.QUEUE,
    Event.LEASE_EXPIRED: Hold.QUEUE,
}

# These cancel the requests that would set the rig going, and are still waiting for their turn.
_STOPS = {*_HOLD_SET_BY, Event.STOP_ASKED, Event.SHUT_DOWN} - {Event.OVERTAKEN}

_JUST_STOPPED_AFTER: dict[Event, bool] = {
    Event.ABORT_RUNNING: True,
    Event.ABORT_NEXT: True,
    Event.STOP_MANUAL: True,
    Event.SUBMIT: False,
    Event.CONTINUE: False,
}


@dataclass(frozen=True)
class Mode:
    phase: Phase = Phase.IDLE
    hold: Hold = Hold.NONE
    closing: bool = False
    just_stopped: bool = False
    """An abort or a stop has hit its target, and no scan has been asked for since."""
    stops: int = 0
    """How many there have been, by anybody or by a fault."""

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

    @property
    def abort_means_next_job(self) -> bool:
        """For an abort without a name. A repeated one must not go on through the queue."""
        return self.phase == Phase.IDLE and not self.just_stopped

    def stopped_since(self, earlier: "Mode") -> bool:
        return self.stops != earlier.stops

    def after(self, event: Event, jobs_waiting: int) -> "Mode":
        """The next state. `jobs_waiting` counts the scans that have neither ended nor been told
        to."""
        hold = max(self.hold, _HOLD_SET_BY.get(event, Hold.NONE))
        if event == Event.CONTINUE or (hold == Hold.QUEUE and not jobs_waiting):
            hold = Hold.NONE
        return Mode(
            _NEXT_PHASE.get(event, {}).get(self.phase, self.phase),
            hold,
            self.closing or event == Event.SHUT_DOWN,
            _JUST_STOPPED_AFTER.get(event, self.just_stopped),
            self.stops + (event in _STOPS),
        )
