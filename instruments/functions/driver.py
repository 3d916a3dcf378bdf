"""What the three drivers of functions share."""

import reprlib
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, field_validator

from flawscout.instruments.errors import HaltedError, InstrumentError
from flawscout.instruments.functions.calls import Call, Code, Function, functions_of
from flawscout.instruments.instrument import NO_ADDRESS, POLL_S, Instrument, InstrumentSettings

PYTHON = "python"
_KEYS = frozenset({"move", "stop", "position", "home", "read", "on", "off"})
# A file may import large libraries and open its instruments.
_LEAST_LOADING_S = 60.0


def with_code(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A rig's tables, in which the functions can be called. Files count from `folder`.

    This is the only way from a name to code. Give it a rig that the user has named, and never a
    job, a message or a journal.
    """
    code = Code(folder.absolute())

    def bound(key: str, value: Any) -> Any:
        is_function = key in _KEYS and (isinstance(value, str) or callable(value))
        return Function(value, code) if is_function else value

    return {
        name: {key: bound(key, value) for key, value in table.items()}
        if isinstance(table, Mapping) and table.get("driver") == PYTHON
        else table
        for name, table in tables.items()
    }


class FunctionSettings(InstrumentSettings):
    # A function that has failed may be replaced, as a cable may.
    adjustable = InstrumentSettings.adjustable | _KEYS

    address: str = NO_ADDRESS
    timeout_s: float = Field(30.0, gt=0, le=86_400)

    @field_validator("address")
    @classmethod
    def _has_no_wire(cls, address: str) -> str:
        if address != NO_ADDRESS:
            raise ValueError("your functions open their own instruments; leave it out")
        return address


_SettingsT = TypeVar("_SettingsT", bound=FunctionSettings)


class FunctionDriver(Instrument[_SettingsT]):
    """It waits in real time, whatever the rig's clock."""

    advice = "mend the function, or its name in the rig file"

    @property
    def name(self) -> str:
        return f"{self.role} ({self.settings.driver})"

    def _identify(self) -> str:
        for key, function in functions_of(self.settings).items():
            if not function.loaded:
                timeout_s = max(self.settings.timeout_s, _LEAST_LOADING_S)
                call = self._start_call(key, (), timeout_s, despite_halt=True)
                self._await(call, despite_halt=True)
        return "your own functions"

    def _configure(self) -> None:
        pass

    def _call(self, key: str) -> Any:
        return self._await(self._start_call(key, (), self.settings.timeout_s))

    def _call_at_once(self, key: str) -> None:
        """From a thread of its own, whatever else is under way. If the last such call has not
        returned and may still do so, it stands for this one."""
        function = getattr(self.settings, key)
        call = function.last_call
        if call is None or call.is_done or call.is_overdue:
            call = function.last_call = Call(key, function, (), self.settings.timeout_s)
            threading.Thread(target=call.run, daemon=True).start()
        self._await(call, despite_halt=True)

    def _start_call(
        self, key: str, arguments: tuple[float, ...], timeout_s: float, despite_halt: bool = False
    ) -> Call:
        function: Function = getattr(self.settings, key)
        call = Call(key, function, arguments, timeout_s)
        code = function.runner()
        is_loading = not function.loaded
        while True:
            # So a stop either finds this call, or has prevented it.
            with code.lock:
                self._go_on(despite_halt)
                if code.try_to_start(call):
                    function.last_call = None if is_loading else call
                    return call
            time.sleep(POLL_S)

    def _await(self, call: Call, despite_halt: bool = False) -> Any:
        while not (call.ended.wait(POLL_S) or call.is_overdue):
            self._go_on(despite_halt)
        return call.result()

    def _go_on(self, despite_halt: bool) -> None:
        self.link.last_activity = time.monotonic()
        if self._halted and not despite_halt:
            raise HaltedError("halted")

    def _nonsense(self, key: str, reply: object, remedy: str) -> InstrumentError:
        where = getattr(self.settings, key).last_call.whereabouts()
        return InstrumentError(f"{where} returned {reprlib.repr(reply)}; {remedy}")

    @contextmanager
    def _naming(self) -> Iterator[None]:
        """As a session does, but without waiting for one that is under way."""
        try:
            yield
        except InstrumentError as error:
            error.instrument = self.name
            raise
