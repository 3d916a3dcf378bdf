"""Which keys may do what."""

import threading
from contextlib import suppress

from flawscout.protocol.keys import KeyFolder
from flawscout.protocol.messages import Request, RequestError

# Real seconds that a connection with an unknown key, and those behind it, wait for the disk.
_LOOK_UP_S = 1.0


class Access:
    """The rights are kept in memory too, so that a stop gets through while the disk hangs."""

    def __init__(self, keys: KeyFolder | None) -> None:
        """Without keys, everybody may do everything."""
        self._keys = keys
        self._rights = keys.rights() if keys else {}
        self._look_up: threading.Thread | None = None

    def refresh(self) -> None:
        """Read the keys again. If the disk fails, those last read stay in force."""
        if self._keys:
            with suppress(OSError):
                self._rights = self._keys.rights()

    def allows(self, client: str, request: Request) -> bool:
        """By the keys as last read."""
        right = self._rights.get(client)
        return self._keys is None or right == "control" or (right == "read" and not request.acts)

    def require(self, client: str, request: Request) -> None:
        """By the keys as they are on the disk."""
        self.refresh()
        if not self.allows(client, request):
            raise RequestError("forbidden", f"this key may not ask for {request.op!r}")

    def callback(self, domain: str, key: bytes) -> bool:
        """Asked by ZeroMQ's authenticator whether a key may connect."""
        if key.decode() not in self._rights and not (self._look_up and self._look_up.is_alive()):
            self._look_up = threading.Thread(target=self.refresh, name="keys", daemon=True)
            self._look_up.start()
            self._look_up.join(_LOOK_UP_S)
        return key.decode() in self._rights
