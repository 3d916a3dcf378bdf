"""The pulser/receiver role."""

from abc import abstractmethod
from contextlib import suppress

from flawscout.instruments.errors import BadReplyError, InstrumentError, NoReplyError, RefusedError
from flawscout.instruments.instrument import Instrument, SettingsT


class Pulser(Instrument[SettingsT]):
    """`configure` and `make_safe` leave it off. It fires on its own trigger from `start` on.

    A driver that can also fire at a bridge's pulses fills in `most_external_rate_hz` and
    `_start_external`. Its `_configure` selects the internal trigger.
    """

    role = "pulser"

    firing = False
    """True from just before it is turned on until it has confirmed that it is off."""
    externally_triggered = False

    @abstractmethod
    def _start(self) -> None: ...

    def _send_off(self) -> None:
        """Write the commands that turn it off, and read nothing."""

    def _start_external(self) -> None:
        """While it is off, select the external trigger; then turn it on."""
        raise NotImplementedError

    @classmethod
    def most_external_rate_hz(cls, settings: SettingsT) -> float:
        """The highest rate of trigger pulses within its duty limit; 0 if it takes none."""
        return 0.0

    def configure(self) -> None:
        with self._session():
            self.make_safe()
            self._configure()
            self.externally_triggered = False

    def start(self) -> None:
        with self._session():
            if self.externally_triggered:
                self.configure()
            self.firing = True
            self._start()

    def start_external(self, highest_rate_hz: float) -> None:
        """Fire once for each pulse at the trigger input, until `make_safe` or `start`.

        It cannot see the pulses' rate, so the caller says how high that will be.
        """
        with self._session():
            most_hz = self.most_external_rate_hz(self.settings)
            if not most_hz:
                raise RefusedError("its driver has no external trigger")
            if not 0 < highest_rate_hz <= most_hz:
                raise RefusedError(
                    f"pulses at {highest_rate_hz:g} Hz are outside its duty limit of {most_hz:g} Hz"
                )
            if self.firing:
                self.make_safe()
            self.externally_triggered = True
            self.firing = True
            self._start_external()

    def make_safe(self) -> None:
        try:
            super().make_safe()
        except (BadReplyError, NoReplyError):
            # With only its replies lost, it still hears. It stays `firing` until it confirms.
            if self.firing:
                with self._lock, suppress(InstrumentError):
                    self._send_off()
            raise
        self.firing = False
