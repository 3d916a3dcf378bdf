"""Proof that each record of a burst belongs to the pulse of the same number."""

import numpy as np

from flawscout.algorithms.arrays import Floats
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.digitizers.digitizer import SPARE_RECORDS
from flawscout.instruments.errors import InstrumentError

# A missed pulse doubles a gap between shots, and an extra one at least halves it. A bridge that
# only differs from its model changes the gaps gradually.
_SUDDEN_FACTOR = 1.5
# With fewer gaps than this, all may be wrong alike, so each is also compared with the model.
_FEW_GAPS = 4


class PulseError(InstrumentError):
    """The records of a burst cannot be matched with the bridge's pulses."""

    recoverable = True


def require_matching(burst: Burst, expected_s: Floats) -> None:
    """Raise PulseError unless the records fit pulses that were due at these times."""
    pulses = len(expected_s)
    if len(burst) != pulses:
        raise PulseError(_miscounted(len(burst), pulses))
    if burst.tags_s is None or pulses < 2:
        return
    ratios = np.diff(burst.tags_s) / np.diff(expected_s)
    if len(ratios) < _FEW_GAPS:
        ratios = np.concatenate([[1.0], ratios, [1.0]])
    before = ratios[:-1]
    after = ratios[1:]
    is_gradual = np.maximum(before, after) < _SUDDEN_FACTOR * np.minimum(before, after)
    if not is_gradual.all():
        raise PulseError(
            f"the time tags show a missed or an extra shot near record {is_gradual.argmin() + 1} "
            f"of {pulses}; check the trigger cables, and that the bridge moves smoothly"
        )


def _miscounted(records: int, pulses: int) -> str:
    if not records:
        advice = "check the cable from the bridge's output to the pulser's trigger input"
    elif records < pulses:
        advice = "check the trigger cables and levels, or lower speed_mm_s"
    else:
        advice = "check the trigger cables for noise, and that the pulser has no trigger of its own"
    or_more = " or more" if records == pulses + SPARE_RECORDS else ""
    return f"the bridge sent {pulses} pulses, but {records}{or_more} records came; {advice}"
