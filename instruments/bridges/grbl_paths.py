"""A path as G-code for Grbl's laser mode, in which the spindle output changes between moves."""

from collections import deque

import numpy as np

from flawscout.algorithms.motion import Path
from flawscout.instruments.bridges.grbl_settings import Board
from flawscout.instruments.errors import RefusedError

# Grbl's finest step is taken to be this, in mm, if the board does not say.
_FINEST_STEP_MM = 1e-4
# Its buffer holds five or more lines, so it is refilled in the time of half as many short moves.
_MOVES_PER_REFILL = 2.5
_REFILL_SPAN_S = (0.002, 0.05)
_BUFFER_BYTES = 127
# Grbl sets off at the first move that it reads, and would stop at the end of a short one. During
# this dwell, which lasts 50 ms, the moves that follow arrive.
_LEADING_DWELL = "G4P0.01"


class Stream:
    """Counts the bytes of lines that are not yet acknowledged, to keep within the buffer."""

    def __init__(self, lines: list[str]) -> None:
        self._unsent = deque(lines)
        self._sent: deque[str] = deque()

    @property
    def ended(self) -> bool:
        return not (self._unsent or self._sent)

    @property
    def oldest(self) -> str:
        """The line that the next reply is about."""
        return self._sent[0] if self._sent else ""

    def next_bytes(self) -> bytes:
        """Whole lines, as many as there is room for."""
        room = _BUFFER_BYTES - sum(len(line) + 1 for line in self._sent)
        data = ""
        while self._unsent and len(data) + len(self._unsent[0]) < room:
            self._sent.append(self._unsent.popleft())
            data += f"{self._sent[-1]}\n"
        return data.encode("ascii")

    def acknowledge(self, count: int) -> None:
        for _ in range(min(count, len(self._sent))):
            self._sent.popleft()


def path_lines(path: Path, board: Board) -> list[str]:
    """For a controller that is in ``G1`` and ``M3 S0``. Unchanged words are left out, so that more
    lines fit its buffer."""
    points_mm, is_on = path.pulse_moves()
    step_mm = np.array([board.step_mm(index) or _FINEST_STEP_MM for index in (0, 1)])
    steps = np.rint(points_mm / step_mm)
    changes = np.diff(steps, axis=0) != 0
    # Grbl drops a move of no steps, and with it the change of the output.
    is_real = changes.any(axis=1)
    switches = np.diff(is_on[is_real].astype(int), prepend=0)
    if np.count_nonzero(switches > 0) != len(path.shots_mm):
        raise RefusedError(f"its steps of {step_mm.max():g} mm are too coarse for the scan's pitch")
    power = {1: f"S{board.full_power:g}", -1: "S0", 0: ""}
    moves = zip((steps[1:] * step_mm)[is_real].tolist(), changes[is_real], switches, strict=True)
    lines = [
        f"G53{_word('X', x) * int(changed[0])}{_word('Y', y) * int(changed[1])}{power[switch]}"
        for (x, y), changed, switch in moves
    ]
    return [_LEADING_DWELL, *lines, "M5"]


def refill_s(path: Path) -> float:
    """How often the controller's buffer has to be filled up, to keep it at speed."""
    lengths_mm = np.hypot(*np.diff(path.pulse_moves()[0], axis=0).T)
    short_move_s = np.quantile(lengths_mm, 0.25) / path.speed_mm_s
    return float(np.clip(_MOVES_PER_REFILL * short_move_s, *_REFILL_SPAN_S))


def _word(axis: str, position_mm: float) -> str:
    return f"{axis}{position_mm:.4f}".rstrip("0").rstrip(".")
