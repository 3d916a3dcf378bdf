"""Proof that each record of a burst belongs to the pulse of the same number."""

import numpy as np

from flawscout.algorithms.arrays import Floats, Ints
from flawscout.instruments.digitizers.burst import Burst
from flawscout.instruments.digitizers.digitizer import SPARE_RECORDS
from flawscout.instruments.errors import InstrumentError

# A missed pulse doubles a gap between shots, and an extra one at least halves it. A bridge that
# only differs from its model changes the gaps gradually.
_SUDDEN_FACTOR = 1.5
# With fewer gaps than this, all may be wrong alike, so each is also compared with the model.
_FEW_GAPS = 4
# For one shot in 256, Grbl's spindle pin rises again with its timer's next period, of 1.024 ms.
_SECOND_EDGE_S = (0.99e-3, 1.05e-3)
_PULSES_PER_SPARE = 64


class PulseError(InstrumentError):
    """The records of a burst cannot be matched with the bridge's pulses."""

    recoverable = True


def spare_records(pulses: int) -> int:
    """How many more records to arm for, so that second edges push no pulse's record out."""
    return pulses // _PULSES_PER_SPARE


def require_matching(burst: Burst, expected_s: Floats) -> Burst:
    """The records of pulses that were due at these times, or PulseError if those are not proven.

    An extra record is dropped where the time tags leave no doubt which one it is.
    """
    pulses = len(expected_s)
    if len(burst) > pulses and burst.tags_s is not None:
        kept = _without_extras(burst.tags_s, expected_s)
        burst = burst.only(kept) if len(kept) == pulses else burst
    if len(burst) != pulses:
        raise PulseError(_miscounted(len(burst), pulses))
    if burst.tags_s is not None and len(jumps := _jumps(burst.tags_s, expected_s)):
        raise PulseError(
            f"the time tags show a missed or an extra shot near record {jumps[0] + 1} "
            f"of {pulses}; check the trigger cables, and that the bridge moves smoothly"
        )
    return burst


def _jumps(tags_s: Floats, expected_s: Floats) -> Ints:
    """The records after which the gaps change suddenly, against those that were expected."""
    ratios = np.diff(tags_s) / np.diff(expected_s)
    if len(ratios) < _FEW_GAPS:
        ratios = np.concatenate([[1.0], ratios, [1.0]])
    before = ratios[:-1]
    after = ratios[1:]
    return np.flatnonzero(~(np.maximum(before, after) < _SUDDEN_FACTOR * np.minimum(before, after)))


def _without_extras(tags_s: Floats, expected_s: Floats) -> Ints:
    """All records but second edges, and but one stray if no other can be that stray."""
    kept = np.arange(len(tags_s))
    low_s, high_s = _SECOND_EDGE_S
    if np.diff(expected_s).min(initial=np.inf) > 2 * high_s:
        gaps_s = np.diff(tags_s, prepend=-np.inf)
        kept = kept[(gaps_s < low_s) | (gaps_s > high_s)]
    if len(kept) != len(expected_s) + 1 or len(expected_s) <= _FEW_GAPS:
        return kept
    # Dropping a record that is far from the first jump leaves that jump as it is.
    jump = _jumps(tags_s[kept[:-1]], expected_s).min(initial=len(kept) - 2)
    suspects = {0, len(kept) - 1, *range(max(jump - 2, 0), min(jump + 4, len(kept)))}
    rests = (np.delete(kept, suspect) for suspect in suspects)
    fitting = [rest for rest in rests if not len(_jumps(tags_s[rest], expected_s))]
    return fitting[0] if len(fitting) == 1 else kept


def _miscounted(records: int, pulses: int) -> str:
    if not records:
        advice = "check the cable from the bridge's output to the pulser's trigger input"
    elif records < pulses:
        advice = "check the trigger cables and levels, or lower speed_mm_s"
    else:
        advice = "check the trigger cables for noise, and that the pulser has no trigger of its own"
    or_more = " or more" if records >= pulses + spare_records(pulses) + SPARE_RECORDS else ""
    return f"the bridge sent {pulses} pulses, but {records}{or_more} records came; {advice}"
