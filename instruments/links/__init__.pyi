from .addresses import link_to
from .library import LibraryInstrument, Unit
from .link import Link, NoLink, SerialPort
from .picoscope import TRIGGER_INFO, PicoUnit
from .serial_link import SerialLink
from .tiepie import TiePieUnit

__all__ = [
    "TRIGGER_INFO",
    "LibraryInstrument",
    "Link",
    "NoLink",
    "PicoUnit",
    "SerialLink",
    "SerialPort",
    "TiePieUnit",
    "Unit",
    "link_to",
]
