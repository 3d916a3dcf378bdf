"""Instruments without a wire, for replay and for simulations that need only be fast."""

from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.motion import Cornering, Flight, Path, Profile
from flawscout.instruments.bridges.bridge import XY, Bridge, BridgeSettings
from flawscout.instruments.bridges.pulsing import Pulsing
from flawscout.instruments.digitizers.burst import Burst, Timing
from flawscout.instruments.digitizers.digitizer import SPARE_RECORDS, Digitizer, DigitizerSettings
from flawscout.instruments.instrument import Steps
from flawscout.instruments.links import NoLink
from flawscout.instruments.record import Record
from flawscout.sim.bench import Bench, quantise
from flawscout.sim.triggers import Capture

_FULL_SCALE = 32767
# These bound a burst's memory.
_MOST_RECORDS = 10_000
_MOST_BURST_SAMPLES = 25_000_000
# Records are made in blocks that fit the processor's cache.
_BLOCK_SAMPLES = 65_536
# The stage follows a path's speed profile in steps of this many seconds.
_PROFILE_STEP_S = 0.05


class BenchLink(NoLink):
    """Carries no bytes: it hands an ideal instrument the bench itself."""

    def __init__(self, bench: Bench) -> None:
        super().__init__("simulated", 1.0)
        self.bench = bench


class IdealBridge(Bridge[BridgeSettings]):
    """Flies as a Grbl with its default settings does."""

    path_norm = 2
    drives_z = True
    pulses_by_position = True

    _flying: tuple[float, Path, Profile] | None = None
    """When the present path began, and the motion along it."""
    _braking = False

    @property
    def _bench(self) -> Bench:
        return cast(BenchLink, self.link).bench

    def _identify(self) -> str:
        return "simulated bridge"

    def _configure(self) -> None:
        pass

    def _home(self) -> Steps[None]:
        yield 0
        if self.settings.homing and self.settings.z_limits_mm:
            yield from self._move_z(self.settings.z_to_machine(self.settings.z_limits_mm[1]))

    def _move(self, target_mm: XY) -> Steps[None]:
        stage, settings = self._bench.stage, self.settings
        stage.go_straight(
            self.clock.now(), target_mm, settings.speed_mm_s, settings.acceleration_mm_s2
        )
        yield from self._until_idle()

    def _move_z(self, target_mm: float) -> Steps[None]:
        settings = self.settings
        self._bench.stage.z_axis.go(
            self.clock.now(), target_mm, settings.z_speed_mm_s, settings.acceleration_mm_s2
        )
        yield from self._until_idle()

    def _pulsing(self) -> Pulsing:
        return Pulsing(Cornering())

    def _fly(self, path: Path) -> Steps[None]:
        settings = self.settings
        began_s = self.clock.now()
        profile = Flight(Cornering()).profile(path, settings.acceleration_mm_s2)
        self._flying = began_s, path, profile
        steps_s = np.arange(0, profile.seconds, _PROFILE_STEP_S)
        times_s = np.union1d(began_s + steps_s, began_s + profile.times_at(path.along_mm))
        self._go_through(times_s, profile.positions_at(times_s - began_s))
        yield from self._until_idle()
        self._flying = None

        def track(times_s: Floats) -> Floats:
            machine_mm = self._true_mm(profile.positions_at(times_s - began_s))
            return np.asarray((machine_mm - settings.origin_mm) * settings.direction)

        self._bench.pulse(began_s + profile.times_at(path.shots_mm), track)

    def _go_through(self, times_s: Floats, counted_mm: Floats) -> None:
        self._bench.stage.go_through(times_s.tolist(), self._true_mm(counted_mm).tolist())

    def _true_mm(self, counted_mm: Floats) -> Floats:
        return np.asarray(counted_mm - [axis.error_mm for axis in self._bench.stage.axes])

    def _brake_on_path(self, began_s: float, path: Path, profile: Profile) -> None:
        now_s = self.clock.now()
        from_mm = profile.distances_at(np.array(now_s - began_s))
        speed = profile.speeds_at(from_mm)
        acceleration = self.settings.acceleration_mm_s2
        to_mm = min(from_mm + speed**2 / (2 * acceleration), path.along_mm[-1])
        along_mm = np.unique(np.clip(path.along_mm, from_mm, to_mm))
        speeds = np.sqrt(2 * acceleration * (to_mm - along_mm))
        times_s, first = np.unique(now_s + (speeds[0] - speeds) / acceleration, return_index=True)
        self._go_through(times_s, path.positions(along_mm[first]))

    def _until_idle(self) -> Steps[None]:
        while self._moving():
            yield max(self._bench.stage.rest_s - self.clock.now(), 1e-6)

    def _z_position(self) -> float:
        return self._bench.stage.z_axis.believed(self.clock.now())

    def _position(self) -> XY:
        return self._bench.stage.believed(self.clock.now())

    def _moving(self) -> bool:
        return self.clock.now() < self._bench.stage.rest_s

    def _brake(self) -> None:
        if self._flying:
            if not self._braking:
                self._brake_on_path(*self._flying)
            self._braking = True
            return
        for axis in self._bench.stage.all_axes:
            axis.brake(self.clock.now())

    def _come_to_rest(self) -> Steps[None]:
        yield from self._until_idle()
        self._flying = None
        self._braking = False


class IdealDigitizer(Digitizer[DigitizerSettings]):
    """Returns a recorded specimen's own samples, and any other's at 16 bits.

    It costs no rig time but the wait for a trigger.
    """

    @classmethod
    def _timing(cls, settings: DigitizerSettings) -> Timing:
        most = min(_MOST_RECORDS, _MOST_BURST_SAMPLES // settings.samples)
        return Timing(0.0, most, interval_s=settings.busy_s)

    @property
    def _bench(self) -> Bench:
        return cast(BenchLink, self.link).bench

    @property
    def time_axis(self) -> tuple[float, float, int]:
        if stored := self._bench.specimen.stored(*self._bench.stage.probe_mm(self.clock.now())):
            return stored.t0_s, stored.sample_rate_hz, len(stored.counts)
        return super().time_axis

    def acquire(self) -> Record:
        with self._session():
            stored = self._bench.specimen.stored(*self._bench.stage.probe_mm(self.clock.now()))
        return stored or super().acquire()

    def prime(self) -> Record:
        return self.acquire()

    def _fresh_shot(self) -> Record:
        self._triggered()
        return self._fetch()

    def _identify(self) -> str:
        return f"simulated digitizer on {self._bench.specimen.description}"

    def _configure(self) -> None:
        pass

    def _capture(self) -> Steps[bool]:
        while not self._bench.trigger_rate_hz:
            yield 0.1
        yield 1 / self._bench.trigger_rate_hz
        return True

    def _fetch(self) -> Record:
        t0_s, rate_hz, _ = super().time_axis
        counts = self._counts(self._bench.volts(self.clock.now(), self._times_s))
        clipped = bool(np.abs(counts).max() == _FULL_SCALE)
        return Record(counts, self._scale, self.settings.offset_v, t0_s, rate_hz, clipped=clipped)

    def _make_safe(self) -> None:
        self._bench.listen(None)

    def _burst_capacity(self) -> int:
        return _MOST_RECORDS + SPARE_RECORDS

    def _arm(self, records: int) -> Steps[None]:
        self._memory = Capture(records, self.settings.busy_s, self.clock.now())
        self._bench.listen(self._memory)
        yield 0

    def _collect(self) -> Steps[Burst]:
        self._bench.run_free()
        self._bench.listen(None)
        yield 0
        if not len(self._memory):
            return Burst.empty()
        positions_mm = self._memory.positions_mm
        burst = self._bench.specimen.stored_burst(positions_mm) or self._sampled(positions_mm)
        return replace(burst, tags_s=self._memory.tags_s)

    def _sampled(self, positions_mm: Floats) -> Burst:
        t0_s, rate_hz, samples = super().time_axis
        counts = np.empty((len(positions_mm), samples), np.int16)
        rows = max(_BLOCK_SAMPLES // samples, 1)
        times_s = self._times_s
        for first in range(0, len(counts), rows):
            block = slice(first, first + rows)
            counts[block] = self._counts(self._bench.burst_volts(positions_mm[block], times_s))
        clipped = (counts.max(axis=1) == _FULL_SCALE) | (counts.min(axis=1) == -_FULL_SCALE)
        starts_s = np.full(len(counts), t0_s)
        return Burst(counts, self._scale, self.settings.offset_v, starts_s, rate_hz, clipped, None)

    @property
    def _times_s(self) -> Floats:
        t0_s, rate_hz, samples = super().time_axis
        return t0_s + np.arange(samples) / rate_hz

    @property
    def _scale(self) -> float:
        return self.settings.range_v / 2 / _FULL_SCALE

    def _counts(self, volts: Floats) -> NDArray[np.int16]:
        about_zero = volts - self.settings.offset_v
        return quantise(about_zero, self._scale, -_FULL_SCALE, _FULL_SCALE).astype(np.int16)
