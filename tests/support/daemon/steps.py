"""The steps of which `sequences` are made, and how the daemon is judged after each."""

import shutil

import numpy as np

from flawscout.protocol.messages import RequestError
from flawscout.storage.errors import BadFileError

from support.daemon.lasting_rig import Daemon
from support.daemon.witness import LIMIT_MM

# Rig seconds in which a daemon must have noticed a hold or a limit switch, and stopped.
NOTICE_S = 30
STOPS = ("pause", "abort", "stop")


class Steps:
    """Its subclass gives it a `world`, a `witness`, a `job` and a `tally`."""

    def _mend_disk(self):
        self.world.drive.mend()
        self._pass(0)

    def _while_down(self, event):
        # A controller finishes the commands that it has, whatever became of their sender.
        if event == "safe":
            self._require_safe_if(self.world.run_safe(), "`safe` exited with 0")
        elif event == "wait":
            self.world.advance(5)
        elif event == "pull the pulser":
            self.world.unplug("pulser")
        elif event == "lose the journal":
            self.lost_journals |= set(self.witness.waiting)
            for name in self.witness.waiting:
                shutil.rmtree(self.world.disk / "data/scans" / name, ignore_errors=True)

    def _start_daemon(self):
        self.daemon = Daemon(self.world, self.witness)
        self.witness.follow(self.daemon.rig.instruments.bridge)

    def _inject(self, role, fault):
        if role in self.world.emulators and fault in self.world.emulators[role].faults:
            self.world.emulators[role].inject(fault, lasts_s=1)

    def _home(self):
        if self.world.settings.bridge.homing:
            self._by_hand("home")
        elif not self.witness.moving:
            stage = self.world.bench.stage
            true_mm = np.clip(stage.probe_mm(self.world.now()), 0, LIMIT_MM).tolist()
            if self.world.settings.bridge.z_limits_mm:
                true_mm.append(stage.probe_z_mm(self.world.now()))
            self._by_hand("home", probe_at_mm=true_mm)

    def _by_hand(self, op, **args):
        with self.world.lock:
            if reply := self._request(op, **args):
                self.witness.manual = reply
                self.witness.live &= op == "jog"
                self.witness.lease("manual", args.get("lease_s"))
                self.witness.may_act = True

    def _send(self, op, **args):
        """Returns whether it was a stop that must have brought the rig to rest."""
        witness = self.witness
        with self.world.lock:
            running = witness.running
            reply = self._request(op, **({"job": self.job} if op == "submit" else args))
            if reply and reply.exception(0):  # A stop has overtaken it.
                reply = None
            scan = reply.result().get("scan") if reply else None
            stops_manual = op in ("stop", "abort") and (witness.manual or witness.live) and not args
            stops_rig = op == "pause" or stops_manual or (op == "abort" and scan in running)
            if op == "abort" and scan:
                witness.aborted.add(scan)
            if stops_rig or (op in STOPS and not (running or witness.manual or witness.live)):
                witness.beam_came_on = False
            if op == "submit" and scan and not witness.paused:
                witness.wanted.add(scan)
            elif op == "continue" and reply:
                witness.paused = False
                witness.wanted = set(witness.waiting)
            elif op == "pause":
                witness.paused = True
                self._withdraw()
            elif stops_rig:
                self._withdraw()
            witness.may_act |= bool(witness.wanted)
            witness.judge_starts(witness.wanted)
            return stops_rig

    def _withdraw(self):
        self.witness.wanted.clear()
        self.witness.manual = None
        self.witness.live = False

    def _request(self, op, **args):
        self.tally["requests"] += 1
        try:
            return self.daemon.request(op, **args)
        except (RequestError, OSError, BadFileError) as error:
            is_for_the_disk = not isinstance(error, RequestError)
            self.witness.require(not (is_for_the_disk and op in STOPS), "a stop was refused")
            self.witness.require(self.world.drive.fault or not is_for_the_disk, str(error))
            return None

    def _pass(self, seconds):
        witness = self.witness
        wanted = set(witness.wanted)
        self.daemon.run_for(seconds)
        if witness.stopped_at_machine:
            self.daemon.run_for(NOTICE_S)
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
            witness.require(not witness.aborted & set(witness.waiting), "an aborted scan came back")
            for role, active in self._activity().items():
                out_of_reach = role in self.world.unplugged
                witness.require(out_of_reach or not active, f"the {role} was left running")
        self.offences += witness.offences[:1]
        assert not witness.offences, witness.offences[0]

    def _activity(self):
        witness = self.witness
        shining = witness.shining and not witness.beam_came_on
        return {"pulser": witness.firing, "bridge": witness.moving, "vibrometer": shining}

    def _require_safe_if(self, claimed, claim):
        at_rest = not any(self._activity().values())
        self.witness.require(at_rest or not claimed, f"{claim}, and the rig is not safe")
