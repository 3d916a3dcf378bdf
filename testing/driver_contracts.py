"""What every driver must do. Subclass the contract of its role, and set `table`."""

import math
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytest

from flawscout.instruments import errors
from flawscout.instruments.instrument import Instrument
from flawscout.instruments.links import link_to
from flawscout.protocol.messages import State
from flawscout.settings import plugins
from flawscout.sim.emulators.emulator import Fault
from flawscout.storage.journal import Point
from flawscout.testing.proving_rig import TIMEOUT_S, TOLERANCE_MM, Beacon, ProvingRig, misplaced

_PULSER = {"driver": "rpr4000"}


class DriverContract:
    role: ClassVar[str]
    table: ClassVar[dict[str, Any]]
    """Its table in rig.toml, without address and limits. An emulator must share its name."""

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "fault" in metafunc.fixturenames:
            faults = plugins.load("emulator", self.table["driver"]).faults
            metafunc.parametrize("fault", sorted(faults))

    def rig_with(self, **settings: Any) -> ProvingRig:
        return ProvingRig(TIMEOUT_S, **{"pulser": _PULSER, self.role: self.table | settings})

    @pytest.fixture
    def rig(self) -> Iterator[ProvingRig]:
        with self.rig_with() as rig:
            yield rig

    def driver(self, rig: ProvingRig) -> Instrument[Any]:
        driver: Instrument[Any] = getattr(rig.instruments, self.role)
        return driver

    def at_port(self, rig: ProvingRig, port: int) -> Instrument[Any]:
        """The driver, on a loopback port in place of its emulator."""
        driver = self.driver(rig)
        visa = rig.emulator(self.role).on_socket
        address = f"TCPIP::127.0.0.1::{port}::SOCKET" if visa else f"socket://127.0.0.1:{port}"
        driver.link = link_to(address, TIMEOUT_S, driver.port)
        return driver

    def test_the_constructor_does_no_io(self, rig: ProvingRig) -> None:
        assert not self.driver(rig).link.is_open
        assert not rig.emulator(self.role).heard

    def test_connecting_and_configuring_start_nothing(self, rig: ProvingRig) -> None:
        start = rig.bench.stage.probe_mm(0)
        assert self.driver(rig).connect()
        self.driver(rig).configure()
        rig.clock.sleep(10)
        assert rig.at_rest
        assert rig.bench.stage.probe_mm(rig.clock.now()) == start

    def test_it_can_be_closed_and_connected_again(self, rig: ProvingRig) -> None:
        identity = self.driver(rig).connect()
        self.driver(rig).close()
        assert self.driver(rig).connect() == identity

    def test_a_missing_port_is_named(self, rig: ProvingRig) -> None:
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            with pytest.raises(errors.LinkDownError, match=self.role):
                self.at_port(rig, unused.getsockname()[1]).connect()

    def test_silence_ends_in_an_error(self, rig: ProvingRig) -> None:
        with _answering(b"") as port, pytest.raises(errors.NoReplyError, match=self.role):
            self.at_port(rig, port).connect()

    def test_another_instrument_on_the_port_is_noticed(self, rig: ProvingRig) -> None:
        with (
            _answering(b"ACME,toaster 9,0,1.0\r\n") as port,
            pytest.raises(errors.WrongInstrumentError, match="ACME"),
        ):
            self.at_port(rig, port).connect()

    def test_a_halted_driver_does_nothing_but_stop(self, rig: ProvingRig) -> None:
        driver = self.driver(rig)
        driver.halt()
        with pytest.raises(errors.HaltedError):
            driver.configure()
        assert not rig.emulator(self.role).heard
        driver.make_safe()
        driver.release()
        driver.configure()

    def test_a_scan_survives(self, rig: ProvingRig, fault: Fault, tmp_path: Path) -> None:
        emulator = rig.emulator(self.role)

        def misbehave(point: Point) -> None:
            if point.seq == 1:
                emulator.inject(fault, 1.5 * TIMEOUT_S if fault == Fault.LATE_REPLY else 0.8)

        pauses = rig.scan_through(tmp_path, 5, misbehave)
        assert emulator.pending_faults == 0
        assert misplaced(tmp_path) == []
        assert rig.at_rest
        if self.role == "bridge" and fault in (Fault.RESTART, Fault.LIMIT, Fault.STALL):
            assert ["position lost" in pause.reason for pause in pauses] == [True]
        elif fault in (Fault.FEED_HOLD, Fault.DOOR):
            assert ["at the machine" in pause.reason for pause in pauses] == [True]
        elif not (self.role == "bridge" and fault == Fault.UNPLUGGED):
            assert pauses == []

    def test_a_lasting_fault_pauses_the_scan(self, rig: ProvingRig, tmp_path: Path) -> None:
        def unplug(point: Point) -> None:
            if point.seq == 1:
                rig.emulator(self.role).inject(Fault.UNPLUGGED, 50)

        pauses = rig.scan_through(tmp_path, 4, unplug)
        assert self.role in pauses[0].reason
        assert misplaced(tmp_path) == []

    def test_a_call_that_hangs_stops_no_other_stop(
        self, rig: ProvingRig, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
    ) -> None:
        freed = threading.Event()

        def hang(point: Point) -> None:
            if point.seq == 1:
                monkeypatch.setattr(
                    self.driver(rig).link, "_receive", lambda *_: freed.wait() and b""
                )

        status = rig.new_scan(tmp_path, 4, hang).run()
        assert (status.state, status.points) == (State.PAUSED, 2)
        assert "hangs" in status.reason
        assert rig.at_rest
        freed.set()
        assert rig.scan_through(tmp_path, 4, lambda point: None) == []
        assert misplaced(tmp_path) == []


class BridgeContract(DriverContract):
    role = "bridge"

    def homed(self, rig: ProvingRig) -> Any:
        rig.instruments.bridge.configure()
        rig.instruments.bridge.home()
        return rig.instruments.bridge

    def test_it_arrives_before_it_returns(self, rig: ProvingRig) -> None:
        bridge = self.homed(rig)
        for target in ((20, 0), (3.21, 17.5), (0, 0), (0.004, 20)):
            assert bridge.move_to(target) == pytest.approx(target, abs=0.02)
            assert rig.bench.stage.probe_mm(rig.clock.now()) == pytest.approx(target, abs=0.02)

    def test_a_move_of_no_length_goes_nowhere(self, rig: ProvingRig) -> None:
        bridge = self.homed(rig)
        for target in ((0, 0), (-0.0, -0.0), (5, 5), (5, 5), (5 + 1e-7, 5 - 1e-7), (0, 0)):
            bridge.move_to(target)
            rig.clock.sleep(5)
            assert rig.bench.stage.probe_mm(rig.clock.now()) == pytest.approx(target, abs=0.02)

    @pytest.mark.parametrize("target", [(20.01, 5), (5, -0.01), (math.nan, 5), (5, math.inf)])
    def test_a_target_beyond_the_limits_is_never_sent(
        self, rig: ProvingRig, target: tuple[float, float]
    ) -> None:
        bridge = self.homed(rig)
        rig.clock.sleep(1)
        rig.emulator(self.role).heard.clear()
        with pytest.raises(errors.RefusedError, match="travel limits"):
            bridge.move_to(target)
        rig.clock.sleep(1)
        assert not rig.emulator(self.role).heard

    def test_it_does_not_move_before_it_is_homed(self, rig: ProvingRig) -> None:
        rig.instruments.bridge.configure()
        with pytest.raises(errors.PositionLostError):
            rig.instruments.bridge.move_to((5, 5))

    def test_a_stop_in_mid_move_keeps_the_position(self, rig: ProvingRig) -> None:
        bridge = self.homed(rig)
        bridge.move_to((0, 0))
        bridge.start_move((20, 20))
        rig.clock.sleep(0.1)
        bridge.make_safe()
        rig.clock.sleep(10)
        stopped_at = rig.bench.stage.probe_mm(rig.clock.now())
        assert 0 < stopped_at[0] < 15
        assert bridge.position_mm == pytest.approx(stopped_at, abs=0.02)
        bridge.move_to((1, 2))
        assert rig.bench.stage.probe_mm(rig.clock.now()) == pytest.approx((1, 2), abs=0.02)

    def test_direction_and_origin_place_the_work(self) -> None:
        with self.rig_with() as plain:
            far_mm = plain.settings.bridge.to_machine((25, 3))
            x_way, y_way = plain.settings.bridge.direction
        with self.rig_with(origin_mm=far_mm, direction=(-x_way, y_way)) as rig:
            self.homed(rig).move_to((4, 6))
            machine_mm = [axis.position(rig.clock.now()) for axis in rig.bench.stage.axes]
        assert machine_mm == pytest.approx((far_mm[0] - 4 * x_way, far_mm[1] + 6 * y_way), abs=0.02)

    def test_without_homing_a_lost_position_is_not_guessed(self, tmp_path: Path) -> None:
        with self.rig_with(homing=False) as rig:

            def restart(point: Point) -> None:
                rig.emulator("bridge").inject(Fault.RESTART)

            assert "position lost" in rig.new_scan(tmp_path, 4, restart).run().reason
            assert "cannot home" in rig.new_scan(tmp_path, 4, restart).run().reason
        assert misplaced(tmp_path) == []


class DigitizerContract(DriverContract):
    role = "digitizer"

    def shot(self, rig: ProvingRig, volts: Callable[[Any], Any] | None = None) -> Any:
        rig.instruments.configure()
        rig.instruments.reference(True)
        rig.instruments.bridge.move_to((12, 7))
        if volts:
            rig.bench.sensor = lambda x, y, times_s, rng: (
                volts(times_s) + rng.normal(0, 1e-4, len(times_s))
            )
        return rig.instruments.read().record

    def test_volts_and_times_are_right_with_an_offset(self) -> None:
        with self.rig_with(offset_v=0.3, range_v=1.0, start_us=3.0, duration_us=13.0) as rig:
            record = self.shot(rig, lambda times_s: 0.3 + 0.4 * np.sin(2e6 * times_s))
        times_s = record.t0_s + np.arange(len(record.counts)) / record.sample_rate_hz
        assert record.signal == pytest.approx(0.3 + 0.4 * np.sin(2e6 * times_s), abs=0.004)
        assert (times_s[0], times_s[-1]) == pytest.approx((3e-6, 16e-6), abs=0.05e-6)
        assert record.sample_rate_hz >= 0.999 * 50e6
        assert not record.clipped

    def test_every_byte_may_be_in_a_block(self, rig: ProvingRig) -> None:
        record = self.shot(rig, lambda times_s: np.clip(times_s, 0, 20e-6) * 1.4e5 - 1.4)
        assert b"\n" in record.counts.tobytes()
        assert np.all(np.diff(record.signal) > -0.02)
        # An instrument's next range may be well above the one that was asked for.
        assert record.clipped or self.shot(rig, lambda times_s: times_s * 4e5 - 4).clipped

    def test_averaging_lowers_the_noise(self) -> None:
        noise = []
        for averages in (1, 16):
            with self.rig_with(averages=averages) as rig:
                record = self.shot(rig)
            assert Beacon.position(record) == pytest.approx((12, 7), abs=TOLERANCE_MM)
            noise.append(record.signal[-200:].std())
        assert noise[1] < 0.4 * noise[0]

    def test_no_trigger_is_told_from_a_dead_link(self, rig: ProvingRig) -> None:
        self.shot(rig)
        assert rig.instruments.pulser
        rig.instruments.pulser.make_safe()
        with pytest.raises(errors.NoTriggerError):
            rig.instruments.digitizer.acquire()
        rig.emulator(self.role).inject(Fault.UNPLUGGED, 100)
        rig.clock.sleep(0.1)
        with pytest.raises((errors.NoReplyError, errors.LinkDownError)):
            rig.instruments.digitizer.acquire()


class PulserContract(DriverContract):
    role = "pulser"
    stronger: ClassVar[dict[str, Any]] = {"gain_db": 46}
    """Settings that make echoes 6 dB stronger than those of `table` do."""

    def test_it_fires_from_start_until_made_safe(self) -> None:
        with self.rig_with(**self.stronger) as rig:
            pulser = rig.instruments.pulser
            assert pulser
            pulser.configure()
            pulser.start()
            assert rig.bench.trigger_rate_hz > 0
            assert rig.bench.gain_db == pytest.approx(46)
            pulser.make_safe()
            assert rig.bench.trigger_rate_hz == 0

    def test_a_new_driver_turns_off_what_a_crash_left_on(self, rig: ProvingRig) -> None:
        rig.instruments.configure()
        rig.instruments.fire()
        rig.renew_instruments()
        assert not rig.at_rest
        self.driver(rig).make_safe()
        assert rig.at_rest


class VibrometerContract(DriverContract):
    role = "vibrometer"

    def test_traces_are_velocities_without_the_delay(self, rig: ProvingRig) -> None:
        rig.instruments.configure()
        rig.instruments.reference(True)
        rig.instruments.bridge.move_to((15, 2))
        record, level, problem = rig.instruments.read()
        assert (record.unit, problem) == ("m/s", None)
        assert level
        assert Beacon.position(record) == pytest.approx((15, 2), abs=TOLERANCE_MM)

    @pytest.mark.parametrize("cured", [True, False])
    def test_weak_light_leads_to_a_refocus(
        self, rig: ProvingRig, cured: bool, monkeypatch: pytest.MonkeyPatch
    ) -> None:
        monkeypatch.setattr(
            rig.bench.specimen,
            "returned_light",
            lambda x, y, tries: 1.0 if tries and cured else 0.01,
        )
        rig.instruments.configure()
        assert (rig.instruments.read().problem is None) == cured


@contextmanager
def _answering(reply: bytes) -> Iterator[int]:
    """A loopback port whose server gives one answer to everything."""

    def serve() -> None:
        with suppress(OSError), listener.accept()[0] as connection:
            while connection.recv(4096):
                time.sleep(0.005)
                connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
