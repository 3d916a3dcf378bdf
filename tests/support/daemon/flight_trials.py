"""Seeded trials of flying scans, by kill, by fault and among zones. The tests run short forms."""

import multiprocessing
from collections import Counter
from functools import cache
from itertools import cycle, takewhile

import numpy as np

from flawscout.protocol.messages import State
from flawscout.scanning.scan import Scan
from flawscout.settings import plugins
from flawscout.settings.job import JobSettings
from flawscout.sim.emulators.emulator import Fault
from flawscout.sim.track import Track
from flawscout.storage.journal import Journal
from flawscout.testing.flight_contract import POINTS, FlyingRig, Landmark, inject
from flawscout.testing.proving_rig import misplaced

from support.keep_out import LIMITS, distance_mm, random_zones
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


class _Disc(Landmark):
    """Its echo is strong within 8 mm of a place."""

    def __init__(self, centre_mm):
        super().__init__()
        self._centre_mm = centre_mm

    def signal(self, x_mm, y_mm, times_s, rng):
        inside_mm = 8 - np.hypot(x_mm - self._centre_mm[0], y_mm - self._centre_mm[1])
        return super().signal(10 + np.clip(inside_mm, -4, 4), 0, times_s, rng)


def zone_trial(bridge, seeds, emulated=True):
    """Search for a flaw among random zones, with random clearances, pitches and delays.

    A layout that cannot be stepped either, since it leaves no node in reach, is not counted. Unless
    the bridge is `emulated`, the ideal one stands in, with the same kinds of paths and moves and
    a known delay.
    """
    tally = Counter()
    for seed in seeds:
        if outcome := _among_zones(bridge, seed, emulated, fly=True):
            tally.update(outcome)
        elif _among_zones(bridge, seed, emulated, fly=False):
            tally["not completed"] += 1
    return tally


def _among_zones(bridge, seed, emulated, fly):
    rng = np.random.default_rng(seed)
    zones = random_zones(rng)[: rng.integers(1, 7)]
    clearance_mm = rng.uniform(0, 4)
    region = {"x_mm": (0, 60), "y_mm": (0, 40), "pitch_mm": rng.choice([1.0, 2.0])}
    job = {
        "region": region | {"keep_out": zones, "clearance_mm": clearance_mm},
        "gate": {"start_us": 2.5, "end_us": 3.5},
        "strategy": {"name": "akm2d-edge", "fly": fly},
        "flaws": {"min_flaw_mm": 12},
    }
    table = (TABLES[bridge] if emulated else {"driver": "simulated"}) | LIMITS | {"clearance_mm": 0}
    delay_s = rng.choice([0, 0.005])
    table |= {} if emulated else {"pulse_delay_s": delay_s}
    with FlyingRig(bridge=table, simulation={"trigger_delay_s": delay_s}) as rig:
        rig.bench.specimen = _Disc(rng.uniform((0, 0), (60, 40)))
        if not emulated:
            rig.instruments.bridge.pulsing, rig.instruments.bridge.path_norm = _kind_of(bridge)
        rig.instruments.configure()
        rig.instruments.reference(True)
        track = Track(rig.bench.stage, rig.clock.now())
        scan = Scan(None, JobSettings.model_validate(job), rig, pauses_when_blind=False)
        status = scan.run()
        passed_mm = track.take(rig.clock.now()) if emulated else np.zeros((1, 2))
    if status.state != State.COMPLETED:
        return None
    return {"completed": 1, "too close": int(distance_mm(passed_mm, zones).min() <= clearance_mm)}


@cache
def _kind_of(bridge):
    with FlyingRig(bridge=TABLES[bridge]) as rig:
        rig.instruments.configure()
        pulsing = rig.instruments.bridge.pulsing()
        return lambda: pulsing, rig.instruments.bridge.path_norm
