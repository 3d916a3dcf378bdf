"""PicoScope 2000 oscilloscopes that use the library ``ps2000a``. They have 8 bits."""

import re

from flawscout.instruments.digitizers.digitizer import HighImpedanceSettings
from flawscout.instruments.digitizers.pico import DC, MODEL_ITEM, SERIAL_NUMBER_ITEM, PicoScope
from flawscout.instruments.errors import BadReplyError, WrongInstrumentError

_MODELS = r"2[24]0[5-8][AB]?(MSO)?"
_AT_HALF_THE_RATE = ("2206", "2206A", "2206B", "2205AMSO", "2405A")
_WITH_20_MV = r".*B.*|2405A|2205AMSO"
# Only the first of the series are taken to have the socket.
_WITH_EXTERNAL_TRIGGER = ("2206", "2207", "2208")


class PicoScope2000a(PicoScope[HighImpedanceSettings]):
    Settings = HighImpedanceSettings
    scheme = "picoscope2000a"
    advice = (
        'the address is "picoscope2000a://", or "picoscope2000a://SERIAL"; it needs Pico\'s '
        "libps2000a and `pip install 'flawscout[picoscope]'`. That finds no 2204A or 2205A"
    )

    @classmethod
    def _intervals_ns(cls, settings: HighImpedanceSettings, model: str) -> tuple[int, int]:
        if model == "2205MSO":
            return 5, 10
        return (2, 16) if model in _AT_HALF_THE_RATE else (1, 8)

    def _identify(self) -> str:
        self._set_up = False
        self._call("OpenUnit")
        self._model = self._output("GetUnitInfo", MODEL_ITEM).replace(" ", "")
        if not re.fullmatch(_MODELS, self._model):
            raise WrongInstrumentError(
                f"the model {self._model!r:.60} is not supported; this driver is for the 2205 MSO "
                "to 2208B and the 2405A to 2408B"
            )
        self._channels = int(self._model[1])
        self._least_range_v = 0.02 if re.fullmatch(_WITH_20_MV, self._model) else 0.05
        return f"PicoScope {self._model}, {self._output('GetUnitInfo', SERIAL_NUMBER_ITEM)}"

    def _missing_input(self) -> str | None:
        has_external = self._model in _WITH_EXTERNAL_TRIGGER
        return self.settings.missing_input(self._model, self._channels, has_external)

    def _most_offset_v(self, range_index: int) -> float:
        limits_v = self._call("GetAnalogueOffset", range_index, DC).outputs
        if not limits_v:
            raise BadReplyError("GetAnalogueOffset returned nothing")
        return float(min(map(abs, limits_v)))

    def _tags_s(self, records: int) -> None:
        """Its library does not give them."""
