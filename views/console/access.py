"""Who may do what. The secret gives the right to stop, and to take control."""

import hmac
from enum import IntEnum

from flawscout.protocol.messages import REQUESTS, RequestError

STOPPING = ("pause", "stop")


class Right(IntEnum):
    READ = 0
    STOP = 1
    CONTROL = 2


def right_needed(op: str) -> Right:
    """For an operation of the protocol. One that is unknown here counts as acting."""
    if op in STOPPING:
        return Right.STOP
    return Right.READ if op in REQUESTS and not REQUESTS[op].acts else Right.CONTROL


class Access:
    """A page is any object that stands for one open connection."""

    def __init__(self, secret: str) -> None:
        self._secret = secret.encode()
        self._trusted: set[object] = set()
        self.controller: object | None = None
        self.pauses = 0
        """How many all pages have asked for."""

    def right_of(self, page: object) -> Right:
        if page is self.controller:
            return Right.CONTROL
        return Right.STOP if page in self._trusted else Right.READ

    def require(self, page: object, right: Right) -> None:
        if self.right_of(page) >= right:
            return
        if page not in self._trusted:
            raise RequestError(
                "forbidden", "this needs the secret that `flawscout monitor` printed"
            )
        raise RequestError("forbidden", "this page does not have control; take it first")

    def unlock(self, page: object, secret: str) -> None:
        if not hmac.compare_digest(secret.encode(errors="replace"), self._secret):
            raise RequestError(
                "forbidden", "that is not the secret; `flawscout monitor` prints one at each start"
            )
        self._trusted.add(page)

    def take(self, page: object, from_another: bool) -> None:
        self.require(page, Right.STOP)
        if self.controller not in (None, page) and not from_another:
            raise RequestError("busy", "another operator has control")
        self.controller = page

    def release(self, page: object) -> None:
        if page is self.controller:
            self.controller = None

    def forget(self, page: object) -> None:
        self.release(page)
        self._trusted.discard(page)
