"""The physical world that simulated instruments share."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.clock import Clock
from flawscout.settings.simulation import Drift, drift_factor
from flawscout.sim.specimens.block import WATER_M_S
from flawscout.sim.specimens.specimen import Specimen, each_signal, noise_at, rng_at
from flawscout.sim.stage import Stage
from flawscout.sim.triggers import Capture, Track, TriggerCable

REFERENCE_GAIN_DB = 40.0
"""Specimens give volts at this receiver gain."""
# Pulses at exactly the highest rate may seem faster by this share.
_RATE_ROUNDING = 1e-6


class Bench:
    """A specimen under a stage, and the signal path to the digitizer.

    Without a pulser emulator, something else is taken to fire 1,000 times a second, and during
    a burst to fire at the bridge's pulses instead.
    """

    def __init__(self, clock: Clock, stage: Stage, specimen: Specimen, seed: int) -> None:
        self.clock = clock
        self.stage = stage
        self.specimen = specimen
        self.seed = seed
        self.trigger_rate_hz = 1000.0
        """Zero while the pulser is off, or on its external trigger."""
        self.follows_pulses = True
        """Whether the pulser is on, and fires at each pulse on its external trigger input."""
        self.most_pulse_rate_hz = math.inf
        """The pulser's duty limit."""
        self.overdriven = 0
        """How many shots followed the last one sooner than that limit allows."""
        self.trigger_delay_s = 0.0
        """From a pulse to its shot."""
        self.gain_db = REFERENCE_GAIN_DB
        self.drifts: Sequence[Drift] = ()
        """They act on echoes as of when a record is read, so alike on all records of a burst."""
        self.sensor: Callable[[float, float, Floats, np.random.Generator], Floats] = self._echo
        """From position and times to volts. A vibrometer puts itself here."""
        self._spot = (math.nan, math.nan)
        self._shots_here = 0
        self._cable = TriggerCable()
        self._capture: Capture | None = None
        self._listening_since_s = math.inf
        self._last_pulse_s = -math.inf

    @property
    def pulser_on(self) -> bool:
        """Whether it fires, by itself or at any pulse."""
        return bool(self.trigger_rate_hz) or self.follows_pulses

    def pulse(self, times_s: ArrayLike, track: Track | None = None) -> None:
        """A bridge has sent position pulses at these rig times, which rise and are not to come.

        Each fires a pulser that follows pulses, and an armed digitizer takes the record at the
        probe's true position `trigger_delay_s` later. So call this while the stage still holds
        that motion, or give the motion as `track`.
        """
        times_s = np.atleast_1d(np.asarray(times_s, float))
        if not (len(times_s) and self.follows_pulses):
            return
        times_s = self._cable.carry(times_s, self._listening_since_s)
        gaps_s = np.diff(times_s, prepend=self._last_pulse_s)
        self.overdriven += int((gaps_s < (1 - _RATE_ROUNDING) / self.most_pulse_rate_hz).sum())
        self._last_pulse_s = times_s.max(initial=self._last_pulse_s)
        if self._capture is not None:
            self._capture.trigger(times_s + self.trigger_delay_s, track or self.probe_track)

    def miss_pulse(self, at_s: float) -> None:
        """Lose the first pulse from this rig time on."""
        self._cable.lose_from_s.append(at_s)

    def add_pulse(self, at_s: float) -> None:
        """Put a stray pulse between two pulses of a burst, from this rig time on."""
        self._cable.add_from_s.append(at_s)

    def listen(self, capture: Capture | None) -> None:
        """Send the shots from now on to a digitizer's memory, or with None to none."""
        self._capture = capture
        self._listening_since_s = math.inf if capture is None else self.clock.now()

    def run_free(self) -> None:
        """Trigger an armed burst with what a pulser on its own trigger has fired until now."""
        capture = self._capture
        if capture is None or self.follows_pulses:
            return
        now_s = self.clock.now()
        while capture.room and (at_s := self.next_trigger_s(capture.deaf_until_s)) <= now_s:
            capture.trigger(np.array([max(at_s, capture.deaf_until_s)]), self.probe_track)

    def probe_track(self, times_s: Floats) -> Floats:
        return np.array([self.stage.probe_mm(at_s) for at_s in times_s.tolist()]).reshape(-1, 2)

    def next_trigger_s(self, after_s: float) -> float:
        if not self.trigger_rate_hz:
            return math.inf
        return math.ceil(after_s * self.trigger_rate_hz) / self.trigger_rate_hz

    def volts(self, at_s: float, times_s: Floats) -> Floats:
        """What a shot fired at `at_s` returns, from wherever the probe truly is by then.

        The noise depends on the position and on the shots taken there, not on the way there.
        """
        x, y = self.stage.probe_mm(at_s)
        spot = round(x, 4), round(y, 4)
        self._shots_here = self._shots_here + 1 if spot == self._spot else 0
        self._spot = spot
        return self.sensor(*spot, times_s, rng_at(self.seed, *spot, self._shots_here))

    def burst_volts(self, positions_mm: Floats, times_s: Floats) -> Floats:
        """One record, as a row, from each of (n, 2) positions. Its noise depends on that alone."""
        if self.sensor == self._echo:
            echoes = self.specimen.signals(positions_mm, times_s - self._water_delay_s, self.seed)
            return self._received(
                echoes, lambda: noise_at(self.seed + 1, positions_mm, len(times_s))
            )
        return each_signal(self.sensor, positions_mm, times_s, self.seed)

    def _received(self, echoes: Floats, unit_noise: Callable[[], Floats]) -> Floats:
        """A specimen's signal after the coupling and the receiver."""
        gain = 10 ** ((self.gain_db - REFERENCE_GAIN_DB) / 20)
        if not self.drifts:
            return np.asarray(gain * echoes)
        now_s = self.clock.now()
        coupling = drift_factor(self.drifts, "coupling", now_s)
        # The specimen's signal holds the receiver's noise, which poor coupling does not weaken.
        lost_noise_v = self.specimen.noise_v * math.sqrt(max(1 - coupling**2, 0))
        gain *= drift_factor(self.drifts, "gain", now_s)
        return np.asarray(gain * (coupling * echoes + lost_noise_v * unit_noise()))

    @property
    def _water_delay_s(self) -> float:
        """A specimen is described for z = 0. Each millimetre above that adds one of water."""
        return 2e-3 * self.stage.probe_z_mm(self.clock.now()) / WATER_M_S

    def _echo(self, x_mm: float, y_mm: float, times_s: Floats, rng: np.random.Generator) -> Floats:
        echo = self.specimen.signal(x_mm, y_mm, times_s - self._water_delay_s, rng)
        return self._received(echo, lambda: rng.standard_normal(len(times_s)))


def quantise(volts: Floats, volts_per_code: float, low: int, high: int) -> Floats:
    """Whole codes about zero, clipped."""
    codes = np.asarray(volts / volts_per_code)
    codes[np.isnan(codes)] = 0
    return np.asarray(np.clip(np.rint(codes, out=codes), low, high, out=codes))
