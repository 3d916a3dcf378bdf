"""From an instrument's table to its driver."""

from collections.abc import Callable
from typing import Any

from flawscout.instruments.bridges.bridge import Bridge
from flawscout.instruments.bridges.memory import PositionFile
from flawscout.instruments.clock import Clock
from flawscout.instruments.instrument import NO_ADDRESS, Instrument, InstrumentSettings
from flawscout.instruments.links import Link, NoLink, SerialPort, link_to
from flawscout.settings import plugins
from flawscout.settings.rig import EMULATED


def new_driver(
    role: str,
    table: InstrumentSettings,
    clock: Clock,
    link_for: Callable[[SerialPort], Link] | None = None,
) -> Instrument[Any]:
    """Nothing is opened yet. By default the link leads to the table's address."""
    driver = plugins.load(role, table.driver)
    port = SerialPort(table.baud or driver.port.baud, driver.port.rtscts, table.dtr)
    link: Link = NoLink(table.address, table.timeout_s)
    if table.address != NO_ADDRESS:
        link = link_for(port) if link_for else link_to(table.address, table.timeout_s, port)
    instrument: Instrument[Any] = driver(link, table, clock)
    if isinstance(instrument, Bridge) and table.address not in (EMULATED, NO_ADDRESS):
        instrument.reckoning.memory = PositionFile(table.address)
    return instrument
