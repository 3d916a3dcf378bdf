import tempfile
from pathlib import Path

from support.daemon.trials import fault_trial, kill_trial, message_trial


def test_killed_scans_resume_identically():
    with tempfile.TemporaryDirectory() as short:  # IPC paths are limited to 107 bytes.
        tally = kill_trial(Path(short), kills=8)
    assert tally["published"] > 100
    assert [tally[key] for key in ("lost", "doubled", "different", "failed to finish")] == [0] * 4


def test_malformed_messages_change_nothing(tmp_path):
    tally = message_trial(tmp_path, 300)
    assert tally["bad_request"] + tally["version"] == 300
    assert tally["still running"]
    assert tally["points meanwhile"] > 0
    assert tally["different"] == tally["extra scans"] == 0


def test_random_faults_misplace_no_trace(tmp_path):
    tally = fault_trial(tmp_path, 25, timeout_s=0.2)
    assert tally["points"] == 12 * tally["scans"]
    assert tally["misplaced"] == 0
