"""The sockets: requests on a ROUTER, data on a PUB, and who may use them."""

import ipaddress
import logging
import queue
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Protocol, Self, TypeAlias

import zmq
from pydantic import ValidationError
from zmq.auth.thread import ThreadAuthenticator

from flawscout.daemon.transport.access import Access
from flawscout.daemon.transport.intake import CHECK_INTERVAL_S, IntakeLimit
from flawscout.protocol.codec import MalformedError, check_nesting, decode, encode
from flawscout.protocol.keys import KeyFolder
from flawscout.protocol.messages import (
    LARGEST_REQUEST_BYTES,
    REQUESTS,
    VERSION,
    Envelope,
    Request,
    RequestError,
    ScanStatus,
    data_address,
)
from flawscout.settings.loading import SettingsError, describe
from flawscout.storage.errors import BadFileError
from flawscout.storage.journal import Point

log = logging.getLogger(__name__)

# A frame beyond this is not even read: its sender is disconnected.
_LARGEST_FRAME_BYTES = 16 * 2**20
# The same for all frames of a message together, with room for their framing.
_LARGEST_MESSAGE_BYTES = _LARGEST_FRAME_BYTES + 2**20
# The sender's identity, a delimiter and the request; one more shows that there were too many.
_FRAMES_KEPT = 4
# Messages held for one peer. More are dropped; subscribers fill the gap from the journal.
_SUBSCRIBER_BACKLOG = 256
_CLIENT_BACKLOG = 16
# `send_multipart` spends longer on its flags and checks than on sending a point.
_MORE = int(zmq.SNDMORE)
_TICK_MS = 100
# With port 0, the port after the one that the system chose may be taken.
_TRIES_FOR_FREE_PORTS = 20

Result = dict[str, Any]
Reply: TypeAlias = "Result | Future[Any]"
"""A future gives a `Reply` in its turn."""


class Handler(Protocol):
    def __call__(self, request: Request, envelope: Envelope, client: str) -> Reply:
        """Must return at once; slow work returns a Future. `client` is a public key if there are
        keys, and its rights are for the handler to check, with `Server.access`."""


def point_message(scan: str, point: Point) -> dict[str, Any]:
    return {"scan": scan, **vars(point)}


class Server:
    """`serve` runs in one thread; publishing is safe from any."""

    def __init__(self, address: str, keys: Path | None = None) -> None:
        """With TCP port 0, a free pair of ports is chosen; `address` then says which."""
        data_address(address)
        if keys is None and not _is_local(address):
            raise SettingsError(f"{address} can be reached from other machines, so it needs --keys")
        self.last_request = 0.0
        self._keys = KeyFolder(keys) if keys else None
        secret = self._keys.server_keys().secret if self._keys else None
        self.access = Access(self._keys)
        self._context = zmq.Context()
        self._authenticator = self._start_authenticator()
        self._router = self._socket(zmq.ROUTER, _CLIENT_BACKLOG, secret)
        self._publisher = self._socket(zmq.PUB, _SUBSCRIBER_BACKLOG, secret)
        self._request_limit = IntakeLimit(self._router, _LARGEST_MESSAGE_BYTES)
        self._limits = (self._request_limit, IntakeLimit(self._publisher, _LARGEST_MESSAGE_BYTES))
        self._publishing = threading.Lock()
        self._finished: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wake_receiver, self._wake_sender = socket.socketpair()
        self._wake_sender.setblocking(False)
        try:
            self.address = self._bind(address)
        except (zmq.ZMQError, OSError) as error:
            self.close()
            raise SettingsError(f"cannot listen on {address}: {error.strerror}") from error

    def publish_point(self, scan: str, point: Point) -> None:
        self._publish(f"{scan}/point", point_message(scan, point))

    def publish_status(self, status: ScanStatus) -> None:
        self._publish(f"{status.name}/status", asdict(status))

    def serve(self, handler: Handler, keep_going: Callable[[], bool]) -> None:
        """Answer requests while `keep_going`, which is called at least ten times a second."""
        poller = zmq.Poller()
        poller.register(self._router, zmq.POLLIN)
        poller.register(self._wake_receiver, zmq.POLLIN)
        for limit in self._limits:
            poller.register(limit.events, zmq.POLLIN)
        while keep_going():
            watching = any(limit.watching for limit in self._limits)
            ready = dict(poller.poll(round(1000 * CHECK_INTERVAL_S) if watching else _TICK_MS))
            if self._wake_receiver.fileno() in ready:
                self._wake_receiver.recv(4096)
                for _ in range(self._finished.qsize()):
                    self._finished.get()()
            if self._router in ready:
                self.last_request = time.monotonic()
                frames = self._receive()
                self._answer(frames, handler)
                self._request_limit.message_ended(frames[-1])
            for limit in self._limits:
                limit.check(force=limit.events in ready)

    def close(self) -> None:
        with self._publishing:
            for limit in self._limits:
                limit.close()
            self._publisher.close()
        self._router.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
        self._wake_receiver.close()
        self._wake_sender.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _publish(self, topic: str, message: dict[str, Any]) -> None:
        *frames, last = [topic.encode(), *encode({"v": VERSION, **message})]
        with self._publishing:
            if not self._publisher.closed:
                for frame in frames:
                    self._publisher.send(frame, _MORE)
                self._publisher.send(last)

    def _receive(self) -> list[zmq.Frame]:
        frames = [self._router.recv(copy=False)]
        while frames[-1].more and len(frames) < _FRAMES_KEPT:
            frames.append(self._router.recv(copy=False))
        while self._router.get(zmq.RCVMORE):
            self._router.recv()
        return frames

    def _answer(self, frames: list[zmq.Frame], handler: Handler) -> None:
        # A REQ socket puts an empty frame before the message, and expects it back.
        split = 2 if len(frames) > 2 and len(frames[1]) == 0 else 1
        route = [frame.bytes for frame in frames[:split]]
        body = frames[split:]
        message: dict[str, Any] = {}

        def work() -> Reply:
            if len(body) != 1 or len(body[0]) > LARGEST_REQUEST_BYTES:
                raise MalformedError(
                    f"a request is one frame of at most {LARGEST_REQUEST_BYTES} bytes"
                )
            message.update(decode([body[0].bytes]))
            envelope, request = _parsed(message)
            return handler(request, envelope, str(body[0].get("User-Id")) if self._keys else "")

        self._reply(route, message, work)

    def _reply(self, route: list[bytes], asked: dict[str, Any], work: Callable[[], Reply]) -> None:
        try:
            result = work()
            if isinstance(result, Future):
                result.add_done_callback(partial(self._reply_later, route, asked))
                return
            outcome: dict[str, Any] = {"ok": True, "result": result}
        except Exception as error:
            refusal = as_request_error(error)
            outcome = {"ok": False, "error": {"code": refusal.code, "message": str(refusal)}}
        request_id = asked["id"][:64] if isinstance(asked.get("id"), str) else None
        self._router.send_multipart(
            [*route, *encode({"v": VERSION, "id": request_id, "time": time.time(), **outcome})]
        )

    def _reply_later(self, route: list[bytes], asked: dict[str, Any], done: Future[Reply]) -> None:
        self._finished.put(partial(self._reply, route, asked, done.result))
        with suppress(OSError):  # The server has closed, or has been woken often enough.
            self._wake_sender.send(b"\0")

    def _start_authenticator(self) -> ThreadAuthenticator | None:
        if self._keys is None:
            return None
        authenticator = ThreadAuthenticator(self._context)
        authenticator.start()
        authenticator.configure_curve_callback(credentials_provider=self.access)
        return authenticator

    def _socket(self, kind: int, backlog: int, secret: str | None) -> zmq.Socket[bytes]:
        new: zmq.Socket[bytes] = self._context.socket(kind)
        new.sndhwm = backlog
        new.rcvhwm = backlog
        new.maxmsgsize = _LARGEST_FRAME_BYTES
        new.linger = 200
        if secret:
            new.curve_secretkey = secret.encode()
            new.curve_server = True
        return new

    def _bind(self, address: str) -> str:
        if address.startswith("ipc://"):
            _require_unused(address.removeprefix("ipc://"))
        address = address.replace("tcp://localhost:", "tcp://127.0.0.1:")
        self._router.ipv6 = self._publisher.ipv6 = "[" in address
        tries_left = _TRIES_FOR_FREE_PORTS if address.endswith(":0") else 0
        while True:
            self._router.bind(address)
            bound = self._router.getsockopt_string(zmq.LAST_ENDPOINT)
            try:
                self._publisher.bind(data_address(bound))
            except zmq.ZMQError:
                tries_left -= 1
                if tries_left < 0:
                    raise
                self._router.unbind(bound)
            else:
                return bound


def as_request_error(error: Exception) -> RequestError:
    match error:
        case RequestError():
            return error
        case ValidationError():
            return RequestError("bad_request", describe(error))
        case MalformedError() | SettingsError():
            return RequestError("bad_request", str(error))
        case OSError() | BadFileError():
            return RequestError("storage", str(error))
    log.error("internal error", exc_info=error)
    return RequestError("internal", repr(error))


def _parsed(message: dict[str, Any]) -> tuple[Envelope, Request]:
    check_nesting(message)
    if message.get("v") != VERSION:
        raise RequestError("version", f"this daemon speaks version {VERSION} of the protocol")
    envelope = Envelope.model_validate(message)
    if envelope.op not in REQUESTS:
        raise MalformedError(f"unknown op {envelope.op[:40]!r}; there are {', '.join(REQUESTS)}")
    return envelope, REQUESTS[envelope.op].model_validate(envelope.args)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _is_local(address: str) -> bool:
    return address.startswith("ipc://") or is_loopback(
        address.removeprefix("tcp://").rpartition(":")[0]
    )


def _require_unused(path: str) -> None:
    """ZeroMQ would delete whatever is at an IPC path, even another daemon's live socket."""
    for each in (path, f"{path}-data"):
        with socket.socket(socket.AF_UNIX) as probe:
            if Path(each).exists() and (not Path(each).is_socket() or probe.connect_ex(each) == 0):
                raise OSError(0, "the path is in use")
