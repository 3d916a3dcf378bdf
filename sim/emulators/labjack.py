"""A LabJack T7 with one LJTick-DAC, which drives a pair of galvo mirrors."""

import math
import random
import struct

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.outline import XY
from flawscout.sim.emulators.emulator import Emulator, Fault

_HEADER = struct.Struct(">HHHB")
_LONGEST_PACKET = 1040
_UNKNOWN_FUNCTION = 1
_BAD_ADDRESS = 2
_BAD_VALUE = 3
_DEVICE_FAULT = 4
_TDACS = range(30000, 30044)
_USER_RAM = range(46000, 46080)
_LAST_ERR_DETAIL = 55000
_NO_MODULE = 2764
_FIXED = {
    55100: struct.pack(">I", 0x00112233),
    60000: struct.pack(">f", 7),
    60004: struct.pack(">f", 1.0299),
    60028: struct.pack(">I", 470012345),
}
_FULL_SCALE_V = 10.0
_STEP_V = 2 * _FULL_SCALE_V / 2**14
_UPDATE_S = 0.001
# Crosses the whole field in about 20 ms.
_SLEW_MM_S = 20_000.0
_REBOOT_S = 0.05
# The head is mounted as by hand: near the middle of the demo's plate, but turned and tilted.
_OVER_MM = (135.0, 50.0)
_HEIGHT_MM = 500.0
_TURN = math.radians(3)
_TILT = math.radians(4)


class _RefusalError(Exception):
    """Holds a Modbus exception code."""


class GalvoT7Emulator(Emulator):
    """The head hangs where the constants above put it, whatever the marks of the settings say.

    Guesses: outputs are 0 V after a restart and are clipped at ±10 V; any unit is answered; the
    codes of refusals; and a write may span both outputs. A restart strikes at the next output.
    """

    on_socket = True

    def power_up(self) -> None:
        self.volts = [0.0, 0.0]
        """Of the first and the second mirror."""
        self.module_fitted = True
        self._words = dict.fromkeys([*_USER_RAM, _LAST_ERR_DETAIL], bytes(2))
        for address, data in _FIXED.items():
            self._words |= {address: data[:2], address + 1: data[2:]}
        self._frame = b""
        self._place_spot()

    def leave_untidy(self, rng: random.Random) -> None:
        self.volts = [rng.uniform(-5, 5), rng.uniform(-5, 5)]
        self._place_spot()

    def advance(self) -> None:
        if self.now < self.unplugged_until_s:
            self._frame = b""

    def execute(self, line: str) -> None:
        raise AssertionError("Modbus has frames, not lines")

    def receive(self, data: bytes) -> None:
        self._frame += data
        while len(self._frame) > _HEADER.size:
            transaction, protocol, count, unit = _HEADER.unpack_from(self._frame)
            end = _HEADER.size - 1 + count
            if protocol or count < 2 or end > _LONGEST_PACKET:
                self._frame = b""
            if len(self._frame) < end or not self._frame:
                return
            request = self._frame[_HEADER.size : end]
            self._frame = self._frame[end:]
            reply = self._reply(request)
            if self.now >= self.unplugged_until_s:
                self.send(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)

    def _reply(self, request: bytes) -> bytes:
        function = request[0]
        try:
            if function not in (3, 4, 6, 16):
                raise _RefusalError(_UNKNOWN_FUNCTION)
            if len(request) < 5:
                raise _RefusalError(_BAD_VALUE)
            address, count = struct.unpack_from(">HH", request, 1)
            if function in (3, 4):
                data = self._read(address, count)
                return bytes([function, len(data)]) + data
            if function == 16 and len(request) != 6 + 2 * count:
                raise _RefusalError(_BAD_VALUE)
            self._write(address, request[3:5] if function == 6 else request[6:])
        except _RefusalError as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]

    def _read(self, address: int, count: int) -> bytes:
        addresses = range(address, address + count)
        if not count or any(each not in self._words for each in addresses):
            raise _RefusalError(_BAD_ADDRESS)
        return b"".join(self._words[each] for each in addresses)

    def _write(self, address: int, data: bytes) -> None:
        last = address + len(data) // 2 - 1
        if address in _USER_RAM and last in _USER_RAM:
            for offset in range(0, len(data), 2):
                self._words[address + offset // 2] = data[offset : offset + 2]
        elif address in _TDACS[::2] and last in _TDACS[1::2]:
            for offset, (volts,) in enumerate(struct.iter_unpack(">f", data)):
                self._set_output((address - _TDACS.start) // 2 + offset, volts)
        else:
            raise _RefusalError(_BAD_ADDRESS)

    def _set_output(self, number: int, volts: float) -> None:
        if not math.isfinite(volts):
            raise _RefusalError(_BAD_VALUE)
        if not (self.module_fitted and number in self.settings.outputs):
            self._words[_LAST_ERR_DETAIL] = struct.pack(">H", _NO_MODULE)
            raise _RefusalError(_DEVICE_FAULT)
        if self.strikes(Fault.RESTART) is not None:
            self.power_up()
            self.unplugged_until_s = self.now + _REBOOT_S
            return
        volts = min(max(volts, -_FULL_SCALE_V), _FULL_SCALE_V)
        self.volts[self.settings.outputs.index(number)] = round(volts / _STEP_V) * _STEP_V
        stage = self.bench.stage
        start_s = max(self.now, stage.rest_s)
        spot_mm = self._spot_mm()
        distance_mm = math.dist(spot_mm, [axis.position(start_s) for axis in stage.axes])
        stage.go_straight(start_s, spot_mm, _SLEW_MM_S, 4 * distance_mm / _UPDATE_S**2)

    def _place_spot(self) -> None:
        for axis, position in zip(self.bench.stage.axes, self._spot_mm(), strict=True):
            axis.place(self.now, position)

    def _spot_mm(self) -> tuple[float, float]:
        first, second = (volts / self.settings.volts_per_degree for volts in self.volts)
        return _traced_spot_mm(first, second, self.settings.mirror_separation_mm)


def _traced_spot_mm(first_degrees: float, second_degrees: float, separation_mm: float) -> XY:
    """Where the beam meets the part, in machine millimetres, with the mirrors turned this far."""
    first = math.radians(45 + first_degrees)
    second = math.radians(45 + second_degrees)
    # The laser shines along x at the first mirror, which sends it along y to the second.
    beam = _reflected(np.array([-1.0, 0, 0]), np.array([math.sin(first), math.cos(first), 0]))
    start = np.array([beam[0] / beam[1] * separation_mm, 0, 0])
    beam = _reflected(beam, np.array([0, -math.cos(second), math.sin(second)]))
    mounting = _turned(_TURN, 0, 1) @ _turned(_TILT, 0, 2)
    start = mounting @ start + (*_OVER_MM, -_HEIGHT_MM)
    beam = mounting @ beam
    x, y, _ = start - beam * start[2] / beam[2]
    return float(x), float(y)


def _reflected(beam: Floats, normal: Floats) -> Floats:
    return np.asarray(beam - 2 * (beam @ normal) * normal)


def _turned(angle: float, one_axis: int, other_axis: int) -> Floats:
    matrix = np.eye(3)
    plane = np.ix_([one_axis, other_axis], [one_axis, other_axis])
    matrix[plane] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    return matrix
