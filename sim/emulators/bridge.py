"""What emulated motion controllers share."""

import math
from abc import abstractmethod
from typing import Any

from flawscout.sim.bench import Bench
from flawscout.sim.emulators.emulator import Emulator, Fault

# Steps lost when an open-loop motor is stopped dead.
SLIP_MM = 0.5


class BridgeEmulator(Emulator):
    """Restarts and limit switches strike half-way through a move."""

    faults = Emulator.faults | {Fault.LIMIT}

    def __init__(self, bench: Bench, settings: Any) -> None:
        self.stage = bench.stage
        self.axes = bench.stage.axes
        self._mishap = (math.inf, Fault.LIMIT)
        super().__init__(bench, settings)
        if not settings.homing:  # The operator has set the origin by hand.
            for axis in self.axes:
                axis.error_mm = 0

    @abstractmethod
    def hit_limit(self) -> None:
        """React to a limit switch. The axes have already stopped."""

    def power_up(self) -> None:
        for axis in self.axes:
            axis.jam(self.now)
            axis.believe(self.now, 0)

    @property
    def moving(self) -> bool:
        return self.now < self.stage.rest_s

    def move_began(self) -> None:
        if self.moving and math.isinf(self._mishap[0]):
            for fault in (Fault.RESTART, Fault.LIMIT):
                if self.strikes(fault) is not None:
                    self._mishap = (self.now + self.stage.rest_s) / 2, fault
                    return

    def advance(self) -> None:
        at_s, fault = self._mishap
        if at_s <= self.now:
            self._mishap = (math.inf, fault)
            for axis in self.axes:
                axis.jam(at_s)
            (self.power_up if fault == Fault.RESTART else self.hit_limit)()
