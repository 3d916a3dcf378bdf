"""Where in a record a reference echo is to be sought, and whether the right one was found."""

from collections.abc import Sequence

import numpy as np

from flawscout.instruments.outline import Span
from flawscout.scanning.calibration.echo import EchoError
from flawscout.settings.calibration import Echo

# An echo is sought this far on either side of its expected time. The share allows for a nominal
# velocity that is off, or for a measured one that drifts. The fixed part allows for the zero.
_NOMINAL_SHARE = 0.1
_MEASURED_SHARE = 0.03
_SOUGHT_US = 0.2
# Echoes predict a deeper one only if their depths span this share of its own.
_LEAST_SPAN_SHARE = 0.25
# An echo farther than this share of its time from the line through all of them is another's.
_OFF_LINE_SHARE = 0.02
_OFF_LINE_US = 0.05


def sought_us(depth_mm: float, nominal_m_s: float, found: Sequence[Echo] = ()) -> Span:
    """Echoes `found` already narrow the window, which keeps the back wall out of a deep one's."""
    depths_mm = [echo.depth_mm for echo in found]
    if found and np.ptp(depths_mm) >= _LEAST_SPAN_SHARE * depth_mm:
        return around_us(float(np.polyval(_line(found), depth_mm)))
    return around_us(2000 * depth_mm / nominal_m_s, _NOMINAL_SHARE)


def around_us(time_us: float, share: float = _MEASURED_SHARE) -> Span:
    """It stays clear of the front wall, from which the time counts."""
    reach_us = min(share * time_us + _SOUGHT_US, time_us / 2)
    return time_us - reach_us, time_us + reach_us


def require_on_a_line(echoes: Sequence[Echo]) -> None:
    """Time is linear in depth, unless a wall or a neighbour was taken for a target."""
    depths_mm = [echo.depth_mm for echo in echoes]
    if len(set(depths_mm)) < 3:
        return
    times_us = np.array([echo.time_us for echo in echoes])
    off_us = np.abs(times_us - np.polyval(_line(echoes), depths_mm))
    if (off_us > _OFF_LINE_SHARE * (times_us - times_us.min()) + _OFF_LINE_US).any():
        listed = ", ".join(f"{echo.depth_mm:g} mm at {echo.time_us:.2f} µs" for echo in echoes)
        raise EchoError(
            f"the references' times do not fit their depths ({listed}); correct depth_mm, or give "
            "window_us where a wall's echo is near"
        )


def _line(echoes: Sequence[Echo]) -> list[float]:
    return list(np.polyfit([e.depth_mm for e in echoes], [e.time_us for e in echoes], 1))
