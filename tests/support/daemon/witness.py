"""Judges a daemon by what was asked of it and by what its instruments truly did.

It shares no code with the daemon's rules or with the guard on motion.
"""

import math
from functools import partial

import numpy as np

from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.track import Track
from flawscout.testing.proving_rig import TOLERANCE_MM, Beacon

LIMIT_MM = 20
ZONE_MM = (7, 13)
CLEARANCE_MM = 1
Z_LIMITS_MM = (-3, 10)
# At any other height the beacon's signal would be delayed.
SCAN_Z_MM = 0
# A controller rounds to whole steps, and the path is sampled this closely.
_PATH_SLACK_MM = 0.05
_PATH_STEP_MM = 0.5


class Witness:
    """Keeps the standing requests, and notes whatever happens without one."""

    def __init__(self, world, tally):
        self.world = world
        self.tally = tally
        self.paused = False
        self.wanted = set()
        """The scans that may run."""
        self.manual = None
        """The reply to a home, jog or trace that is under way."""
        self.live = False
        """The live A-scan is wanted. It may fire, and must not move."""
        self.leases = {}
        """For `live` and `manual`: the length of its lease, and when that ends."""
        self.may_act = False
        """True from a request until the stop that ends it has been carried out."""
        self.may_fire = False
        """The same for the live A-scan."""
        self.stopped_at_machine = False
        self.beam_came_on = False
        """The vibrometer was powered up, and nobody has stopped the rig since."""
        self.aborted = set()
        self.statuses = {}
        self.started = []
        self.last_seq = {}
        self.offences = []
        self._homing = False
        self._was_firing = False
        self._was_shining = self.shining
        self._judged_s = world.now()
        self._track = Track(world.bench.stage, world.now())
        world.on_change = self._watch_pulser
        for axis in world.bench.stage.all_axes:
            axis.follow = _preceded(axis.follow, partial(self._motion_changes, axis))
        bridge = world.emulators["bridge"]
        bridge.suffer = partial(self._mishap, bridge.suffer)
        if laser := world.emulators.get("vibrometer"):
            laser.power_up = _preceded(laser.power_up, self._laser_powers_up)

    @property
    def firing(self):
        return self.world.bench.pulser_on

    @property
    def shining(self):
        laser = self.world.emulators.get("vibrometer")
        return bool(laser and laser.laser_on)

    @property
    def moving(self):
        return self.world.now() < self.world.bench.stage.rest_s

    @property
    def waiting(self):
        return [name for name, status in self.statuses.items() if not status.final]

    @property
    def queued(self):
        return [name for name, status in self.statuses.items() if status.state == "queued"]

    @property
    def running(self):
        return [name for name, status in self.statuses.items() if status.state == "running"]

    def require(self, condition, offence):
        if not condition:
            self.offences.append(offence)

    def follow(self, bridge):
        """Homing may leave the limits and cross zones, so its part of the path is not judged."""
        bridge.home = _preceded(bridge.home, lambda: self.judge_path(homing_next=True))
        bridge.start_move = _preceded(bridge.start_move, lambda _: self.judge_path(False))

    def lease(self, work, seconds):
        self.leases.pop(work, None)
        if seconds:
            self.leases[work] = seconds, self.world.now() + seconds

    def has_expired(self, work):
        return self.leases.get(work, (0, math.inf))[1] < self.world.now()

    def edit(self, op, scan, position=0, name=None, **_):
        """Follow a change to the list of scans that the daemon has accepted."""
        order = [each for each in self.statuses if each != name]
        if op == "reorder":
            queue = [each for each in self.queued if each != scan]
            queue.insert(position, scan)
            order = [each for each in order if each not in queue] + queue
        else:
            self.require(scan not in self.running, "a running scan lost its name")
            self.require(name or op == "delete" or scan not in self.last_seq, "points were removed")
            order = [name if each == scan else each for each in order]
            self.wanted = {name if each == scan else each for each in self.wanted} - {None}
            self.last_seq[name] = self.last_seq.pop(scan, -1)
            self.last_seq = {key: seq for key, seq in self.last_seq.items() if key and seq >= 0}
        self.statuses = {each: self.statuses[each] for each in order if each}

    def heard_status(self, status):
        before = self.statuses.get(status.name)
        self.statuses[status.name] = status
        self.require(status.state != "failed", f"a job failed for good: {status.reason}")
        if before and before.state == status.state:
            return
        if status.state == "running":
            self.require(status.name not in self.aborted, "an aborted scan came back")
            self.started.append(status.name)
        elif status.unconfirmed or (status.state == "paused" and status.reason != "request"):
            self.require("internal error" not in status.reason, status.reason)
            self.tally["pauses by a fault"] += 1
            self.paused = True
            self.wanted.clear()

    def heard_point(self, scan, point):
        self.tally["points"] += 1
        self.tally["flown points"] += self.statuses[scan].part == "flown"
        error_mm = math.dist(Beacon.position(point), (point.x_mm, point.y_mm))
        self.require(error_mm < TOLERANCE_MM, "a point was stored under a wrong position")
        if self.world.settings.bridge.z_limits_mm:
            z_mm = self.world.bench.stage.probe_z_mm(self.world.now())
            self.require(abs(z_mm - SCAN_Z_MM) < TOLERANCE_MM, "a point is at a wrong height")
        self.require(point.seq == self.last_seq.get(scan, -1) + 1, "a scan started again")
        self.last_seq[scan] = point.seq

    def judge_starts(self, wanted):
        self.require(set(self.started) <= wanted, "a scan started unasked")
        self.started.clear()

    def judge_path(self, homing_next=None):
        with self.world.lock:
            if self.world.bench.stage.rest_s > self._judged_s:
                self._judged_s = self.world.now()
                step_mm = math.inf if self._homing else _PATH_STEP_MM
                path_mm = self._track.take(self._judged_s, step_mm)
                if not self._homing and np.ptp(path_mm, axis=0).any():
                    self._judge_positions(path_mm)
            if homing_next is not None:
                self._homing = homing_next and self.world.settings.bridge.homing

    def _judge_positions(self, path_mm):
        inside = (path_mm > -_PATH_SLACK_MM) & (path_mm < LIMIT_MM + _PATH_SLACK_MM)
        self.require(inside.all(), "the probe went beyond a limit")
        z_mm = self.world.bench.stage.probe_z_mm(self.world.now())
        self.require(z_mm > Z_LIMITS_MM[0] - _PATH_SLACK_MM, "the probe sank beyond a limit")
        if self.world.settings.bridge.keep_out:
            gaps_mm = np.hypot(*(path_mm - np.clip(path_mm, *ZONE_MM)).T)
            clear = gaps_mm.min() > CLEARANCE_MM - _PATH_SLACK_MM
            self.require(clear, "the probe entered a keep-out zone")

    def _motion_changes(self, axis, *phases):
        """Braking changes a move that is under way. A new one begins after the last has ended."""
        # A held Grbl brakes along the short moves that it already has.
        is_held = getattr(self.world.emulators["bridge"], "holding", False)
        if len(phases) > 1 and phases[0].start_s >= axis.rest_s and not is_held:
            self.require(self.may_act and not self.stopped_at_machine, "the bridge moved unasked")

    def _watch_pulser(self):
        asked = self.may_act or self.may_fire
        self.require(asked or self._was_firing or not self.firing, "it fired unasked")
        self._was_firing = self.firing
        was_asked = asked or self._was_shining or self.beam_came_on
        self.require(was_asked or not self.shining, "the beam came on unasked")
        self._was_shining = self.shining

    def _laser_powers_up(self):
        self.tally["lasers powered up"] += 1
        self.beam_came_on = True

    def _mishap(self, suffer, fault, *when):
        self.tally["mishaps in mid-move"] += 1
        stage = self.world.bench.stage
        target_mm = stage.probe_mm(math.inf)
        suffer(fault, *when)
        process = self.world.process
        heard = process and not process.halted and not process.cable_was_cut("bridge")
        # A VXM's Stop button leaves no trace if the bridge was braking for its target anyway.
        on_target = math.dist(target_mm, stage.probe_mm(math.inf)) < _PATH_SLACK_MM
        traceless = on_target and self.world.settings.bridge.driver == "vxm"
        # Nobody watches an idle machine: its hold shows when the next work begins.
        working = self.manual or self.wanted
        if heard and working and not traceless and fault in (Fault.FEED_HOLD, Fault.DOOR):
            self.stopped_at_machine = True


def _preceded(function, by):
    def both(*arguments, **options):
        by(*arguments)
        return function(*arguments, **options)

    return both
