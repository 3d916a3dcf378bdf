"""The link over a serial port."""

import sys
import time
from contextlib import closing

import serial

from flawscout.instruments.links.link import QUIET_S, Link, SerialPort

# pyserial fails a write that went out at once, if a busy machine then holds the thread this long.
_LEAST_WRITE_TIMEOUT_S = 2.0
# The place of c_cflag in what termios.tcgetattr returns.
_CONTROL_MODES = 2


class SerialLink(Link):
    """A serial port, or any URL that pyserial knows, such as ``socket://host:port``."""

    def __init__(self, address: str, timeout_s: float, port: SerialPort) -> None:
        super().__init__(address, timeout_s)
        self._port = port

    def _failures(self) -> tuple[type[Exception], ...]:
        # Closing a port under a reader makes pyserial trip over its own None.
        failures: tuple[type[Exception], ...] = (OSError, ValueError, TypeError)
        if sys.platform != "win32":
            import termios

            failures += (termios.error,)
        return failures

    def _open(self) -> None:
        self._serial = serial.serial_for_url(
            self.address,
            baudrate=self._port.baud,
            rtscts=self._port.rtscts,
            exclusive=True,
            # Changing the time-out reconfigures the port, so it stays short and reads are repeated.
            timeout=QUIET_S,
            write_timeout=max(self.timeout_s, _LEAST_WRITE_TIMEOUT_S),
            do_not_open=True,
        )
        self._serial.dtr = bool(self._port.dtr)
        self._serial.open()
        self._keep_dtr_if_asked()

    def _keep_dtr_if_asked(self) -> None:
        """An Arduino restarts when DTR rises, so it must not fall when the port is closed."""
        if self._port.dtr == "keep" and sys.platform != "win32" and "://" not in self.address:
            import termios

            attributes = termios.tcgetattr(self._serial.fileno())
            attributes[_CONTROL_MODES] &= ~termios.HUPCL
            termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, attributes)

    def _close(self) -> None:
        with closing(self._serial):
            self._keep_dtr_if_asked()

    def _send(self, data: bytes) -> None:
        self._serial.write(data)

    def _receive(self, timeout_s: float, count: int, terminator: bytes) -> bytes:
        deadline = time.monotonic() + timeout_s
        data = b""
        while not data and time.monotonic() < deadline:
            data = self._serial.read(1)
        return data + self._serial.read(self._serial.in_waiting)
