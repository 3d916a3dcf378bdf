"""The pulser/receiver role."""

from abc import abstractmethod

from flawscout.instruments.instrument import Instrument, SettingsT


class Pulser(Instrument[SettingsT]):
    """`configure` and `make_safe` leave it off. It fires on its own trigger from `start` on."""

    role = "pulser"

    firing = False
    """True from just before it is turned on until it has confirmed that it is off."""

    @abstractmethod
    def _start(self) -> None: ...

    def configure(self) -> None:
        with self._session():
            self.make_safe()
            self._configure()

    def start(self) -> None:
        with self._session():
            self.firing = True
            self._start()

    def make_safe(self) -> None:
        super().make_safe()
        self.firing = False
