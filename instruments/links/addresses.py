"""From an address to its link. Each back end is loaded only when it is needed."""

from flawscout.instruments.links.link import Link, SerialPort
from flawscout.instruments.links.serial_link import SerialLink


def link_to(address: str, timeout_s: float, port: SerialPort) -> Link:
    """An unopened link: VISA for a resource name such as ``TCPIP::…``, a maker's library for
    ``picoscope://…`` and the like, else serial."""
    if address.startswith(("picoscope://", "picoscope2000a://")):
        from flawscout.instruments.links.picoscope import PicoLink

        return PicoLink(address, timeout_s)
    if address.startswith("tiepie://"):
        from flawscout.instruments.links.tiepie import TiePieLink

        return TiePieLink(address, timeout_s)
    if "::" in address and "://" not in address:
        from flawscout.instruments.links.visa import visa_link

        return visa_link(address, timeout_s)
    return SerialLink(address, timeout_s, port)
