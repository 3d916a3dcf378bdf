"""What SCPI instruments share: models, settings that are read back, and the error queue."""

import math
import re
from typing import ClassVar, NamedTuple

from flawscout.instruments.errors import BadReplyError, RefusedError, WrongInstrumentError
from flawscout.instruments.instrument import Instrument, SettingsT, number, text

_MOST_ERRORS = 32
_SYNONYMS = {"ON": "1", "OFF": "0", "AUX": "EXT"}


class Setting(NamedTuple):
    """A value to set and read back."""

    header: str
    value: str | float
    between: tuple[float, float] | None = None
    """The numbers that it may read back as, beside `value`."""
    key: str = ""
    """The key of rig.toml that it comes from."""
    optional: bool = False
    """It turns a feature off, and a model that refuses the command lacks the feature."""

    @property
    def command(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value + 0.0:.9g}"
        return f"{self.header} {value}"

    def agrees_with(self, reply: str) -> bool:
        if isinstance(self.value, str):
            forms = (self.value.upper(), re.sub("[a-z]", "", self.value))
            if _plain(reply) in map(_plain, forms):
                return True
        try:
            read = float(reply)
        except ValueError:
            return False
        if self.between:
            return self.between[0] <= read <= self.between[1]
        return not isinstance(self.value, str) and math.isclose(read, self.value, rel_tol=1e-3)


def _plain(word: str) -> str:
    return _SYNONYMS.get(word.upper(), word.upper().lstrip("+"))


class ScpiInstrument(Instrument[SettingsT]):
    identity_pattern: ClassVar[str]
    """Matches the maker's name."""
    model_pattern: ClassVar[str] = ".*"
    """Matches the supported models. A group named `channels` gives their number."""
    models: ClassVar[str] = ""
    """The same in words."""

    _model = ""
    _channels = 4

    def _identify(self) -> str:
        self._send("*IDN?")
        identity = self._await_identity(self.identity_pattern + "[ -~]*$", b"\n")
        self._model = identity.partition(",")[2].partition(",")[0].strip().upper()
        found = re.fullmatch(self.model_pattern, self._model)
        if not found:
            raise WrongInstrumentError(
                f"the model {self._model!r:.60} is not supported; this driver is for {self.models}"
            )
        self._channels = int(found.groupdict().get("channels") or 4)
        return identity

    def _send(self, *commands: str) -> None:
        for command in commands:
            self.link.write(f"{command}\n".encode("ascii"))

    def _ask(self, query: str) -> str:
        self._send(query)
        reply = text(self.link.read_until(b"\n"))
        if not reply.isascii():
            raise BadReplyError(f"garbled reply to {query}: {reply[:80]!r}")
        return reply

    def _number(self, query: str) -> float:
        return number(self._ask(query))

    def _numbers(self, query: str, count: int, separator: str = ",") -> list[float]:
        fields = self._ask(query).split(separator)
        if len(fields) != count:
            raise BadReplyError(f"expected {count} numbers for {query}, got {len(fields)}")
        return [number(field) for field in fields]

    def _apply(self, *settings: Setting) -> None:
        """Set each in turn, and confirm it. A query that it does not know would get no reply."""
        for setting in settings:
            self._send(setting.command)
            advice = f"; change {setting.key}" if setting.key else ""
            if errors := self._errors():
                if setting.optional:
                    continue
                raise RefusedError(f"it refused {setting.command}: {errors}{advice}")
            reply = self._ask(f"{setting.header}?")
            if not setting.agrees_with(reply):
                raise RefusedError(f"after {setting.command} it reads {reply[:80]!r}{advice}")

    def _errors(self) -> str:
        """Empty the error queue, and return what it held."""
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS:
            reply = self._ask(":SYSTem:ERRor?")
            if number(reply.split(",")[0]) == 0:
                break
            errors.append(reply)
        return "; ".join(errors)

    def _raise_errors(self) -> None:
        if errors := self._errors():
            raise RefusedError(f"it refused a setting: {errors}")
