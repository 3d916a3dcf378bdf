"""Emulators that outlive the daemon, and a daemon that can be killed, all in one process.

The service, its threads and files, the drivers and the emulators are the real ones. To make a
sequence cheap, bytes pass through memory, a silent link times out at once, requests are handed
straight to the service, and no results are computed. Rig time passes only when it is granted, and
the service's backlog is worked off by the caller's own thread, unless it is held up.
"""

import json
import os
import random
import shutil
import threading
import time
import uuid
from collections import deque
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from importlib.metadata import version
from types import SimpleNamespace
from unittest.mock import patch

from flawscout.daemon.opening import service_on
from flawscout.daemon.transport.access import Access
from flawscout.instruments.errors import LinkDownError
from flawscout.instruments.links.link import Link
from flawscout.protocol.messages import REQUESTS, Envelope, RequestError
from flawscout.scanning.rig.rig import Rig
from flawscout.scanning.rig.securing import secure_from_file
from flawscout.settings import plugins
from flawscout.settings.rig import RigSettings
from flawscout.sim.bench import Bench
from flawscout.sim.ideal import BenchLink
from flawscout.sim.stage import Stage
from flawscout.testing.proving_rig import Beacon

from support.daemon.disk import Disk, in_place

# Real seconds. No link ever waits, so these only keep a busy machine from looking like a hang.
_LINK_TIMEOUT_S = 60
_SETTLE_TIMEOUT_S = 60
_SETTLE_POLL_S = 0.002
# Rig seconds. Work oversleeps, as on a slow computer, and so asks a moving bridge less often.
_SHORTEST_SLEEP_S = 0.1
# Rig seconds between the traces of a live A-scan. Leases run on rig time too.
_LIVE_INTERVAL_S = 1.0


class World:
    """The instruments and the rig's clock. Whoever holds `lock` keeps everything still."""

    present = None

    def __init__(self, folder, tables, seed):
        self.folder = folder
        self.disk = folder / "disk"
        self.drive = Disk(self.disk)
        World.present = self
        self.disk.mkdir(parents=True)
        os.environ["FLAWSCOUT_STATE_DIR"] = str(self.disk / "state")
        self.tables = {
            role: table | {"address": f"{os.getpid()}/{role}", "timeout_s": _LINK_TIMEOUT_S}
            for role, table in tables.items()
        }
        self.settings = RigSettings.model_validate(self.tables)
        self.lock = threading.Condition()
        self.granted_s = 0.0
        self.process = None
        self.on_change = lambda: None
        """Called after anything that may have changed an emulator."""
        self._now = 0.0
        self.bench = Bench(self, Stage(self.settings.bridge, 0), Beacon(), seed)
        self.emulators = {}
        for role, table in self.settings.instruments.items():
            if role != "digitizer":
                self.emulators[role] = plugins.load("emulator", table.driver)(self.bench, table)
                self.emulators[role].leave_untidy(random.Random(f"{role} {seed}"))
        self.unplugged = set()

    def now(self):
        return self._now

    def advance(self, seconds):
        self._catch_up()
        self._now += seconds
        self._catch_up()

    def _catch_up(self):
        for emulator in self.emulators.values():
            emulator.advance()
        self.on_change()

    def unplug(self, role):
        self.unplugged.add(role)
        for link in self.process.links if self.process else ():
            link.cut |= link.role == role

    def run_safe(self):
        """As `flawscout safe`. Returns whether all was confirmed."""
        lines = []
        for role, table in self.tables.items():
            keys = (f"{key} = {json.dumps(table[key])}" for key in table if key != "keep_out")
            lines += [f"[{role}]", *keys]
        (self.folder / "rig.toml").write_text("\n".join(lines))
        self.process = Process(self)
        try:
            return not secure_from_file(self.folder / "rig.toml").unconfirmed
        finally:
            self.process = None


class Process:
    """A program's view of the world: its clock and its links, until it is killed."""

    def __init__(self, world):
        self.world = world
        self.now = world.now
        self.links = []
        self.killed = False
        self.halted = False
        self.parked = False
        """Its work waits for rig time."""

    def sleep(self, seconds):
        world = self.world
        if seconds <= 0:
            return
        with world.lock:
            if self.killed:
                return
            if self.halted or threading.current_thread().name != "rig":
                world.advance(seconds)  # A stop takes the time that it needs.
                return
            seconds = max(seconds, _SHORTEST_SLEEP_S)
            while seconds > 0 and not (self.halted or self.killed):
                step_s = min(seconds, world.granted_s)
                if step_s > 0:
                    world.granted_s -= step_s
                    seconds -= step_s
                    world.advance(step_s)
                else:
                    self.parked = True
                    world.lock.notify_all()
                    world.lock.wait()

    def cable_was_cut(self, role):
        return any(link.cut for link in self.links if link.role == role)

    def link_to(self, address, timeout_s, port):
        role = address.partition("/")[2]
        if role == "digitizer":
            link = BenchLink(self.world.bench)
            link.timeout_s = timeout_s
            return link
        self.links.append(MemoryLink(self, role))
        return self.links[-1]


class MemoryLink(Link):
    def __init__(self, process, role):
        super().__init__(role, _LINK_TIMEOUT_S)
        self.role = role
        self.cut = False
        self._process = process
        self._world = process.world
        self._emulator = process.world.emulators[role]

    def _open(self):
        with self._world.lock:
            self.cut = self.role in self._world.unplugged
            self._require_cable()
            self._emulator.take_output()
            self._emulator.port_opened()

    def _close(self):
        pass

    def _send(self, data):
        with self._world.lock:
            self._require_cable()
            self._emulator.advance()
            self._emulator.receive(data)
            self._world.on_change()

    def _receive(self, timeout_s, count, terminator):
        with self._world.lock:
            self._require_cable()
            self._emulator.advance()
            return self._emulator.take_output()

    def _require_cable(self):
        if self.cut or self._process.killed:
            self.is_open = False
            raise LinkDownError("the cable is out")


class Daemon(Process):
    """Stands in for the server too, and passes what is published to the `listener`."""

    def __init__(self, world, listener):
        super().__init__(world)
        world.process = self
        self.access = Access(None)
        self.backlog = deque()
        self.is_held_up = False
        """Its disk hangs, so its backlog waits."""
        self._listener = listener
        self.is_working_off = False
        self._threads_before = set(threading.enumerate())
        self._stack = ExitStack()
        self.rig = self._stack.enter_context(Rig(world.settings))
        self._follow_halts(self.rig.instruments)
        self.service = self._stack.enter_context(
            service_on(self.rig, world.disk / "data", lambda: nullcontext(self))
        )
        world.drive.on_access = self._require_no_lock

    def publish_point(self, scan, point):
        if not self.killed:
            self._listener.heard_point(scan, point)

    def publish_status(self, status):
        if not self.killed:
            self._listener.heard_status(status)

    def send(self, op, request_id=None, **args):
        """Hand a request over, and return the reply as it is: a result or a future."""
        request_id = request_id or uuid.uuid4().hex
        envelope = Envelope(v=1, id=request_id, op=op, deadline=time.time() + 600, args=args)
        with self._off_the_disk():
            return self.service.handle(REQUESTS[op].model_validate(args), envelope, "")

    def request(self, op, **args):
        """A result if it only reads, and else a future. A refusal is raised."""
        reply = self.send(op, **args)
        self.work_off()
        if isinstance(reply, Future) and not reply.done():
            self.poll()
        if isinstance(reply, Future) and not REQUESTS[op].urgent:
            return reply.result(0)
        return reply

    def poll(self):
        with self._off_the_disk():
            self.service.poll()

    def work_off(self):
        if self.is_held_up or self.is_working_off:
            return
        self.is_working_off = True
        while self.backlog:
            future, work, arguments = self.backlog.popleft()
            try:
                future.set_result(work(*arguments))
            except Exception as error:
                if not isinstance(error, RequestError | OSError | ValueError):
                    self._listener.require(False, f"internal error: {error!r}")
                future.set_exception(error)
        self.is_working_off = False

    @contextmanager
    def _off_the_disk(self):
        """What the control thread does."""
        drive = self.world.drive
        on_access = drive.on_access
        caller = threading.current_thread()

        def complain():
            is_caller = threading.current_thread() is caller
            self._listener.require(not is_caller, "the control thread used the disk")

        drive.on_access = complain
        try:
            yield
        finally:
            drive.on_access = on_access

    def _require_no_lock(self):
        locks = self.service._control.lock, self.service._jobs.lock
        is_held = any(lock._is_owned() for lock in locks)
        self._listener.require(not is_held, "a stop would have waited for the disk")

    def run_for(self, seconds):
        """Grant rig time, and return when the daemon has used it or has nothing left to do."""
        with self.world.lock:
            self.world.granted_s = seconds
            self._wake()
            self._settle()
            self.world.advance(self.world.granted_s)
            self.world.granted_s = 0.0
            self.poll()
            self._settle()

    def terminate(self):
        """As SIGTERM. Returns whether all was confirmed safe."""
        self._stack.close()
        self.world.process = None
        return not self.rig.instruments.unconfirmed

    def cut_off(self):
        """The moment of SIGKILL. `bury` must follow, without the world's lock."""
        with self.world.lock:
            self.killed = True
            ignore = shutil.ignore_patterns("*-shm", ".lock")
            shutil.copytree(self.world.disk, self.world.folder / "at-death", ignore=ignore)
            self._wake()

    def bury(self):
        """Let its threads end, and undo whatever they wrote after its death."""
        self.terminate()
        shutil.rmtree(self.world.disk)
        (self.world.folder / "at-death").rename(self.world.disk)

    def _settle(self):
        give_up = time.monotonic() + _SETTLE_TIMEOUT_S
        while True:
            self.work_off()
            if not set(threading.enumerate()) - self._threads_before:
                if self.service._control.safety.checking:
                    self.poll()
                elif self.is_held_up or not self.backlog:
                    return
            elif self.parked and self.request("status")["activity"] != "stopping":
                return
            assert time.monotonic() < give_up, "the daemon is stuck"
            self.world.lock.wait(_SETTLE_POLL_S)

    def _wake(self):
        self.parked = False
        self.world.lock.notify_all()

    def _follow_halts(self, instruments):
        set_halted = instruments.set_halted

        def follow(halted):
            with self.world.lock:
                set_halted(halted)
                self.halted = halted
                self._wake()

        instruments.set_halted = follow


class _CallersTurn:
    """In place of the backlog's thread."""

    def __init__(self, *_):
        self._daemon = World.present.process
        self.shutdown = self._daemon.work_off

    def submit(self, work, *arguments):
        future = Future()
        self._daemon.backlog.append((future, work, arguments))
        return future


class _NoExecutor:
    def __init__(self, *_):
        self.submit = self.shutdown = lambda *_, **__: None


@contextmanager
def in_one_process():
    """While this lasts, every rig is the present `World`."""

    def clock():
        return World.present.process

    def link_to(*arguments):
        return World.present.process.link_to(*arguments)

    def next_move(live):
        clock().sleep(_LIVE_INTERVAL_S)
        return None if live._moves.empty() else live._moves.get()

    replacements = {
        "daemon.manual.work.time": SimpleNamespace(monotonic=lambda: World.present.now()),
        "daemon.manual.live_ascan.LiveScan._next_move": next_move,
        "scanning.rig.rig.WallClock": clock,
        "scanning.rig.securing.WallClock": clock,
        "scanning.rig.rig.link_to": link_to,
        "scanning.rig.drivers.link_to": link_to,
        "sim.emulators.grbl._BOOTLOADER_S": 0,
        "daemon.safety_watch.RETRY_INTERVAL_S": 0,
        "daemon.backlog.ThreadPoolExecutor": _CallersTurn,
        "daemon.backlog.PATIENCE_S": 0,
        "daemon.service._CHORES_INTERVAL_S": 0,
        "daemon.queue.worker.ThreadPoolExecutor": _NoExecutor,
        "scanning.choosing.warm_up": lambda *_: None,
        "scanning.scan.threadpool_limits": nullcontext,
        "scanning.continuity.version": cache(version),
    }
    # Under its own name, the ideal digitizer is refused beside instruments that have an address.
    digitizers = plugins._registered("digitizer")
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ))
        stack.enter_context(in_place(lambda: World.present.drive if World.present else Disk(None)))
        stack.enter_context(patch.dict(digitizers, ideal=digitizers["simulated"]))
        for name, replacement in replacements.items():
            stack.enter_context(patch(f"flawscout.{name}", replacement))
        yield
