"""How far a running scan has come, and how long it will still take."""

import time
from dataclasses import replace

from flawscout.protocol.messages import ScanStatus, State
from flawscout.scanning.preview import has_one_plan, is_open_ended
from flawscout.scanning.scan import Scan

# While the readings can still add points, all that is planned counts as this share of the scan.
_OPEN_ENDED_SHARE = 0.8
# A strategy that never plans this many points ahead gives no hint of when it will end.
_LEAST_PLAN = 10
# A scan that has not ended never shows as complete.
_MOST_SHARE = 0.99
# Real seconds of measuring before its pace is trusted.
_LEAST_TIMED_S = 0.5


def share_of_budget(status: ScanStatus) -> float | None:
    """For a scan that is not running, and whose plan is thus unknown."""
    budget = status.planned_points
    return min(status.points / budget, _MOST_SHARE) if budget else None


def ended(status: ScanStatus) -> ScanStatus:
    """The status of a scan to which no more points will come."""
    share_done = 1.0 if status.state == State.COMPLETED else status.share_done
    return replace(status, final=True, share_done=share_done, seconds_left=None, at_least=False)


class Progress:
    """For one stretch of a scan. What it cannot tell yet stays as the last stretch left it."""

    def __init__(self, scan: Scan, before: ScanStatus) -> None:
        self._scan = scan
        self._before = before
        self._is_open_ended = is_open_ended(scan.job)
        self._first: tuple[float, ScanStatus] | None = None
        """The time of this stretch's first point, and the status then."""
        self._last_s = 0.0
        self._plans_far = False

    def note_point(self) -> None:
        self._last_s = time.monotonic()
        self._plans_far |= self._scan.planned_ahead >= _LEAST_PLAN
        self._first = self._first or (self._last_s, self._scan.status)

    def status(self) -> ScanStatus:
        before = self._before
        now = replace(self._scan.status, part=before.part, started=before.started)
        if self._first is None:
            return replace(
                now,
                # A resumed scan counts up from zero while it reads its journal.
                points=max(now.points, before.points),
                rig_seconds=max(now.rig_seconds, before.rig_seconds),
                withdrawn=now.withdrawn or before.withdrawn,
                share_done=before.share_done,
                seconds_left=before.seconds_left,
                at_least=self._is_open_ended,
            )
        return self._estimated(now)

    def _estimated(self, now: ScanStatus) -> ScanStatus:
        """The scan ends at whichever comes first: the end of its plan, or a budget."""
        ahead = self._scan.planned_ahead
        shares = []
        waits_s = []
        budgets = {"points": now.planned_points, "rig_seconds": self._scan.job.stop.rig_seconds}
        for name, budget in budgets.items():
            if budget:
                shares.append(getattr(now, name) / budget)
                waits_s.append(self._seconds_for(now, name, budget - getattr(now, name)))
        budget_s = min(filter(None, waits_s), default=None)
        if has_one_plan(self._scan.job) or (self._is_open_ended and self._plans_far):
            weight = _OPEN_ENDED_SHARE if self._is_open_ended else 1.0
            shares.append(weight * now.points / (now.points + ahead))
            waits_s.append(self._seconds_for(now, "points", ahead))
        seconds_left = min(filter(None, waits_s), default=None)
        return replace(
            now,
            share_done=min(max(shares), _MOST_SHARE) if shares else self._before.share_done,
            seconds_left=seconds_left,
            at_least=self._is_open_ended and (budget_s is None or seconds_left != budget_s),
        )

    def _seconds_for(self, now: ScanStatus, name: str, left: float) -> float | None:
        """Real seconds for this much more of a status's field, at the pace of this stretch."""
        assert self._first
        first_s, first = self._first
        done: float = getattr(now, name) - getattr(first, name)
        timed_s = self._last_s - first_s
        return left * timed_s / done if min(done, left) > 0 and timed_s > _LEAST_TIMED_S else None
