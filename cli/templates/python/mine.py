"""Your own functions, which rig.toml names. These pretend; put your rig's code in their place.

All but `stop` and `off` are called one at a time, on one thread. Importing this file must not move
or fire anything.
"""

import math
import random

probe_mm = [0.0, 0.0]


def move(x_mm: float, y_mm: float) -> None:
    """Go there, and return on arrival."""
    probe_mm[:] = x_mm, y_mm


def read() -> float | None:
    """A number, a complex number or a trace; None if there is no reading."""
    is_thin = math.dist(probe_mm, (30, 20)) < 8
    return random.gauss(7.0 if is_thin else 10.0, 0.02)


def stop() -> None:
    """Called from another thread, also at rest. End any motion, so that `move` returns."""
    raise NotImplementedError("write it before you name it in rig.toml")


def position() -> tuple[float, float]:
    """Where the probe is, as the controller has it."""
    return probe_mm[0], probe_mm[1]


def on() -> None:
    """Turn the excitation on."""


def off() -> None:
    """Turn it off. Called from another thread, also when it is off."""
