"""Absurd settings, and an installation that cannot be written to."""

import subprocess
import sys

import pytest

from support.rigs import IDEAL_RIG

JOB = "[region]\nx_mm = [0, 20]\ny_mm = [0, 20]\npitch_mm = 2\n[stop]\npoints = 5\n"


@pytest.mark.parametrize(
    ("job", "rig", "named"),
    [
        ('[part]\nname = "a\\u0000b"', {}, "part.name"),
        ('[flaws]\nreference = "a\\u0000b"', {}, "flaws.reference"),
        ("[flaws]\nmin_flaw_mm = 1e300", {}, "flaws.min_flaw_mm"),
        ("[flaws]\nmin_flaw_mm = 1e-300", {}, "flaws.min_flaw_mm"),
        (
            "",
            {'"simulated"\nx': '"vxm"\nstep_mm = [1, 1]\nspeed_mm_s = 1e-9\nx'},
            "speed_mm_s: must",
        ),
        ("", {"[digitizer]": "speed_mm_s = 1e-9\n[digitizer]"}, "speed_mm_s"),
        ("", {"[digitizer]": "acceleration_mm_s2 = 1e-300\n[digitizer]"}, "acceleration_mm_s2"),
        ("", {"[0, 400]": "[-1e308, 1e308]"}, "x_limits_mm"),
        (".".join(["a"] * 20_000) + " = 1", {}, "line 7: a key has more than"),
        ("[" + " . ".join(['"a.\\""', "'b'"] * 50) + "]", {}, "line 7: a key has more than"),
    ],
    ids=range(10),
)
def test_absurd_settings_are_refused_by_key(flawscout, tmp_path, job, rig, named):
    text = IDEAL_RIG
    for old, new in rig.items():
        text = text.replace(old, new)
    (tmp_path / "rig.toml").write_text(text)
    (tmp_path / "job.toml").write_text(JOB + job)
    refused = flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "out")
    assert refused.status == 2
    assert named in refused.err


def test_a_command_runs_where_no_compiled_code_can_be_kept(tmp_path):
    (tmp_path / "rig.toml").write_text(IDEAL_RIG)
    # Permissions do not bind root, so numba is told that it may write nowhere.
    program = (
        "from unittest.mock import patch; import sys\n"
        "patch('numba.core.caching.tempfile.TemporaryFile', side_effect=PermissionError).start()\n"
        "from flawscout.cli.main import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "check", "--rig", tmp_path / "rig.toml"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
