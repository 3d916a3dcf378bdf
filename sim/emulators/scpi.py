"""What emulated SCPI oscilloscopes share: the command tree, single shots, and blocks."""

import math
import re
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.sim.emulators.emulator import Emulator, Fault

Handler = Callable[[str], str | bytes | None]
_AUTO_TRIGGER_S = 0.05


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


def per_channel(settings: dict[str, str | float]) -> dict[str, str | float]:
    """Repeat settings for channels 1 to 4; ``#`` stands for the number."""
    return {
        name.replace("#", str(n)): value for name, value in settings.items() for n in range(1, 5)
    }


CHANNELS = "CHANnel1|CHANnel2|CHANnel3|CHANnel4"


class ScopeEmulator(Emulator):
    """The signal is on the rig's `channel`; whatever is set, the trigger comes from the pulser."""

    faults = Emulator.faults | {
        Fault.NO_TRIGGER,
        Fault.STALE_RECORD,
        Fault.SHORT_BLOCK,
        Fault.EMPTY_BLOCK,
        Fault.UNTERMINATED_BLOCK,
    }
    on_socket = True
    identity: ClassVar[str]
    defaults: ClassVar[dict[str, str | float]]
    """Plain settings by header: a number, or options joined by ``|`` with the default first."""
    arming_s = 0.001

    @abstractmethod
    def commands(self) -> dict[str, Handler]:
        """Handlers by header, for whatever is more than a plain setting."""

    @abstractmethod
    def times_s(self) -> Floats:
        """Of the samples of a shot taken now."""

    @abstractmethod
    def triggers_itself(self) -> bool: ...

    def averages(self) -> int:
        return 1

    def power_up(self) -> None:
        self.errors: deque[str] = deque(maxlen=30)
        self._lines: deque[str] = deque()
        self._replies: list[bytes] = []
        self._terminator = b"\n"
        self._no_trigger_until_s = -math.inf
        self.blocked = False
        """Later commands wait until the shot is over."""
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
        self.armed_at_s = math.inf
        self.shot_times_s: Floats = np.zeros(0)
        self.shot_volts: Floats = np.zeros(0)

    def arm(self, _: str = "") -> None:
        self.armed_at_s = self._listening_since_s = self.now + self.arming_s

    def disarm(self, _: str = "") -> None:
        self.armed_at_s = math.inf

    @property
    def acquiring(self) -> bool:
        return self.armed_at_s < math.inf

    def advance(self) -> None:
        super().advance()
        if (lasts_s := self.strikes(Fault.NO_TRIGGER)) is not None:
            self._no_trigger_until_s = self.now + lasts_s
        if self.acquiring:
            self._await_trigger()
        self.blocked &= self.acquiring
        self._work()

    def _await_trigger(self) -> None:
        if not self.bench.trigger_rate_hz:
            self._listening_since_s = max(self.now, self.armed_at_s)
        first_s = self.bench.next_trigger_s(max(self._listening_since_s, self._no_trigger_until_s))
        period_s = 1 / (self.bench.trigger_rate_hz or math.inf)
        if self.triggers_itself():
            first_s = min(first_s, self.armed_at_s + _AUTO_TRIGGER_S)
        shots_s = [first_s + shot * period_s for shot in range(self.averages())]
        if shots_s[-1] > self.now:
            return
        self.disarm()
        if self.strikes(Fault.STALE_RECORD) is None:
            self.shot_times_s = times_s = self.times_s()
            self.shot_volts = np.mean([self.bench.volts(at_s, times_s) for at_s in shots_s], axis=0)

    def volts_on(self, source: str) -> Floats:
        return self.shot_volts * (source[-1] == str(self.settings.channel))

    def block(self, payload: bytes, digits: int | None = None) -> bytes:
        if self.strikes(Fault.EMPTY_BLOCK) is not None:
            payload = b""
        count = str(len(payload)).zfill(digits or 0)
        if self.strikes(Fault.SHORT_BLOCK) is not None:
            payload = payload[: len(payload) // 2]
        if self.strikes(Fault.UNTERMINATED_BLOCK) is not None:
            self._terminator = b""
        return f"#{len(count)}{count}".encode() + payload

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
                self._replies, self._terminator = [], b"\n"

    def _dispatch(self, header: str, argument: str) -> None:
        try:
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
        raise ScpiError('-113,"Undefined header"')

    def _set(self, name: str, argument: str) -> None:
        options = self.defaults[name]
        if isinstance(options, str):
            self.words[name] = _choice(options, argument)
        else:
            self.numbers[name] = self.rounded(name, parse_number(argument))

    def rounded(self, name: str, value: float) -> float:
        """What a numeric setting becomes."""
        if value <= 0 and re.search("SCA[Ll]e|RANGe|POINts|length|MDEPth", name):
            raise ScpiError('-222,"Data out of range"')
        return value


def parse_number(argument: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", argument):
        raise ScpiError('-224,"Illegal parameter value"')
    return float(argument)


def nearest_step(value: float, steps: tuple[float, ...]) -> float:
    """The nearest of a sequence such as 1, 2, 5, 10, 20…"""
    decade = 10.0 ** math.floor(math.log10(value))
    return min(
        (step * decade for step in (*steps, 10)), key=lambda each: abs(math.log(each / value))
    )
