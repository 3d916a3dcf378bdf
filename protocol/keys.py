"""CURVE keys.

The daemon's folder holds ``server.key_secret``, and the public key of each client under ``read/``
or ``control/``. A client has one file: its own key pair and the server's public key.
"""

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal, Self

import zmq

from flawscout.protocol.messages import NAME_PATTERN

Right = Literal["read", "control"]
_RIGHTS: tuple[Right, ...] = ("read", "control")
_NOT_A_KEY = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
_SERVER = "server.key_secret"
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


class KeyFileError(ValueError):
    pass


@dataclass(frozen=True)
class KeyPair:
    """Z85 text. In the server's own file, `server` is its public key."""

    public: str
    secret: str
    server: str

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                keys = cls(**json.loads(file.read(4096)))
            if not all(_Z85_KEY.fullmatch(key) for key in asdict(keys).values()):
                raise ValueError
        except OSError as error:
            raise KeyFileError(f"{path}: {error.strerror}; `flawscout keys` makes keys") from error
        except (ValueError, TypeError) as error:
            raise KeyFileError(f"{path}: not a key file made by `flawscout keys`") from error
        return keys

    @classmethod
    def create(cls, path: Path, server: str | None = None) -> Self:
        public, secret = (key.decode() for key in zmq.curve_keypair())
        keys = cls(public, secret, server or public)
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            raise KeyFileError(f"{path}: {error.strerror}") from error
        with os.fdopen(descriptor, "w") as file:
            json.dump(asdict(keys), file, indent=2)
        return keys


class KeyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def server_keys(self) -> KeyPair:
        return KeyPair.load(self.path / _SERVER)

    def add_client(self, name: str, right: Right, destination: Path) -> None:
        """Admit a new client, whose own file goes to `destination`. Overwrites nothing."""
        if not re.fullmatch(NAME_PATTERN, name):
            raise KeyFileError(f"{name!r}: a name is letters, digits, '.', '_' and '-'")
        if any((self.path / each / f"{name}.key").exists() for each in _RIGHTS):
            raise KeyFileError(f"{self.path} already has a key for {name}")
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self.path / right).mkdir(exist_ok=True)
        if not (self.path / _SERVER).exists():
            KeyPair.create(self.path / _SERVER)
        client = KeyPair.create(destination, self.server_keys().public)
        (self.path / right / f"{name}.key").write_text(f"{client.public}\n")

    def rights(self) -> dict[str, Right]:
        """By public key. Raises OSError if the disk fails."""
        rights: dict[str, Right] = {}
        for right in reversed(_RIGHTS):
            with suppress(*_NOT_A_KEY):
                for path in (self.path / right).iterdir():
                    if path.suffix == ".key":
                        with suppress(*_NOT_A_KEY):
                            rights[path.read_bytes().strip().decode("latin-1")] = right
        return rights
