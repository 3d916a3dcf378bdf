"""The short form of the random sequences in benchmarks/, and proof that they can fail."""

from collections import Counter

import pytest

from flawscout.sim.emulators.emulator import Fault

from support.daemon.disk import FULL
from support.daemon.lasting_rig import in_one_process
from support.daemon.old_faults import OLD_FAULTS
from support.daemon.sequences import UNHOMED_GRBL, Operators, sequence_trial
from support.rigs import TABLES

SCAN = ("submit", 1.5)
PAUSE = ("send", ["pause"], False)
CONTINUE = ("carry_on", 20)
# For each old fault, the steps after homing that show it.
SCENARIOS = {
    "a failed jog lets a queued job start": [("jog", 18, 18, "submit", Fault.LIMIT, 20)],
    "a manual move cannot be stopped": [("jog", 18, 18, "stop", None, 0)],
    "a lease never runs out": [("live", 6, 5), ("renew", 5), ("renew", 20)],
    "an abort lifts a pause": [SCAN, PAUSE, ("send", ["abort", "submit"], False)],
    "a restart lifts a pause": [PAUSE, ("restart", "kill", None), SCAN],
    "a second abort hits the next scan": [SCAN, ("submit", 0), ("abort_twice", False)],
    "a feed hold is taken for a time-out": [("scan_into", Fault.FEED_HOLD, 20)],
    "a scan without its journal starts again": [
        ("submit", 2.5),
        ("restart", "kill", "lose the journal"),
        CONTINUE,
    ],
    "an unconfirmed stop is given up": [SCAN, ("pull_cable", "pulser", "pause", True, 0)],
    "an unreachable pulser counts as off": [SCAN, ("restart", "kill", "pull the pulser")],
    "the rig is not secured at start-up": [SCAN, ("restart", "kill", None)],
    "a restarted controller's zero is believed": [
        ("jog", 3, 3, None, None, 5),
        ("restart", "terminate", None),
        ("submit", 20),
    ],
    "keep-out zones are crossed": [("jog", 18, 18, None, None, 5)],
    "a request that a stop has overtaken still acts": [
        SCAN,
        PAUSE,
        ("hang_disk", "continue", "pause", 5),
    ],
    "a restart undoes an abort on a full disk": [
        SCAN,
        PAUSE,
        ("spoil_disk", FULL, 0, ["abort"], 0, False),
        ("restart", "kill", None),
    ],
    "a second pause leaves the beam on": [
        SCAN,
        PAUSE,
        ("fault", ("vibrometer", Fault.RESTART), 5),
        PAUSE,
    ],
    "a scan cannot be continued": [SCAN, PAUSE, ("let_all_finish",)],
    "limits are not checked": [("jog", 20.5, 0, None, None, 5)],
}


def play(folder, steps, bridge, zoned=False, opening="home", extras=()):
    with in_one_process():
        machine = Operators(folder, Counter())
        try:
            machine.set_up(bridge, "rpr4000", zoned, 0, opening, 0, extras=extras)
            for name, *arguments in steps:
                getattr(machine, name)(*arguments)
        finally:
            machine.teardown()


@pytest.mark.parametrize("fault", OLD_FAULTS)
def test_an_old_fault_is_gone_and_would_be_noticed(tmp_path, fault):
    bridge = UNHOMED_GRBL if "zero" in fault else TABLES["grbl"]
    rig = {"zoned": "zones" in fault, "extras": {"laser"} if "beam" in fault else ()}
    play(tmp_path / "mended", SCENARIOS[fault], bridge, **rig)
    put_back, offence = OLD_FAULTS[fault]
    with put_back, pytest.raises(AssertionError, match=offence):
        play(tmp_path / "faulty", SCENARIOS[fault], bridge, **rig)


@pytest.mark.parametrize("mishap", [Fault.LIMIT, Fault.FEED_HOLD])
def test_a_vxm_notices_a_mishap_in_every_leg_of_its_homing(tmp_path, mishap):
    for tenths in range(8, 30, 2):
        steps = [("submit", tenths / 10), ("fault", ("bridge", mishap), 8)]
        play(tmp_path / str(tenths), steps, TABLES["vxm"], opening=None)


def test_random_sequences_break_no_rule():
    wanted = {"points", "flown points", "live A-scans", "edits of the queue"}
    wanted |= {"restarts", "mishaps in mid-move", "unconfirmed stops"}
    wanted |= {"full disks", "failing disks", "hung disks", "with a z axis", "with a laser"}
    tally = sequence_trial(60)
    # Hypothesis also draws constants from the modules loaded so far, so a rare event may come late.
    while wanted - set(+tally) and tally["sequences"] < 1500:
        sequence_trial(tally["sequences"] + 40, tally=tally)
    assert wanted <= set(+tally)


def test_garbled_replies_do_not_keep_a_pulser_firing(tmp_path):
    garbled = 8 * [("fault", ("pulser", Fault.GARBLED), 0)]
    steps = [("live", 30, 5), *garbled, ("pull_cable", "pulser", None, True, 5)]
    play(tmp_path / "rig", steps, TABLES["grbl"])
