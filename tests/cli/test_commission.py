"""`flawscout commission` on emulators, answered by an operator who watches the simulated stage."""

import math
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from flawscout.instruments.bridges.bridge import Bridge
from flawscout.scanning.rig import Rig
from flawscout.settings.simulation import Fault
from flawscout.sim.ideal import IdealBridge

from support.rigs import TABLES

LIMITS = {"x_limits_mm": [0, 100], "y_limits_mm": [0, 80]}


class Operator:
    """Sees the stage through its mechanics, which `fault` may spoil. Says yes to all but `no`."""

    def __init__(self, flawscout, monkeypatch):
        self.flawscout = flawscout
        self.mechanics = np.eye(2)
        self.play_mm = self.homing_error_mm = 0
        self.fault = lambda simulation, question: None
        self.questions = []
        self._homings = 0
        self._slack = np.zeros(2)
        self._mark = self._before = None
        made = Rig.__init__

        def note(rig, *arguments):
            made(rig, *arguments)
            self.simulation = rig.simulation
            self.start_mm = self.probe_mm()

        monkeypatch.setattr(Rig, "__init__", note)
        monkeypatch.setattr("builtins.input", self.answer)

    def probe_mm(self):
        bench = self.simulation.bench
        motor = np.array(bench.stage.probe_mm(bench.clock.now()))
        self._slack = np.clip(self._slack, motor - self.play_mm, motor)
        return self.mechanics @ self._slack + self.homing_error_mm * self._homings

    def answer(self, question):
        self.questions.append(question)
        if (reply := self.fault(self.simulation, question)) is not None:
            return reply
        here = self.probe_mm()
        if "Mark where" in question:
            self._mark = here
        if "[y/N]" in question:
            self._before = here
            self._homings += "Home?" in question
        if "Which way" in question:
            way = here - self._before
            axis = abs(way).argmax()
            return "-+"[int(way[axis] > 0)] + "xy"[axis] if way.any() else "none"
        if "How far" in question:
            return f"{math.dist(here, self._mark):.2f}".replace(".", ",")
        return "towards" if "away from" in question else "y"

    def run(self, bridge="grbl", digitizer="keysight", pulser="dpr500", **keys):
        def table(name):
            return TABLES.get(name, {"driver": name})

        rig = {"bridge": table(bridge) | LIMITS | keys, "specimen": {"kind": "block"}}
        rig |= {"digitizer": table(digitizer) | {"duration_us": 5}} if digitizer else {}
        rig |= {"pulser": table(pulser)} if pulser else {}
        Path("rig.toml").write_text(tomlkit.dumps(rig))
        self.outcome = self.flawscout("commission", "--rig", "rig.toml")
        self.text = Path("commissioning-1.txt").read_text()
        lines = self.text.partition("== Results\n")[2].splitlines()[1:]
        self.results = {line[11:].split(":")[0]: line for line in lines}
        return {step: line for step, line in self.results.items() if line.startswith("FAILED")}

    def has(self, verdict):
        return {step for step, line in self.results.items() if line.startswith(verdict)}


@pytest.fixture
def operator(flawscout, monkeypatch):
    return Operator(flawscout, monkeypatch)


@pytest.mark.parametrize(
    ("rig", "keys"),
    [
        (("grbl", "keysight", "dpr500"), {}),
        (("marlin", "rigol", "rpr4000"), {}),
        (("zaber", "picoscope", "keysight33500"), {}),
        (("esp301", "tiepie", None), {}),
        (("vxm", None, None), {"homing": False}),
        (("simulated", "simulated", None), {"z_limits_mm": [-20, 0]}),
    ],
)
def test_a_sound_rig_passes(operator, rig, keys):
    assert operator.run(*rig, **keys) == {}
    assert (operator.outcome.status, operator.has("not tested")) == (0, set())
    assert {"direction of y", "backlash in x", "stop in mid-move"} <= operator.has("ok")
    if rig[0] == "grbl":
        assert not operator.has("not needed")
        assert "> b'$H\\n'" in operator.text


def ends(*_):
    raise EOFError


@pytest.mark.parametrize("reply", [ends, lambda *_: "", lambda *_: "no", lambda *_: "yesterday"])
def test_without_a_yes_nothing_moves_or_fires(operator, monkeypatch, reply):
    operator.fault = reply
    for name in ("bridges.bridge.Bridge.home", "pulsers.pulser.Pulser.start"):
        monkeypatch.setattr(f"flawscout.instruments.{name}", None)
    assert operator.run() == {}
    assert operator.has("ok") == {"bridge", "digitizer", "pulser"}
    assert operator.outcome.status == 1
    assert operator.probe_mm().tolist() == operator.start_mm.tolist()


def test_every_motion_has_a_yes_of_its_own_and_the_first_are_small(operator, monkeypatch):
    asked, lengths = [], []
    set_out = Bridge._set_out

    def note(bridge, target_mm, *rest):
        asked.append(len(operator.questions))
        lengths.append(math.dist(target_mm, bridge.position_mm))
        set_out(bridge, target_mm, *rest)

    monkeypatch.setattr(Bridge, "_set_out", note)
    operator.run("grbl", "picoscope")
    assert len(set(asked)) == len(asked) > 10
    assert all("[y/N]" in operator.questions[number - 1] for number in asked)
    assert lengths[:2] == [2, 2]


@pytest.mark.parametrize(
    ("bridge", "mechanics", "step", "remedy"),
    [
        ("grbl", [[-1, 0], [0, 1]], "direction of x", "direction = [1, -1], and to keep the same"),
        ("esp301", [[0, 1], [1, 0]], "direction of y", "Exchange x and y in axes"),
        ("marlin", [[1, 0], [0, 0]], "direction of y", "motor's power"),
        ("vxm", [[1, 0], [0, 2]], "measured move in y", "step_mm = [0.005, 0.005]"),
        ("grbl", [[0.8, 0], [0, 1]], "measured move in x", "$100 of the controller by 1.25"),
    ],
)
def test_wrong_mechanics_are_named_and_no_long_move_follows(
    operator, bridge, mechanics, step, remedy
):
    operator.mechanics = np.array(mechanics)
    assert remedy in operator.run(bridge, None, None)[step]
    assert {"stop in mid-move", "homing"} <= operator.has("not tested")
    assert operator.outcome.status == 1


def test_backlash_is_told_from_a_wrong_scale(operator):
    operator.play_mm = 0.4
    failed = operator.run("simulated", None, None)
    assert "0.4 mm is lost" in failed["backlash in x"]
    assert not any(step.startswith("measured") for step in failed)


def test_a_bridge_that_ignores_its_stop(operator, monkeypatch):
    monkeypatch.setattr(IdealBridge, "_brake", lambda bridge: None)
    assert list(operator.run("simulated", None, None)) == ["stop in mid-move"]


def test_homing_that_does_not_repeat(operator):
    operator.homing_error_mm = 0.5
    assert list(operator.run("grbl", None, None)) == ["homing"]


def test_homing_that_fails_ends_all_motion(operator):
    operator.fault = lambda _, question: "no" if "its switch" in question else None
    assert "homing = false" in operator.run("grbl", "picoscope")["reference"]
    assert "direction of x" in operator.has("not tested")
    assert "trigger" in operator.has("ok")


def test_the_moves_keep_out_of_zones(operator):
    operator.run("grbl", None, None, keep_out=[{"x_mm": [9, 20], "y_mm": [0, 80]}])
    assert "no room" in operator.results["measured move in x"]


def when(words, spoil):
    def fault(simulation, question):
        if words in question:
            spoil(simulation)

    return fault


def no_trigger(simulation):
    simulation.emulators["digitizer"].inject(Fault.NO_TRIGGER, 1e6)


def stale_records(simulation):
    for _ in range(50):
        simulation.emulators["digitizer"].inject(Fault.STALE_RECORD)


def keeps_firing(simulation):
    class Stuck(type(simulation.bench)):
        trigger_rate_hz = property(lambda _: 1000.0, lambda *_: None)

    simulation.bench.__class__ = Stuck


def fast_stage(simulation):
    """The pulses come as if the controller's top speed were well above the rig file's."""
    pulse = simulation.bench.pulse
    simulation.bench.pulse = lambda times_s, track: pulse(0.7 * times_s + 0.3 * times_s[0], track)


@pytest.mark.parametrize(
    ("words", "spoil", "step", "remedy"),
    [
        ("Take a record", no_trigger, "trigger", "trigger_level_v"),
        ("two more", stale_records, "fresh record", "never changes"),
        ("two more", keeps_firing, "pulser off", "TURN THE PULSER OFF"),
        (": fly", lambda each: each.bench.miss_pulse(0), "pulse count", "but 19 records"),
        (": fly", lambda each: each.bench.add_pulse(0), "pulse count", "trigger cable"),
        (": fly", fast_stage, "pulse timing", "speed_mm_s"),
    ],
)
def test_faults_of_the_signal(operator, words, spoil, step, remedy):
    operator.fault = when(words, spoil)
    failed = operator.run("simulated", "picoscope")
    assert list(failed)[:1] == [step], "\n".join(operator.results.values())
    assert remedy in failed[step]


def test_a_signal_ends_the_run_and_the_file_is_whole(operator):
    operator.fault = when("Watch", lambda _: os.kill(os.getpid(), signal.SIGTERM))
    operator.run()
    assert "SIGTERM" in operator.results["pulse timing"]
    assert "Watch" in operator.questions[-1]


# Where the probe is; the two directions; the measured move and the backlash of each axis.
UP_TO_THE_STOP = ["0,0", "y", "+x", "y", "+y", *["y", "y", "10", "y", "2"] * 2]


def test_a_move_function_is_stopped_on_its_way(flawscout, monkeypatch):
    flawscout("init", "--digitizer", "python")
    Path("mine.py").write_text(
        "import threading\nstopped = threading.Event()\nread = lambda: 1\nstop = stopped.set\n"
        "def move(x, y):\n    stopped.clear()\n    stopped.wait(20 if x > 30 else 0)\n"
    )
    Path("rig.toml").write_text(Path("rig.toml").read_text().replace("# stop", "stop"))
    answers = iter([*UP_TO_THE_STOP, "y", "y", "y", "y", "y"])
    monkeypatch.setattr("builtins.input", lambda _: next(answers))
    out = flawscout("commission", "--rig", "rig.toml").out
    assert "ok         stop in mid-move" in out
    assert "FAILED     fresh record" in out


def test_a_rig_of_functions(flawscout, monkeypatch):
    flawscout("init", "--digitizer", "python")
    answers = [*UP_TO_THE_STOP, "y", "y"]
    monkeypatch.setattr("builtins.input", lambda _: answers.pop(0))
    outcome = flawscout("commission", "--rig", "rig.toml", "--out", "a.txt")
    assert "FAILED     stop in mid-move: a move cannot be stopped" in outcome.out
    assert ("1 failed, 0 not tested" in outcome.out, answers) == (True, [])
    assert "move(2.0, 0.0)" in Path("a.txt").read_text()
    assert flawscout("commission", "--rig", "rig.toml", "--out", "a.txt").status == 2
