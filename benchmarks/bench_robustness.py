"""200 kills, 10,000 malformed messages, 1,000 instrument faults and 10,000 sequences."""

import logging
import re
import tempfile
import time
from collections import Counter
from pathlib import Path

from reporting import run_tables, table
from support.daemon.old_faults import OLD_FAULTS
from support.daemon.sequences import sequence_trial
from support.daemon.trials import fault_trial, kill_trial, message_trial


def report(name, trial, size):
    with tempfile.TemporaryDirectory() as folder:
        tally = trial(Path(folder), size)
    table(name, list(tally), [tally.values()])


def kills():
    report("kills", kill_trial, 200)


def messages():
    report("messages", message_trial, 10_000)


def faults():
    report("faults", fault_trial, 1000)


def sequences():
    began_s = time.process_time()
    tally = sequence_trial(10_000)
    tally["CPU s"] = round(time.process_time() - began_s)
    table("sequences", list(tally), [tally.values()])


def old_faults():
    rows = []
    for name, (put_back, offence) in OLD_FAULTS.items():
        tally = Counter()
        found = "NOT FOUND"
        try:
            with put_back:
                sequence_trial(2000, shrink=False, tally=tally)
        except AssertionError as error:
            found = str(error) if re.search(offence, str(error)) else f"ANOTHER OFFENCE: {error}"
        rows.append([name, tally["sequences"], found])
    table("old faults, put back", ["fault", "sequences", "offence"], rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    run_tables(kills, messages, faults, sequences, old_faults)
