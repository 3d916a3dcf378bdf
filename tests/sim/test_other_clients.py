"""Clients that others wrote, against our emulators in real time."""

import numpy as np
import pytest
import serial
from pymeasure.instruments.agilent import Agilent33500
from pymeasure.instruments.keysight import KeysightDSOX1102G
from pymeasure.instruments.newport import ESP300
from zaber.serial import AsciiDevice, AsciiSerial

from flawscout.instruments.clock import WallClock
from flawscout.scanning.rig.simulation import Simulation
from flawscout.settings.rig import RigSettings

from support import eventually
from support.rigs import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def emulate():
    running = []

    def start(bridge, **others):
        limits = {"x_limits_mm": [0, 20], "y_limits_mm": [0, 20]}
        tables = {
            "bridge": bridge | limits,
            "digitizer": TABLES["keysight"],
            "specimen": {"kind": "block"},
            **others,
        }
        running.append(Simulation(RigSettings.model_validate(tables), WallClock()))
        return running[-1]

    yield start
    for simulation in running:
        simulation.close()


def test_pymeasure_keysight(emulate):
    address = emulate(TABLES["grbl"]).rack.address("digitizer")
    scope = KeysightDSOX1102G(
        address, visa_library="@py", read_termination="\n", write_termination="\n"
    )
    assert scope.id.startswith("KEYSIGHT")
    scope.reset()
    scope.clear()
    scope.ch1.range, scope.ch1.coupling, scope.ch1.display = 2, "ac", True
    scope.timebase_range, scope.timebase_offset = 10e-6, 15e-6
    assert (scope.ch1.scale, scope.ch1.coupling, scope.timebase_scale) == (0.25, "ac", 1e-6)
    scope.digitize("channel1")
    volts, preamble = scope.download_data("channel1", points=1000)
    front_wall_s = preamble["xorigin"] + np.argmax(volts) * preamble["xincrement"]
    assert front_wall_s == pytest.approx(13.51e-6, abs=2e-8)
    assert volts.max() == pytest.approx(0.8, abs=0.03)
    assert scope.check_errors() == []
    scope.adapter.close()


def test_pymeasure_esp300(emulate):
    simulation = emulate({"driver": "esp301"})
    simulation.emulators["bridge"].power_up()
    address = f"ASRL{simulation.rack.address('bridge')}::INSTR"
    controller = ESP300(
        address, visa_library="@py", read_termination="\r\n", write_termination="\r"
    )
    controller.x.position = 1.0
    assert "not enabled" in str(controller.errors[0]).lower()
    controller.x.enable()
    controller.x.position = 1.5
    controller.x.wait_for_stop()
    assert (controller.x.position, controller.x.units) == (1.5, "millimeter")
    assert simulation.bench.stage.probe_mm(simulation.bench.clock.now()) == pytest.approx((1.5, 0))
    assert controller.errors == []
    controller.adapter.close()


def test_pymeasure_33500(emulate):
    simulation = emulate(TABLES["grbl"], pulser=TABLES["keysight33500"])
    ends = {"read_termination": "\n", "write_termination": "\n"}
    generator = Agilent33500(simulation.rack.address("pulser"), visa_library="@py", **ends)
    generator.reset()
    generator.clear()
    generator.shape, generator.frequency, generator.amplitude = "SIN", 2e6, 2
    generator.burst_ncycles, generator.burst_period, generator.burst_state = 10, 4e-3, True
    generator.trigger_source, generator.ch_1.output = "IMM", True
    generator.output_load = "INF"
    assert (generator.amplitude, generator.ch_1.frequency, generator.output) == (4, 2e6, True)
    assert (simulation.bench.trigger_rate_hz, round(simulation.bench.gain_db)) == (250, 46)
    assert generator.check_errors() == []
    generator.burst_period = 2e-6
    assert [error[0] for error in generator.check_errors()] == [-221]
    generator.adapter.close()


def test_qcodes_33500(emulate):
    from qcodes.instrument_drivers.Keysight import Keysight33522B

    simulation = emulate(TABLES["grbl"], pulser=TABLES["keysight33500"] | {"channel": 2})
    simulation.emulators["pulser"].power_up()
    generator = Keysight33522B("generator", simulation.rack.address("pulser"), visalib="@py")
    wanted = {"function_type": "SIN", "frequency": 1e6, "amplitude_unit": "VPP", "amplitude": 0.5}
    wanted |= {"burst_mode": "N Cycle", "burst_ncycles": 3, "burst_state": "ON", "output": "ON"}
    wanted |= {"trigger_source": "EXT", "trigger_slope": "POS", "burst_int_period": 0.002}
    for name, value in wanted.items():
        generator.ch2.parameters[name](value)
    generator.sync.source(2)
    assert {name: generator.ch2.parameters[name]() for name in wanted} == wanted
    assert (simulation.bench.follows_pulses, round(simulation.bench.gain_db)) == (True, 34)
    assert generator.error() == (0, "No error")
    generator.close()


def test_zaber_serial(emulate):
    simulation = emulate({"driver": "zaber", "microstep_mm": [0.001, 0.001]})
    simulation.emulators["bridge"].power_up()
    simulation.emulators["bridge"].alerts = False
    with AsciiSerial(simulation.rack.address("bridge")) as port:
        stage = AsciiDevice(port, 2)
        assert stage.send("move abs 100").reply_flag == "RJ"
        stage.home()
        stage.move_abs(3000)
        stage.move_rel(-500)
        assert (stage.get_position(), stage.get_status()) == (2500, "IDLE")
    assert simulation.bench.stage.probe_mm(simulation.bench.clock.now()) == pytest.approx((0, 2.5))


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"G21\r\n", b"ok\r\nok\r\n"),
        (b"G0 X1e-3\n", b"error:20\r\n"),
        (b"G0 Xnan\n", b"error:2\r\n"),
        (b"G1 X-1\n", b"error:22\r\n"),
        (b"G0 X" + b"0" * 77 + b"\n", b"error:11\r\n"),
        (b"G0 X5\n", b"ALARM:2\r\n[MSG:Reset to continue]\r\n"),
        (b"G0 X-5\n?", b"ok\r\n<Idle|MPos:0.000,0.000,0.000|FS:0,0|WCO:0.000,0.000,0.000>\r\n"),
    ],
)
def test_grbl_quirks_over_a_plain_serial_port(emulate, sent, reply):
    simulation = emulate(TABLES["grbl"])
    simulation.emulators["bridge"].work_offset_mm = (0, 0, 0)
    with serial.Serial(simulation.rack.address("bridge"), timeout=5) as port:
        assert port.read_until(b"unlock]\r\n").startswith(b"\r\nGrbl 1.1h")
        for line in (b"$X\n", b"$10=1\n", b"$13=0\n"):
            port.write(line)
            port.read_until(b"ok\r\n")
        port.write(sent)
        assert port.read(len(reply)) == reply


def test_a_vxm_told_to_move_zero_steps_runs_to_its_limit(emulate):
    simulation = emulate(TABLES["vxm"])
    simulation.emulators["bridge"].power_up()
    with serial.Serial(simulation.rack.address("bridge"), timeout=5) as port:
        port.write(b"FCS1M6000,I1M0,R")
        eventually(lambda: simulation.bench.stage.probe_mm(simulation.bench.clock.now())[0] > 20)
        assert port.read(1) == b"^"
