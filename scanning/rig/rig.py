"""A rig: its drivers, and for an emulated one the simulation behind them."""

import threading
from contextlib import ExitStack
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

from flawscout.algorithms.geometry.travel import TravelModel
from flawscout.algorithms.signals.gates import Gate
from flawscout.instruments.clock import Clock, WallClock
from flawscout.instruments.functions import PYTHON, FunctionBridge, FunctionDigitizer
from flawscout.instruments.instrument import InstrumentSettings
from flawscout.instruments.links import Link, SerialPort, link_to
from flawscout.scanning.calibration import ReferenceBlock
from flawscout.scanning.flight import cannot_fly, why_cannot_fly
from flawscout.scanning.rig.claims import claimed, claims_of
from flawscout.scanning.rig.drivers import new_driver
from flawscout.scanning.rig.guard import Guard
from flawscout.scanning.rig.instrument_set import STOP_WAITS_S, InstrumentSet
from flawscout.scanning.rig.simulation import Simulation
from flawscout.settings import plugins
from flawscout.settings.acquisition import Acquisition
from flawscout.settings.gates import check_gate, check_gates
from flawscout.settings.job import JobSettings
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import IDEAL, RigSettings
from flawscout.sim.clock import SimulatedClock
from flawscout.sim.ideal import BenchLink
from flawscout.sim.specimens.specimen import Specimen


class Rig:
    """Owns the instruments until `close`. Nothing is sent to them until they are used."""

    def __init__(self, settings: RigSettings, specimen: Specimen | None = None) -> None:
        """A `specimen` takes the place of the one that the settings describe."""
        self.own_settings = settings
        """As rig.toml has them."""
        self.settings = settings
        """Those in force: with what the present or the last work asked for; see `adopt`."""
        self.clock: Clock = WallClock()
        self.simulation: Simulation | None = None
        self.in_use = threading.Lock()
        """Held by whoever works or secures the instruments."""
        with ExitStack() as stack:
            if settings.emulated:
                if settings.bridge.driver != PYTHON:
                    self.clock = SimulatedClock(settings.simulation.speedup)
                self.simulation = Simulation(settings, self.clock, specimen)
                stack.callback(self.simulation.close)
            for address in set().union(*map(claims_of, settings.instruments.values())):
                stack.enter_context(claimed(address))
            self.instruments = self._new_instruments()
            self._resources = stack.pop_all()

    def renew_instruments(self) -> None:
        """Leave the present drivers, halted for good, to a thread that is stuck in one of them."""
        abandoned = self.instruments
        abandoned.close()
        renewed = self._new_instruments()
        renewed.unconfirmed = abandoned.unconfirmed
        renewed.bridge.reckoning.memory = abandoned.bridge.reckoning.memory
        self.instruments = renewed
        self.instruments.bridge.lost_because = "position lost: the drivers were restarted"

    def secure(
        self, roles: set[str] | None = None, waits_s: tuple[float, ...] = STOP_WAITS_S
    ) -> dict[str, str]:
        """Find and stop the instruments, between operations. As `InstrumentSet.make_safe`."""
        self.instruments.set_halted(False)
        problems = self.instruments.make_safe(roles, waits_s)
        self.instruments.set_halted(True)
        if any(instrument.hung for instrument in self.instruments):
            self.renew_instruments()
        return problems

    def adopt(self, acquisition: Acquisition) -> None:
        """Hand the drivers the rig's own settings with these changes, between operations."""
        settings = self.own_settings.with_acquisition(acquisition)
        if settings != self.settings:
            self.settings = settings
            _hand_over(settings, self.instruments)

    def check_job(self, job: JobSettings) -> None:
        """Raise SettingsError if the job does not fit this rig. No instrument is asked."""
        for corner in zip(*job.region.bounds_mm, strict=True):
            if reason := self.settings.bridge.beyond_limits(corner):
                raise SettingsError(f"region: {reason}")
        self._check_height(job.region.z_mm)
        instruments = self._instruments_for(job)
        if job.strategy.fly and (reason := why_cannot_fly(instruments)):
            raise cannot_fly(reason)
        time_axis = instruments.digitizer.time_axis
        check_gates(job.gate_set(), *time_axis)
        if isinstance(instruments.digitizer, FunctionDigitizer):
            job.require_units(instruments.digitizer.settings.unit)
        if job.reconstruct:
            check_gate(Gate(window_us=job.reconstruct.gate_us), *time_axis)
        if job.calibration:
            self.reference_block(job)

    def reference_block(self, job: JobSettings, guard: Guard | None = None) -> ReferenceBlock:
        """Raises SettingsError if it does not fit this rig. By default the job's guard is used."""
        settings = self.own_settings.with_acquisition(job.acquisition)
        block = ReferenceBlock(job, settings, guard or Guard(settings.bridge, job.region))
        block.require_in_record(*self._instruments_for(job).digitizer.time_axis)
        return block

    def close(self) -> None:
        self.instruments.close()
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _instruments_for(self, job: JobSettings) -> InstrumentSet:
        """Copies of the drivers with a job's settings, to look at while the real ones work."""
        present = self.instruments
        copies = replace(present, digitizer=copy(present.digitizer), pulser=copy(present.pulser))
        _hand_over(self.own_settings.with_acquisition(job.acquisition), copies)
        return copies

    def _check_height(self, z_mm: float | None) -> None:
        bridge = self.settings.bridge
        if z_mm is None and bridge.z_limits_mm:
            raise SettingsError("region: this rig has a z axis, so give the probe's height, z_mm")
        if z_mm is not None and (reason := bridge.z_beyond_limits(z_mm)):
            raise SettingsError(f"region.z_mm: {reason}")

    def _new_instruments(self) -> InstrumentSet:
        drivers: dict[str, Any] = {
            role: new_driver(role, table, self.clock, partial(self._link, role, table))
            for role, table in self.settings.instruments.items()
        }
        if self.simulation and isinstance(drivers["bridge"], FunctionBridge):
            drivers["bridge"].on_arrival = self.simulation.bench.stage.start_at
        return InstrumentSet(**drivers)

    def _link(self, role: str, table: InstrumentSettings, port: SerialPort) -> Link:
        address = table.address
        if self.simulation and table.driver == IDEAL:
            return BenchLink(self.simulation.bench)
        if self.simulation and self.simulation.rack:
            address = self.simulation.rack.address(role)
        return link_to(address, table.timeout_s, port)


def _hand_over(settings: RigSettings, instruments: InstrumentSet) -> None:
    instruments.digitizer.adopt(settings.digitizer)
    if instruments.pulser:
        instruments.pulser.adopt(settings.pulser)


def travel_model(settings: RigSettings, norm: float | None = None) -> TravelModel:
    """`norm` is by default that of the bridge's driver."""
    bridge = settings.bridge
    norm = norm or bridge.stated_path_norm or plugins.load("bridge", bridge.driver).path_norm
    return TravelModel(bridge.speed_mm_s, bridge.acceleration_mm_s2, bridge.settle_s, norm)
