"""A pulser whose knobs stand as the rig's settings say."""

from flawscout.sim.bench import REFERENCE_GAIN_DB
from flawscout.sim.emulators.emulator import Emulator

_USUAL_RATE_HZ = 1000.0


class ManualPulserEmulator(Emulator):
    """It is on from the start, and hears nothing."""

    faults = frozenset()

    def power_up(self) -> None:
        settings, bench = self.settings, self.bench
        bench.gain_db = REFERENCE_GAIN_DB if settings.gain_db is None else settings.gain_db
        bench.most_pulse_rate_hz = settings.rate_hz or _USUAL_RATE_HZ
        bench.follows_pulses = settings.trigger == "external"
        bench.trigger_rate_hz = 0.0 if bench.follows_pulses else bench.most_pulse_rate_hz

    def execute(self, line: str) -> None:
        pass
