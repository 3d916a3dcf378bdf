"""What a newcomer meets first, and what it costs to get there."""

import subprocess
import sys
from typing import get_args

import pytest
import typer

from flawscout.algorithms.interpolation.methods import Method
from flawscout.analysis.reconstruct import INTERPOLATORS
from flawscout.cli.main import app
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.rig import RigSettings

BRIDGE = {"driver": "grbl", "address": "COM3", "x_limits_mm": [0, 9], "y_limits_mm": [0, 9]}
REAL_RIG = {"bridge": BRIDGE, "digitizer": {"driver": "rigol", "address": "USB0::1::2::3::INSTR"}}


def loaded_by(code):
    program = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    done = subprocess.run([sys.executable, "-P", "-c", program], text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_lists_each_command_under_a_task_with_a_whole_sentence(flawscout):
    listed = " ".join(flawscout("--help").out.split())
    assert "Other commands" not in listed
    for name, command in typer.main.get_command(app).commands.items():
        sentence = " ".join(command.help.split()).split(". ")[0].removesuffix(".")
        assert f" {name} {sentence}." in listed


def test_help_loads_no_numerical_library():
    loaded = loaded_by("from flawscout.cli.main import app; app(['--help'])")
    assert not loaded & {"matplotlib", "numba", "scipy"}


def test_a_real_rig_loads_without_the_simulator():
    rig = "from flawscout.settings.rig import RigSettings"
    loaded = loaded_by(f"{rig}; RigSettings.model_validate({REAL_RIG})")
    assert "flawscout.instruments.bridges.grbl" in loaded
    assert "flawscout.sim" not in loaded


def test_an_unknown_driver_points_to_the_guide():
    with pytest.raises(SettingsError, match=r"unknown bridge 'acme'.*docs/how-to/extending\.md"):
        validated(RigSettings, REAL_RIG | {"bridge": BRIDGE | {"driver": "acme"}}, "rig.toml")


def test_every_interpolator_that_a_job_can_name_is_registered():
    assert set(get_args(Method)) == set(INTERPOLATORS)
