"""Seeded trials by crash, bad message and instrument fault. The tests run short forms of them."""

import contextlib
import io
import multiprocessing
import time
import tomllib
from collections import Counter
from itertools import count, cycle

import msgpack
import numpy as np
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flawscout.algorithms.sampling.base import warm_up
from flawscout.api.finishing import finish_completed
from flawscout.api.plans import Plan
from flawscout.cli.runner import run_scan
from flawscout.protocol.client import Client
from flawscout.protocol.messages import REQUESTS, data_address
from flawscout.settings import plugins
from flawscout.settings.job import JobSettings
from flawscout.settings.rig import RigSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.testing.process import DaemonProcess
from flawscout.testing.proving_rig import ProvingRig, misplaced

from support.rigs import DRIVERS, IDEAL_RIG, job, journal_rows

STRATEGIES = plugins.names("sampler")
_EVERY_NODE = 121 * 81


def _scan_or_resume(folder, strategy, address, ready):
    warm_up(plugins.load("sampler", strategy))
    ready.set()
    with contextlib.redirect_stdout(io.StringIO()):
        if (folder / "scan.sqlite").exists():
            if plan := Plan.to_resume(folder, None, False):
                run_scan(plan, address)
            else:
                finish_completed(folder, workers=None)
        else:
            rig = RigSettings.model_validate(tomllib.loads(IDEAL_RIG + "speedup = 300"))
            run_scan(Plan(JobSettings.model_validate(job(300, strategy)), rig, folder), address)


def kill_trial(folder, kills, seed=0):
    """Kill scans of every strategy at random moments, and resume each until it is complete."""
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__, "flawscout.api"])
    rng = np.random.default_rng(seed)
    tally = Counter()
    unbroken = {}
    address = f"ipc://{folder}/s"

    def run(scan, strategy, kill_after_s=None):
        ready = processes.Event()
        process = processes.Process(target=_scan_or_resume, args=(scan, strategy, address, ready))
        process.start()
        ready.wait()
        process.join(kill_after_s)
        process.kill()
        process.join()
        return process.exitcode

    with zmq.Context() as context, context.socket(zmq.SUB) as stream:
        stream.reconnect_ivl = 2
        stream.subscribe("")
        stream.connect(data_address(address))
        for number, strategy in enumerate(cycle(STRATEGIES)):
            if tally["kills"] >= kills:
                break
            if strategy not in unbroken:
                run(folder / strategy, strategy)
                unbroken[strategy] = journal_rows(folder / strategy)
            scan = folder / f"scan{number}"
            stored = []
            published = []
            window_s = 0.5
            while len(stored) < len(unbroken[strategy]):
                before = len(stored)
                tally["kills"] += run(scan, strategy, rng.uniform(0, window_s)) < 0
                stored = journal_rows(scan) if (scan / "scan.sqlite").exists() else []
                # Catching up can outlast the window, and then no run would ever add a point.
                window_s *= 1.2 if len(stored) == before else 1
                while stream.poll(20):
                    topic, header, *arrays = stream.recv_multipart()
                    if topic == f"{scan.name}/point".encode():
                        point = msgpack.unpackb(header)
                        published.append((point["seq"], point["x_mm"], point["y_mm"], arrays[0]))
                tally["lost"] += len(set(published) - set(stored))
            tally["failed to finish"] += (
                run(scan, strategy) != 0 or not (scan / "result.h5").exists()
            )
            tally["scans"] += 1
            tally["published"] += len(published)
            tally["doubled"] += len(published) - len({row[0] for row in published})
            tally["different"] += journal_rows(scan) != unbroken[strategy]
    return tally


def malformed_messages():
    """Lists of frames, none of which is a valid request."""
    scalars = (
        st.none()
        | st.booleans()
        | st.integers(-(2**63), 2**63)
        | st.floats()
        | st.text()
        | st.binary()
    )
    anything = st.recursive(
        scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6
    )
    not_text = anything.filter(lambda value: not isinstance(value, str))
    ids = count()

    def request(op, **changes):
        return msgpack.packb(
            {"v": 1, "id": f"m{next(ids)}", "op": op, "deadline": time.time() + 600, "args": {}}
            | changes
        )

    def damaged_job(table, key, value):
        return request("submit", args={"job": job() | {table: {key: value, "unknown": 1}}})

    ops = st.sampled_from(sorted(REQUESTS))
    single = st.one_of(
        st.binary(min_size=1),
        anything.map(msgpack.packb),
        st.builds(lambda op, cut: request(op)[:-cut], ops, st.integers(1, 30)),
        st.builds(lambda op, tail: request(op) + tail, ops, st.binary(min_size=1)),
        st.builds(request, not_text),
        st.builds(request, ops, id=not_text),
        st.builds(request, ops, deadline=st.text() | st.none()),
        st.builds(request, ops, v=st.integers(2, 99) | st.text()),
        st.builds(
            request, ops, args=st.dictionaries(st.text().map("_{}".format), anything, min_size=1)
        ),
        st.builds(
            request,
            st.just("force"),
            args=st.fixed_dictionaries({"x_mm": st.floats(min_value=61), "y_mm": anything}),
        ),
        st.builds(
            damaged_job,
            st.sampled_from(["region", "gate", "stop", "strategy"]),
            st.sampled_from(["name", "points", "pitch_mm"]),
            anything,
        ),
        st.integers(17, 5000).map(
            lambda depth: request("abort")[:-1] + b"\x81\xa1k" * depth + b"\0"
        ),
        st.integers(2**18, 2**19).map(lambda size: request("abort", id="x" * size)),
    )
    return single.map(lambda frame: [frame]) | st.builds(
        lambda op, extra: [request(op), extra], ops, st.binary()
    )


def message_trial(folder, messages):
    """Send malformed messages to a daemon for as long as it scans."""
    tally = Counter()
    with (
        DaemonProcess(folder, IDEAL_RIG + "speedup = 50") as daemon,
        Client(daemon.address) as client,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        socket.rcvtimeo = 30_000
        socket.linger = 0
        socket.connect(daemon.address)
        collected = []

        @settings(
            max_examples=messages,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(malformed_messages())
        def collect(frames):
            collected.append(frames)

        collect()
        # At over a minute, it outlasts the messages even on a busy machine.
        disturbed = client.submit(job(_EVERY_NODE))
        while not (points_before := client.scan_status(disturbed).points):
            time.sleep(0.01)
        for frames in collected:
            socket.send_multipart(frames)
            reply = msgpack.unpackb(socket.recv_multipart()[-1])
            tally["accepted" if reply["ok"] else reply["error"]["code"]] += 1
        after = client.scan_status(disturbed)
        tally["still running"] = int(after.state == "running")
        tally["points meanwhile"] = after.points - points_before
        client.finish(disturbed)
        points = client.wait(disturbed).points
        quiet = client.submit(job(_EVERY_NODE))
        while client.scan_status(quiet).points < points:
            time.sleep(0.05)
        client.pause()
        tally["extra scans"] = len(client.scans()) - 2
        expected = journal_rows(daemon.scan_folder(quiet))[:points]
        tally["different"] = int(journal_rows(daemon.scan_folder(disturbed)) != expected)
    return tally


def fault_trial(folder, faults, seed=0, timeout_s=0.1):
    """Scan on random rigs of all four roles while faults strike at random moments."""
    rng = np.random.default_rng(seed)
    tally = Counter()
    for number in count():
        if tally["faults"] >= faults:
            break
        tables = {role: rng.choice(options) for role, options in DRIVERS.items()}
        scan = folder / f"scan{number}"
        with ProvingRig(timeout_s, **tables) as rig:

            def misbehave(point, rig=rig):
                for _ in range(rng.choice([0, 1, 1, 2])):
                    emulator = rig.emulator(rng.choice(list(DRIVERS), p=[0.4, 0.35, 0.1, 0.15]))
                    fault = Fault(rng.choice(sorted(emulator.faults)))
                    lasts_s = (
                        rng.uniform(0.5, 3) * timeout_s
                        if fault == Fault.LATE_REPLY
                        else rng.exponential(3)
                    )
                    emulator.inject(fault, lasts_s, at_s=rig.clock.now() + rng.uniform(0, 1))
                    tally["faults"] += 1

            tally["pauses"] += len(rig.scan_through(scan, 12, misbehave))
            # One that was still waiting when the scan ended has not happened.
            tally["faults"] -= sum(rig.emulator(role).pending_faults for role in DRIVERS)
        tally["scans"] += 1
        tally["points"] += len(journal_rows(scan))
        tally["misplaced"] += len(misplaced(scan))
    return tally
