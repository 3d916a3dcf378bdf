"""Any excitation, switched by `on` and `off`."""

from flawscout.instruments.errors import InstrumentError
from flawscout.instruments.functions.calls import Function
from flawscout.instruments.functions.driver import FunctionDriver, FunctionSettings
from flawscout.instruments.pulsers.pulser import Pulser


class FunctionPulserSettings(FunctionSettings):
    on: Function
    off: Function


class FunctionPulser(FunctionDriver[FunctionPulserSettings], Pulser[FunctionPulserSettings]):
    Settings = FunctionPulserSettings

    def _start(self) -> None:
        self._call("on")

    def _make_safe(self) -> None:
        turning_on = self.settings.on.last_call
        may_follow = turning_on is not None and not turning_on.is_done
        self._call_at_once("off")
        if turning_on and may_follow:
            raise InstrumentError(f"{turning_on.whereabouts()} had not returned before `off`")
