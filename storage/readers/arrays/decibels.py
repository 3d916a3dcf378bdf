"""Minus infinity, which is how a signal of zero is written in decibels."""

from dataclasses import replace

import numpy as np

from flawscout.storage.scan_file import ScanFile

FLOOR_DB = -200.0
"""Below the range of any receiver, and so below any threshold."""


def with_floor(scan: ScanFile, notes: list[str]) -> ScanFile:
    """A lost signal is the worst reading, and must not pass for a missing one.

    Only a logarithm gives minus infinity, so readings with no unit are taken to be in decibels.
    """
    if scan.samples.dtype.kind != "f" or not (lost := np.isneginf(scan.samples)).any():
        return scan
    if scan.unit and "db" not in scan.unit.lower():
        return replace(scan, samples=np.where(lost, np.nan, scan.samples))
    lowest = scan.samples[np.isfinite(scan.samples)].min(initial=0)
    floor = FLOOR_DB if lowest > FLOOR_DB else 2 * float(lowest)
    notes.append(
        f"{lost.sum()} readings of -inf dB, no signal at all, were read as {floor:g}: below every "
        "other reading."
    )
    return replace(scan, samples=np.where(lost, floor, scan.samples))
