"""Cuts off a peer that sends too much without ending its message.

ZeroMQ limits each frame, but keeps any number of them in memory until the last has come. So the
kernel is asked how much each connection has received. Only Linux tells, and only for TCP.
"""

import logging
import os
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

log = logging.getLogger(__name__)

# At the speed of loopback, a few tens of megabytes can arrive between two checks.
CHECK_INTERVAL_S = 0.02
# Linux's struct tcp_info, up to the field tcpi_bytes_received.
_BYTES_RECEIVED = struct.Struct("=128xQ")


class IntakeLimit:
    """Used from the thread that reads the socket."""

    def __init__(self, listener: zmq.Socket[bytes], most_bytes: int) -> None:
        """Must be made before the listener is bound."""
        self._most_bytes = most_bytes
        self.events = listener.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        """Call `check` when this can be read."""
        self._listener = listener
        self._accounted: dict[int, int] = {}
        """By descriptor, the bytes received up to the connection's last whole message."""
        self._due = 0.0

    @property
    def watching(self) -> bool:
        return bool(self._accounted)

    def message_ended(self, frame: zmq.Frame) -> None:
        with suppress(zmq.ZMQError, OSError, struct.error):
            descriptor = int(frame.get(zmq.SRCFD))
            if descriptor in self._accounted:
                with _borrowed(descriptor) as connection:
                    self._accounted[descriptor] = _bytes_received(connection)

    def check(self, force: bool = False) -> None:
        """Does nothing if the last check was a moment ago, unless forced."""
        if not force and time.monotonic() < self._due:
            return
        self._due = time.monotonic() + CHECK_INTERVAL_S
        self._follow_connections()
        for descriptor, accounted in list(self._accounted.items()):
            try:
                self._check_one(descriptor, accounted)
            except (OSError, struct.error):  # It has closed, or is not TCP.
                self._accounted.pop(descriptor, None)

    def close(self) -> None:
        self._listener.disable_monitor()
        self.events.close()

    def _check_one(self, descriptor: int, accounted: int) -> None:
        with _borrowed(descriptor) as connection:
            if _bytes_received(connection) - accounted <= self._most_bytes:
                return
            # The number may have passed to another connection, such as an instrument's.
            self._follow_connections()
            if self._accounted.pop(descriptor, None) is not None:
                log.warning("cut off a client: its message passed %d bytes", self._most_bytes)
                connection.shutdown(socket.SHUT_RDWR)

    def _follow_connections(self) -> None:
        while self.events.poll(0):
            event = recv_monitor_message(self.events)
            if event["event"] == zmq.EVENT_ACCEPTED and sys.platform == "linux":
                self._accounted[int(event["value"])] = 0
            else:
                self._accounted.pop(int(event["value"]), None)


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """A second handle on one of ZeroMQ's connections."""
    duplicate = os.dup(descriptor)
    try:
        connection = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK, fileno=duplicate)
    except OSError:
        os.close(duplicate)
        raise
    with connection:
        yield connection


def _bytes_received(connection: socket.socket) -> int:
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
    return int(_BYTES_RECEIVED.unpack(info)[0])
