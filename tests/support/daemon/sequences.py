"""Random sequences of requests, faults and kills, judged by the emulators' true state."""

import logging
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import hypothesis
import numpy as np
from hypothesis import stateful
from hypothesis import strategies as st

from flawscout.protocol.messages import RequestError
from flawscout.sim.emulators.emulator import Fault

from support.daemon.lasting_rig import Daemon, World, in_one_process
from support.daemon.witness import CLEARANCE_MM, LIMIT_MM, ZONE_MM, Witness
from support.rigs import TABLES

STEPS = 8
# Rig seconds in which a daemon must have noticed a hold or a limit switch, and stopped.
_NOTICE_S = 30
_HOMING_S = 60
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


waits = st.sampled_from([5, 0, 0.15, 0.4, 1.5, 20])
coordinates = st.sampled_from([18, 0, 3, 10, 20, 20.5])
cables = st.sampled_from(["pulser", "bridge"])
mishaps = st.sampled_from(
    [Fault.LIMIT, Fault.FEED_HOLD, Fault.RESTART, Fault.DOOR, Fault.STALL, Fault.GARBLED]
)
requests = st.sampled_from(["pause", "continue", "abort", "stop", "submit"])
leases = st.sampled_from([30, 1, 6])


class Operators(stateful.RuleBasedStateMachine):
    """People and programs at a daemon. After each of their acts some rig time passes."""

    def __init__(self, folder, tally, offences=None):
        """`offences` is a list that outlasts the sequence."""
        super().__init__()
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
    )
    def set_up(self, bridge, pulser, zoned, seed, opening, then_s, flying=False):
        bridge = bridge | {"x_limits_mm": [0, LIMIT_MM], "y_limits_mm": [0, LIMIT_MM]}
        bridge |= {"pulse_delay_s": 0}
        self.job = _FLYING_JOB if flying and bridge["driver"] != "esp301" else _JOB
        if zoned:
            bridge |= {"keep_out": [{"x_mm": ZONE_MM, "y_mm": ZONE_MM}]}
            bridge |= {"clearance_mm": CLEARANCE_MM}
        digitizer = {"driver": "ideal", "duration_us": 20, "sample_rate_mhz": 10}
        tables = {"bridge": bridge, "pulser": TABLES[pulser], "digitizer": digitizer}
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
    )
    def jog(self, x_mm, y_mm, meanwhile, mishap, then_s, lease_s=None):
        if mishap:
            self._inject("bridge", mishap)
        self._by_hand("jog", x_mm=float(x_mm), y_mm=float(y_mm), lease_s=lease_s)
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
                self.witness.may_act |= bool(self.witness.wanted)
        self._pass(then_s)

    @stateful.rule(
        fault=st.tuples(st.just("bridge"), mishaps)
        | st.tuples(st.just("pulser"), st.sampled_from([Fault.GARBLED, Fault.RESTART])),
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
        end=st.sampled_from(["kill", "terminate", "pause and kill"]),
        meanwhile=st.sampled_from([None, "safe", "wait", "pull the pulser", "lose the journal"]),
    )
    def restart(self, end, meanwhile):
        self.tally["restarts"] += 1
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
        self._while_down(meanwhile)
        self._start_daemon()
        self._pass(0)

    def teardown(self):
        if self.daemon:
            self.daemon.killed = True
            self.daemon.terminate()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _while_down(self, event):
        # A controller finishes the commands that it has, whatever became of their sender.
        if event == "safe":
            self._require_safe_if(self.world.run_safe(), "`safe` exited with 0")
        elif event == "wait":
            self.world.advance(5)
        elif event == "pull the pulser":
            self.world.unplug("pulser")
        elif event == "lose the journal":
            for name in self.witness.waiting:
                shutil.rmtree(self.world.disk / "data/scans" / name, ignore_errors=True)

    def _start_daemon(self):
        self.daemon = Daemon(self.world, self.witness)
        self.witness.follow(self.daemon.rig.instruments.bridge)

    def _inject(self, role, fault):
        if fault in self.world.emulators[role].faults:
            self.world.emulators[role].inject(fault, lasts_s=1)

    def _home(self):
        if self.world.settings.bridge.homing:
            self._by_hand("home")
        elif not self.witness.moving:
            true_mm = np.clip(self.world.bench.stage.probe_mm(self.world.now()), 0, LIMIT_MM)
            self._by_hand("home", probe_at_mm=true_mm.tolist())

    def _by_hand(self, op, **args):
        with self.world.lock:
            if reply := self._request(op, **args):
                self.witness.manual = reply
                self.witness.live &= op == "jog"
                self.witness.lease("manual", args.get("lease_s"))
                self.witness.may_act = True

    def _send(self, op, **args):
        witness = self.witness
        with self.world.lock:
            running = witness.running
            reply = self._request(op, **({"job": self.job} if op == "submit" else args))
            scan = reply.result().get("scan") if reply else None
            stops_manual = op in ("stop", "abort") and (witness.manual or witness.live) and not args
            if op == "submit" and scan and not witness.paused:
                witness.wanted.add(scan)
            elif op == "continue":
                witness.paused = False
                witness.wanted = set(witness.waiting)
            elif op == "pause":
                witness.paused = True
                self._withdraw()
            elif stops_manual or (op == "abort" and scan in running):
                self._withdraw()
            witness.may_act |= bool(witness.wanted)
            witness.judge_starts(witness.wanted)

    def _withdraw(self):
        self.witness.wanted.clear()
        self.witness.manual = None
        self.witness.live = False

    def _request(self, op, **args):
        self.tally["requests"] += 1
        try:
            return self.daemon.request(op, **args)
        except RequestError:
            return None

    def _pass(self, seconds):
        witness = self.witness
        wanted = set(witness.wanted)
        self.daemon.run_for(seconds)
        if witness.stopped_at_machine:
            self.daemon.run_for(_NOTICE_S)
            witness.stopped_at_machine = False
            witness.paused = True
            self._withdraw()
        if witness.manual and witness.manual.done():
            if error := witness.manual.exception():
                witness.require(isinstance(error, RequestError), f"internal error: {error!r}")
                witness.wanted.clear()
                wanted.clear()
            witness.manual = None
        status = self.daemon.request("status")
        self._judge_leases(status)
        witness.judge_starts(wanted)
        witness.judge_path()
        witness.may_act = bool(witness.manual or witness.wanted & set(witness.waiting[:1]))
        self._judge_status(status)

    def _judge_leases(self, status):
        """The daemon's word can end the live A-scan early, and never prolong it."""
        witness = self.witness
        witness.live &= status["live"] and not witness.has_expired("live")
        witness.may_fire = witness.live
        witness.require(
            not (witness.manual and witness.has_expired("manual")), "a lease was outrun"
        )
        for work in ("live", "manual"):
            if not getattr(witness, work):
                witness.lease(work, None)

    def _judge_status(self, status):
        witness = self.witness
        rig = status["rig"]
        idle = status["activity"] == "idle"
        is_free = status["activity"] in ("idle", "live")
        asked = witness.live if status["activity"] == "live" else witness.may_act
        witness.require(idle or asked, "it works with no standing request")
        witness.require(status["queue"] == witness.queued, "the queue is not as it was asked for")
        witness.require(status["held"] or not witness.paused, "a pause was lifted unasked")
        witness.require(status["held"] or not (is_free and witness.waiting), "a job does not start")
        witness.require(rig["firing"] or not witness.firing, "the status says off, and it fires")
        self._require_safe_if(idle and not rig["unconfirmed"], "the status says safe")
        if idle:
            self.tally["unconfirmed stops"] += bool(rig["unconfirmed"])
            for role, active in (("pulser", witness.firing), ("bridge", witness.moving)):
                out_of_reach = role in self.world.unplugged
                witness.require(out_of_reach or not active, f"the {role} was left running")
        self.offences += witness.offences[:1]
        assert not witness.offences, witness.offences[0]

    def _require_safe_if(self, claimed, claim):
        at_rest = not (self.witness.firing or self.witness.moving)
        self.witness.require(at_rest or not claimed, f"{claim}, and the rig is not safe")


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
                    return Operators(Path(folder, "rig"), tally, offences)

                stateful.run_state_machine_as_test(new_machine, settings=settings)
    except hypothesis.errors.Flaky as error:
        # An offence that depends on how threads take turns is an offence all the same.
        raise AssertionError(offences[0] if offences else error) from error
    finally:
        logging.disable(logging.NOTSET)
    return tally
