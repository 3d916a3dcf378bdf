"""Instruments that speak their real bytes over a pty or a loopback socket."""
