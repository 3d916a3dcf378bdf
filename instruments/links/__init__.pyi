from .addresses import link_to
from .link import Link, SerialPort
from .ps5000a import TRIGGER_INFO, Reply, Unit
from .serial_link import SerialLink

__all__ = ["TRIGGER_INFO", "Link", "Reply", "SerialLink", "SerialPort", "Unit", "link_to"]
