"""Seeded trials of flying scans, by kill and by fault. The tests run short forms of them."""

import multiprocessing
from collections import Counter
from itertools import cycle, takewhile

import numpy as np

from flawscout.protocol.messages import State
from flawscout.settings import plugins
from flawscout.sim.emulators.emulator import Fault
from flawscout.storage.journal import Journal
from flawscout.testing.flight_contract import POINTS, FlyingRig, inject
from flawscout.testing.proving_rig import misplaced

from support.rigs import TABLES

BRIDGES = ("grbl", "vxm", "zaber")
_PULSE_FAULTS = (Fault.MISSED_PULSE, Fault.EXTRA_PULSE)


def _rig(bridge, digitizer="keysight", **simulation):
    tables = {"bridge": TABLES[bridge], "digitizer": TABLES[digitizer]}
    rig = FlyingRig(**tables, pulser=TABLES["rpr4000"], simulation=simulation)
    # Short paths, so that there is something to resume.
    most_records = rig.instruments.digitizer.most_records
    rig.instruments.digitizer.most_records = lambda: min(most_records(), 40)
    return rig


def _disturb(rig, rng, chance, others):
    """Spoil paths with a missed pulse, an extra one, both, or one of the `others`."""
    start_path = rig.instruments.bridge.start_path
    struck = Counter()

    def start_and_fail(path, seconds):
        start_path(path, seconds)
        if rng.random() >= chance:
            return
        if others and rng.random() < 0.4:
            role = rng.choice(others)
            faults = plugins.load("emulator", rig.settings.instruments[role].driver).faults
            fault = Fault(rng.choice(sorted(faults - set(_PULSE_FAULTS))))
            rig.emulator(role).inject(fault, 0.1, rig.clock.now() + rng.uniform(0, seconds))
            struck["other faults"] += 1
            return
        kinds = (_PULSE_FAULTS[:1], _PULSE_FAULTS[1:], _PULSE_FAULTS)[rng.integers(3)]
        for fault in kinds:
            inject(rig, fault, rig.clock.now() + rng.uniform(0, 0.7 * seconds))
        struck["missed and extra" if len(kinds) == 2 else str(kinds[0])] += 1

    rig.instruments.bridge.start_path = start_and_fail
    return struck


def _judge(folder, published):
    with Journal(folder / "scan.sqlite") as journal:
        stored = [(point.seq, point.node) for point in journal.points()]
    nodes = {node for _, node in stored}
    return {
        "scans": 1,
        "misplaced": len(misplaced(folder)),
        "missing": POINTS - len(nodes),
        "doubled": len(stored) - len(nodes) + len(published) - len(set(published)),
        "published but lost": len(set(published) - set(stored)),
    }


def fault_trial(folder, scans, seed=0):
    """Fly rasters through real drivers while two paths in five are disturbed."""
    rng = np.random.default_rng(seed)
    tally = Counter()
    for number, bridge in zip(range(scans), cycle(BRIDGES)):
        scan = folder / f"faults{number}"
        published = []
        with _rig(bridge, seed=number) as rig:
            struck = _disturb(rig, rng, 0.4, ("bridge", "digitizer", "pulser"))
            pauses = rig.scan_through(
                scan, POINTS, lambda point, to=published: to.append((point.seq, point.node))
            )
            tally.update(struck, pauses=len(pauses), overdriven=rig.bench.overdriven)
        tally.update(_judge(scan, published))
    return tally


def _fly_until_killed(folder, bridge, seed, pipe):
    with _rig(bridge, speedup=20) as rig:
        _disturb(rig, np.random.default_rng(seed), 0.3, ())
        arm = rig.instruments.digitizer.arm
        rig.instruments.digitizer.arm = lambda records: (pipe.send("armed"), arm(records))
        rig.scan_through(folder, POINTS, lambda point: pipe.send((point.seq, point.node)))


def kill_trial(folder, kills, seed=0):
    """Kill flying scans at random moments from their first path on, and resume them to the end."""
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__])
    rng = np.random.default_rng(seed)
    tally = Counter()

    def run(scan, bridge, published):
        ours, theirs = processes.Pipe(duplex=False)
        arguments = scan, bridge, int(rng.integers(2**32)), theirs
        process = processes.Process(target=_fly_until_killed, args=arguments)
        process.start()
        theirs.close()
        messages = _drain(ours)
        # Counting paths, not seconds, spreads the kills over the scan on a busy machine too.
        for _ in range(rng.integers(1, 4)):
            published += takewhile(lambda each: each != "armed", messages)
        process.join(rng.uniform(0, 0.3) if tally["kills"] < kills else None)
        process.kill()
        process.join()
        assert process.exitcode <= 0
        tally["kills"] += process.exitcode < 0
        published += [each for each in messages if each != "armed"]
        with Journal(scan / "scan.sqlite") as journal:
            return journal.state()[0]

    for number, bridge in enumerate(cycle(BRIDGES)):
        if tally["kills"] >= kills:
            break
        scan = folder / f"kills{number}"
        published = []
        while run(scan, bridge, published) != State.COMPLETED:
            pass
        tally.update(_judge(scan, published))
    return tally


def _drain(pipe):
    while True:
        try:
            yield pipe.recv()
        except EOFError:
            return
