"""What emulated motion controllers share."""

from abc import abstractmethod
from typing import Any

from flawscout.sim.bench import Bench
from flawscout.sim.emulators.emulator import Emulator, Fault
from flawscout.sim.emulators.pulse_output import PulseOutput

# Steps lost when an open-loop motor is stopped dead.
SLIP_MM = 0.5
_IN_MID_MOVE = (Fault.RESTART, Fault.LIMIT, Fault.STALL, Fault.FEED_HOLD, Fault.DOOR)


class BridgeEmulator(Emulator):
    """Restarts, limit switches, stalls and holds strike half-way through a move."""

    faults = Emulator.faults | {Fault.LIMIT}
    output_kind = PulseOutput

    def __init__(self, bench: Bench, settings: Any) -> None:
        self.stage = bench.stage
        self.axes = bench.stage.all_axes[: len(settings.limits_mm)]
        """Those that the rig's settings name."""
        self.pulse_output = self.output_kind(bench)
        self._mishap: tuple[float, Fault, float] | None = None
        """When it strikes, what it is, and how long it lasts."""
        super().__init__(bench, settings)
        if not settings.homing:
            self.set_origin_by_hand()

    @abstractmethod
    def hit_limit(self) -> None:
        """React to a limit switch. The axes have already stopped."""

    def set_origin_by_hand(self) -> None:
        """Do what the operator of a rig without homing does before its first use."""
        for axis in self.axes:
            axis.error_mm = 0

    def power_up(self) -> None:
        self.pulse_output.set(False, self.now)
        for axis in self.stage.all_axes:
            axis.jam(self.now)
            axis.believe(self.now, 0)

    @property
    def moving(self) -> bool:
        return self.now < self.stage.rest_s

    def move_began(self) -> None:
        if self.moving and self._mishap is None:
            for fault in _IN_MID_MOVE:
                if (lasts_s := self.strikes(fault)) is not None:
                    self._mishap = (self.now + self.stage.rest_s) / 2, fault, lasts_s
                    return

    def advance(self) -> None:
        if self._mishap and self._mishap[0] <= self.now:
            at_s, fault, lasts_s = self._mishap
            self._mishap = None
            self.suffer(fault, at_s, lasts_s)

    def suffer(self, fault: Fault, at_s: float, lasts_s: float) -> None:
        """Show a fault that struck at rig time `at_s`. Extended for a controller's own faults."""
        for axis in self.stage.all_axes:
            axis.jam(at_s)
        (self.power_up if fault == Fault.RESTART else self.hit_limit)()
