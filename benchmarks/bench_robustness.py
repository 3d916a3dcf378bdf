"""200 kills, 10,000 malformed messages and 1,000 instrument faults."""

import logging
import sys
import tempfile
from pathlib import Path

from reporting import table
from trials import fault_trial, kill_trial, message_trial

TRIALS = {
    "kills": (kill_trial, 200),
    "messages": (message_trial, 10_000),
    "faults": (fault_trial, 1000),
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or TRIALS:
        trial, size = TRIALS[name]
        with tempfile.TemporaryDirectory() as folder:
            tally = trial(Path(folder), size)
        table(name, list(tally), [tally.values()])
