"""From an address to its link. Each back end is loaded only when it is needed."""

from flawscout.instruments.links.link import Link, SerialPort
from flawscout.instruments.links.serial_link import SerialLink


def link_to(address: str, timeout_s: float, port: SerialPort) -> Link:
    """An unopened link: VISA for a resource name such as ``TCPIP::…``, Pico's library for
    ``picoscope://…``, else serial."""
    if address.startswith("picoscope://"):
        from flawscout.instruments.links.ps5000a import LibraryLink

        return LibraryLink(address, timeout_s)
    if "::" in address and "://" not in address:
        from flawscout.instruments.links.visa import visa_link

        return visa_link(address, timeout_s)
    return SerialLink(address, timeout_s, port)
