"""Random sequences of requests, faults and kills, judged by the emulators' true state."""

import logging
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import hypothesis
from hypothesis import stateful
from hypothesis import strategies as st

from flawscout.sim.emulators.emulator import Fault

from support.daemon.disk import FAILING, FULL
from support.daemon.lasting_rig import World, in_one_process
from support.daemon.steps import NOTICE_S, STOPS, Steps
from support.daemon.witness import CLEARANCE_MM, LIMIT_MM, SCAN_Z_MM, Z_LIMITS_MM, ZONE_MM, Witness
from support.rigs import TABLES

STEPS = 8
_HOMING_S = 60
_JOB_S = 120
# A failed try shows an operator what to mend, such as a feed hold that is still pressed.
_TRIES_TO_FINISH = 3
# Hypothesis varies the sequences that it has already tried, so a fresh start gives more variety.
_SEQUENCES_PER_SEED = 40
_JOB = {
    "region": {"x_mm": [0, LIMIT_MM], "y_mm": [0, LIMIT_MM], "pitch_mm": 4},
    "strategy": {"name": "random"},
    "stop": {"points": 4},
}
_FLYING_JOB = {
    "region": {"x_mm": [2, 18], "y_mm": [2, 4], "pitch_mm": 2},
    "strategy": {"name": "raster", "fly": True},
    "part": {"name": "flown"},
}
UNHOMED_GRBL = TABLES["grbl"] | {"homing": False, "origin_mm": [0, 0], "direction": [1, 1]}
_BRIDGES = [*(TABLES[name] for name in ("grbl", "vxm", "esp301", "zaber")), UNHOMED_GRBL]
_Z_AXES = {
    "grbl": {"z_origin_mm": -11},
    "esp301": {"z_axis": 2, "z_origin_mm": -5},
    "zaber": {"z_axis": [3, 1], "z_microstep_mm": 0.0002, "z_origin_mm": 10, "z_direction": -1},
}
_LASER = TABLES["ofv5000"] | {"switch_laser": True}


waits = st.sampled_from([5, 0, 0.15, 0.4, 1.5, 20])
coordinates = st.sampled_from([18, 0, 3, 10, 20, 20.5])
cables = st.sampled_from(["pulser", "bridge", "vibrometer"])
mishaps = st.sampled_from(
    [Fault.LIMIT, Fault.FEED_HOLD, Fault.RESTART, Fault.DOOR, Fault.STALL, Fault.GARBLED]
)
requests = st.sampled_from(["pause", "continue", "abort", "stop", "submit"])
leases = st.sampled_from([30, 1, 6])


class Operators(Steps, stateful.RuleBasedStateMachine):
    """People and programs at a daemon. After each of their acts some rig time passes."""

    def __init__(self, folder, tally, offences=None, must_finish=False):
        """`offences` is a list that outlasts the sequence."""
        super().__init__()
        self.must_finish = must_finish
        self.lost_journals = set()
        self.offences = [] if offences is None else offences
        self.folder = folder
        self.tally = tally
        self.daemon = None

    @stateful.initialize(
        bridge=st.sampled_from(_BRIDGES),
        pulser=st.sampled_from(["rpr4000", "dpr500"]),
        zoned=st.booleans(),
        seed=st.integers(0, 99),
        opening=st.sampled_from(["scan", "home", "live", None]),
        then_s=waits,
        flying=st.sampled_from([False, False, True]),
        extras=st.sets(st.sampled_from(["z", "laser"])),
    )
    def set_up(self, bridge, pulser, zoned, seed, opening, then_s, flying=False, extras=()):
        bridge = bridge | {"x_limits_mm": [0, LIMIT_MM], "y_limits_mm": [0, LIMIT_MM]}
        bridge |= {"pulse_delay_s": 0}
        can_fly = bridge["driver"] != "esp301" and "laser" not in extras
        self.job = _FLYING_JOB if flying and can_fly else _JOB
        if "z" in extras and bridge["driver"] in _Z_AXES:
            self.tally["with a z axis"] += 1
            bridge |= _Z_AXES[bridge["driver"]] | {"z_limits_mm": Z_LIMITS_MM}
            self.job = self.job | {"region": self.job["region"] | {"z_mm": SCAN_Z_MM}}
        if zoned:
            bridge |= {"keep_out": [{"x_mm": ZONE_MM, "y_mm": ZONE_MM}]}
            bridge |= {"clearance_mm": CLEARANCE_MM}
        digitizer = {"driver": "ideal", "duration_us": 20, "sample_rate_mhz": 10}
        tables = {"bridge": bridge, "pulser": TABLES[pulser], "digitizer": digitizer}
        if "laser" in extras:
            self.tally["with a laser"] += 1
            tables["vibrometer"] = _LASER
        self.world = World(self.folder, tables, seed)
        self.witness = Witness(self.world, self.tally)
        self.tally["sequences"] += 1
        self._start_daemon()
        if opening:
            self._home()
            self._pass(_HOMING_S)
        if opening == "scan":
            self._send("submit")
        elif opening == "live":
            self.live(30, 0)
        self._pass(then_s)

    @stateful.rule(then_s=waits)
    def submit(self, then_s):
        self._send("submit")
        self._pass(then_s)

    @stateful.rule(then_s=waits)
    def carry_on(self, then_s):
        self._send("continue")
        self._pass(then_s)

    @stateful.rule(ops=st.lists(requests, min_size=1, max_size=3), at_once=st.booleans())
    def send(self, ops, at_once):
        """`at_once`: each request arrives before the rig has reacted to the one before."""
        for batch in [ops] if at_once else [[op] for op in ops]:
            with self.world.lock:
                for op in batch:
                    self._send(op)
            self._pass(0)

    @stateful.rule(named=st.booleans())
    def abort_twice(self, named):
        before = self.witness.waiting
        meant = before[:1] if named or not (self.witness.manual or self.witness.live) else []
        for _ in range(2):
            self._send("abort", **({"scan": meant[0]} if named and meant else {}))
            self._pass(0)
        ended = set(before) - set(self.witness.waiting)
        assert ended <= set(meant), "an abort hit the wrong scan"

    @stateful.rule(then_s=waits)
    def home(self, then_s):
        self._home()
        self._pass(then_s)

    @stateful.rule(
        x_mm=coordinates,
        y_mm=coordinates,
        meanwhile=st.none() | requests,
        mishap=st.none() | mishaps,
        then_s=waits,
        lease_s=st.none() | leases,
        z_mm=st.sampled_from([None, -3.0, 9.0, -4.0]),
    )
    def jog(self, x_mm, y_mm, meanwhile, mishap, then_s, lease_s=None, z_mm=None):
        if mishap:
            self._inject("bridge", mishap)
        z_mm = z_mm if self.world.settings.bridge.z_limits_mm else None
        self._by_hand("jog", x_mm=float(x_mm), y_mm=float(y_mm), z_mm=z_mm, lease_s=lease_s)
        self._pass(0)
        if meanwhile:
            self._send(meanwhile)
        self._pass(then_s)

    @stateful.rule(then_s=waits)
    def trace(self, then_s):
        self._by_hand("trace")
        self._pass(then_s)

    @stateful.rule(lease_s=leases, then_s=waits)
    def live(self, lease_s, then_s):
        with self.world.lock:
            if self._request("live", lease_s=lease_s):
                self.tally["live A-scans"] += 1
                self.witness.live = True
                self.witness.may_fire = True
                self.witness.lease("live", lease_s)
        self._pass(then_s)

    # No rule has a precondition on the daemon: Hypothesis cannot replay how its threads take turns.
    @stateful.rule(then_s=waits)
    def renew(self, then_s):
        self._request("renew")
        for work, (seconds, _) in list(self.witness.leases.items()):
            self.witness.lease(work, seconds)
        self._pass(then_s)

    @stateful.rule(
        op=st.sampled_from(["reorder", "remove", "rename", "delete"]),
        which=st.sampled_from([-1, 0]),
        then_s=waits,
    )
    def edit(self, op, which, then_s):
        with self.world.lock:
            scan = (self.witness.waiting or ["absent"])[which]
            args = {
                "reorder": {"position": 0 if which else 9},
                "rename": {"name": f"{scan}x"},
                "delete": {"confirm": scan},
            }.get(op, {})
            if self._request(op, scan=scan, **args):
                self.tally["edits of the queue"] += 1
                self.witness.edit(op, scan, **args)
                if op == "rename" and scan in self.lost_journals:
                    self.lost_journals.add(args["name"])
                self.witness.may_act |= bool(self.witness.wanted)
        self._pass(then_s)

    @stateful.rule(
        fault=st.tuples(st.just("bridge"), mishaps)
        | st.tuples(
            st.sampled_from(["pulser", "vibrometer"]),
            st.sampled_from([Fault.GARBLED, Fault.RESTART]),
        ),
        then_s=waits,
    )
    def fault(self, fault, then_s):
        self._inject(*fault)
        self._pass(then_s)

    @stateful.rule(mishap=mishaps, then_s=waits)
    def scan_into(self, mishap, then_s):
        self._inject("bridge", mishap)
        self._send("continue" if self.witness.waiting else "submit")
        self._pass(3 + then_s)

    @stateful.rule(role=cables, meanwhile=st.none() | requests, back=st.booleans(), then_s=waits)
    def pull_cable(self, role, meanwhile, back, then_s):
        self.tally["cables pulled"] += 1
        self.world.unplug(role)
        if meanwhile:
            self._send(meanwhile)
        self._pass(then_s)
        if back:
            self.plug_in()

    @stateful.precondition(lambda self: self.world.unplugged)
    @stateful.rule()
    def plug_in(self):
        self.world.unplugged.clear()
        self._pass(0)

    @stateful.rule(
        fault=st.sampled_from([FULL, FAILING]),
        after=st.integers(0, 40),
        meanwhile=st.lists(requests, max_size=2),
        then_s=waits,
        mended=st.booleans(),
    )
    def spoil_disk(self, fault, after, meanwhile, then_s, mended):
        self.tally[f"{fault} disks"] += 1
        self.world.drive.spoil(fault, after)
        self._pass(then_s)
        self.send(meanwhile, at_once=False)
        self._pass(then_s)
        if mended:
            self._mend_disk()

    @stateful.rule(
        op=st.sampled_from(["continue", "submit", "jog", "live", "trace"]),
        stop=st.sampled_from(STOPS),
        then_s=waits,
    )
    def hang_disk(self, op, stop, then_s):
        """A request waits for the disk, a stop follows, and the request is sent again."""
        self.tally["hung disks"] += 1
        witness = self.witness
        args = {"submit": {"job": self.job}, "jog": {"x_mm": 18.0, "y_mm": 3.0}}.get(op, {})
        request_id = f"held up {self.tally['hung disks']}"
        with self.world.lock:
            self.daemon.is_held_up = True
            self.daemon.send(op, request_id, **args)
            was_stopped = self._send(stop)
            self.daemon.send(op, request_id, **args)
        self.daemon.run_for(0)
        if was_stopped:
            rig = self.daemon.request("status")["rig"]
            witness.require(rig["at_rest"] or rig["unconfirmed"], "a stop waited for the disk")
            self._require_safe_if(rig["at_rest"], "the status says at rest")
        self.daemon.is_held_up = False
        self._pass(0)
        self._pass(then_s)

    @stateful.rule(op=st.sampled_from(["continue", "submit"]), after=st.integers(0, 12))
    def pause_within(self, op, after):
        """A pause arrives while a request is in the midst of its work on the disk."""
        drive = self.world.drive
        on_access = drive.on_access
        accesses = []

        def pause_in_time():
            on_access()
            accesses.append(self.daemon.is_working_off)
            if accesses[-1] and sum(accesses) == after + 1:
                self.daemon.send("pause")

        with self.world.lock:
            drive.on_access = pause_in_time
            self._send(op)
            drive.on_access = on_access
            if sum(accesses) > after:
                self.witness.paused = True
                self._withdraw()
        self._pass(0)
        self._pass(5)

    @stateful.rule(
        end=st.sampled_from(["kill", "terminate", "pause and kill"]),
        meanwhile=st.sampled_from([None, "safe", "wait", "pull the pulser", "lose the journal"]),
    )
    def restart(self, end, meanwhile):
        self.tally["restarts"] += 1
        if self.world.drive.fault == FAILING:  # Nothing that it was told could be stored.
            self._mend_disk()
        if end == "terminate":
            self._require_safe_if(self.daemon.terminate(), "it exited with 0")
        else:
            with self.world.lock:
                if end == "pause and kill":
                    self._send("pause")
                self.daemon.cut_off()
            self.daemon.bury()
        self.daemon = None
        self._withdraw()
        self.world.drive.mend()
        self._while_down(meanwhile)
        self._start_daemon()
        self._pass(0)

    def teardown(self):
        try:
            if self.daemon and self.must_finish and sys.exception() is None:
                self.let_all_finish()
        finally:
            if self.daemon:
                self.world.drive.mend()
                self.daemon.is_held_up = False
                self.daemon.killed = True
                self.daemon.terminate()
            shutil.rmtree(self.folder, ignore_errors=True)

    def let_all_finish(self):
        """Every job that can finish does, once all is mended and an operator says `continue`."""
        witness = self.witness
        self._mend_disk()
        self.plug_in()
        for emulator in self.world.emulators.values():
            emulator._planned.clear()
        for name in self.lost_journals & set(witness.waiting):
            self._send("abort", scan=name)
        self.tally["jobs left to finish"] += len(witness.waiting)
        # The beacon gives no echo, so a job that covers its region pauses once, as a blind one.
        for _ in range(_TRIES_TO_FINISH + len(witness.waiting)):
            if not witness.waiting:
                break
            self.send(["pause"], at_once=False)
            self._pass(NOTICE_S)
            self.home(_HOMING_S)
            self.carry_on(_JOB_S * len(witness.waiting))
        reasons = [witness.statuses[name].reason for name in witness.waiting]
        witness.require(not reasons, f"a job that could finish does not: {reasons}")
        self._pass(0)


def sequence_trial(sequences, seed=0, shrink=True, tally=None):
    """Raises AssertionError at the first offence. Returns counts of what the sequences held."""
    tally = Counter() if tally is None else tally
    phases = [hypothesis.Phase.generate, *([hypothesis.Phase.shrink] if shrink else [])]
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None  # Where fsync costs nothing.
    offences = []
    logging.disable()
    try:
        with in_one_process(), tempfile.TemporaryDirectory(dir=memory) as folder:
            while tally["sequences"] < sequences:
                settings = hypothesis.settings(
                    max_examples=min(sequences - tally["sequences"], _SEQUENCES_PER_SEED),
                    stateful_step_count=STEPS,
                    phases=phases,
                    derandomize=False,
                    database=None,
                    deadline=None,
                    report_multiple_bugs=False,
                    suppress_health_check=list(hypothesis.HealthCheck),
                )

                @hypothesis.seed(f"{seed} {tally['sequences']}")
                def new_machine():
                    return Operators(Path(folder, "rig"), tally, offences, must_finish=True)

                stateful.run_state_machine_as_test(new_machine, settings=settings)
    except hypothesis.errors.Flaky as error:
        # An offence that depends on how threads take turns is an offence all the same.
        raise AssertionError(offences[0] if offences else error) from error
    finally:
        logging.disable(logging.NOTSET)
    return tally
