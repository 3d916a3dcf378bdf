"""What emulated SCPI instruments share: the command tree, plain settings and the error queue."""

import random
import re
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import ClassVar

from flawscout.sim.emulators.emulator import Emulator

Handler = Callable[[str], str | bytes | None]
OUT_OF_RANGE = '-222,"Data out of range"'
_UNDEFINED_HEADER = '-113,"Undefined header"'


class ScpiError(Exception):
    """Carries the entry for the error queue."""


@cache
def _pattern(header: str) -> re.Pattern[str]:
    """Matches the long and the short form of each keyword, in any case."""
    return re.compile(re.sub("([a-z]+)", r"(?:\1)?", re.escape(header)), re.IGNORECASE)


def _choice(options: str, argument: str) -> str:
    """The short form of the option that `argument` names."""
    if options == "0|1":
        argument = {"ON": "1", "OFF": "0"}.get(argument.upper(), argument)
    for option in options.split("|"):
        if _pattern(option).fullmatch(argument):
            return re.sub("[a-z]", "", option)
    raise ScpiError('-224,"Illegal parameter value"')


class ScpiEmulator(Emulator):
    on_socket = True
    defaults: ClassVar[dict[str, str | float]]
    """Plain settings by header: a number, or options joined by ``|`` with the default first."""
    leftovers: ClassVar[dict[str, tuple[float, ...]]] = {}
    """Numbers that a stranger may have left. Of a word, any option may be left."""
    identity = ""
    """The reply to ``*IDN?``; by default that of `model`."""

    def model(self) -> str:
        """The identity of a model that has the inputs which the rig uses."""
        raise NotImplementedError

    @abstractmethod
    def commands(self) -> dict[str, Handler]:
        """Handlers by header, for whatever is more than a plain setting."""

    def has_header(self, header: str) -> bool:
        """False for a command that this model lacks."""
        return True

    def changed(self, name: str) -> None:
        """Called after a plain setting was set."""

    def power_up(self) -> None:
        self.identity = self.identity or self.model()
        self.errors: deque[str] = deque(maxlen=30)
        self._lines: deque[str] = deque()
        self._replies: list[bytes] = []
        self._terminator = b"\n"
        self.blocked = False
        """Later commands wait until the work in hand is over."""
        self._handlers: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*CLS": lambda _: self.errors.clear(),
            "*RST": lambda _: self.reset(),
            "*OPC?": lambda _: "1",
            "*ESR?": lambda _: str(32 * bool(self.errors)),
            "SYSTem:ERRor?": lambda _: self.errors.popleft() if self.errors else '+0,"No error"',
            **self.commands(),
        }
        self._known: dict[str, Handler] = {}
        self.reset()

    def reset(self) -> None:
        self.words = {
            name: _choice(options, options.split("|")[0])
            for name, options in self.defaults.items()
            if isinstance(options, str)
        }
        self.numbers = {
            name: value for name, value in self.defaults.items() if not isinstance(value, str)
        }

    def leave_untidy(self, rng: random.Random) -> None:
        for name, options in self.defaults.items():
            if isinstance(options, str):
                self.words[name] = _choice(options, rng.choice(options.split("|")))
        for name, values in self.leftovers.items():
            self.numbers[name] = rng.choice(values)
        self.errors.append(_UNDEFINED_HEADER)

    def execute(self, line: str) -> None:
        """Queue a message's commands, each with its full path, and an empty one for its end."""
        path = ""
        for command in filter(None, map(str.strip, line.split(";"))):
            if not command.startswith("*"):
                command = command[1:] if command.startswith(":") else path + command
                path = command[: command.split(" ")[0].rfind(":") + 1]
            self._lines.append(command)
        self._lines.append("")
        self._work()

    def _work(self) -> None:
        while self._lines and not self.blocked:
            if command := self._lines.popleft():
                self._dispatch(*command.partition(" ")[::2])
            elif self._replies:
                self.send(b";".join(self._replies) + self._terminator)
                self._replies = []
                self._terminator = b"\n"

    def _dispatch(self, header: str, argument: str) -> None:
        try:
            if not self.has_header(header):
                raise ScpiError(_UNDEFINED_HEADER)
            if header not in self._known:
                self._known[header] = self._find(header)
            reply = self._known[header](argument.strip())
        except ScpiError as error:
            self.errors.append(str(error))
            return
        if reply is not None:
            self._replies.append(
                self.labelled(header, reply.encode() if isinstance(reply, str) else reply)
            )

    def labelled(self, header: str, reply: bytes) -> bytes:
        return reply

    def _find(self, header: str) -> Handler:
        for name, handler in self._handlers.items():
            if _pattern(name).fullmatch(header):
                return handler
        for name in self.defaults:
            if _pattern(name).fullmatch(header):
                return lambda argument: self._set(name, argument)
            if _pattern(f"{name}?").fullmatch(header):
                return lambda _: self.words.get(name) or f"{self.numbers[name]:+.8E}"
        raise ScpiError(_UNDEFINED_HEADER)

    def _set(self, name: str, argument: str) -> None:
        options = self.defaults[name]
        if isinstance(options, str):
            self.words[name] = _choice(options, argument)
        else:
            self.numbers[name] = self.rounded(name, parse_number(argument))
        self.changed(name)

    def rounded(self, name: str, value: float) -> float:
        """What a numeric setting becomes."""
        return value


def parse_number(argument: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", argument):
        raise ScpiError('-224,"Illegal parameter value"')
    return float(argument)
